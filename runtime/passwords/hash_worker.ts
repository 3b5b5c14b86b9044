/** The entry point of a thread that works out slow password hashes, one at a time. */
import { parentPort } from "node:worker_threads";
import md5Crypt from "apache-md5";
import { hashSync as bcrypt } from "bcryptjs";
import desCrypt from "unix-crypt-td-js";
import { decodeUtf8, isUtf8 } from "../common/bytes.ts";
import type { HashJob, SlowScheme } from "./hash_thread.ts";
import { shaCrypt } from "./sha_crypt.ts";

const HASHERS: Record<SlowScheme, (password: string, stored: string) => string | undefined> = {
  // The package declares a default export that its CommonJS code does not have.
  md5: md5Crypt as unknown as typeof md5Crypt.default,
  // The library takes Unicode, and decoding other bytes would make different passwords equal.
  bcrypt: (password, stored) => isUtf8(password) ? bcrypt(decodeUtf8(password), stored) : undefined,
  sha: shaCrypt,
  des: (password, stored) => desCrypt(password, stored.slice(0, 2)),
};

parentPort?.on("message", ({ scheme, password, stored }: HashJob) => {
  parentPort?.postMessage(HASHERS[scheme](password, stored));
});
