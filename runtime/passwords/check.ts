/** Checks a password against a hash in any form that htpasswd files hold. Strings are byte strings. */
import { createHash, randomUUID } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { MaybePromise } from "../common/async.ts";
import { decodeBase64 } from "../common/base64.ts";
import { asUtf8 } from "../common/bytes.ts";
import { isSameSecret } from "../common/secret.ts";
import { HashThread, type SlowScheme } from "./hash_thread.ts";

/** "busy": too many checks are waiting. "unknown hash": the stored form is damaged or not supported. */
export type PasswordVerdict = "right" | "wrong" | "busy" | "unknown hash";

/** The work of a slow hash grows with the password. */
const MAX_SLOW_PASSWORD = 512;
const SHA1_BYTES = 20;

// Hashes that take milliseconds do not queue behind those that can take seconds.
const fixedCost = new HashThread();
const chosenCost = new HashThread();

const SLOW_FORMS: [form: RegExp, scheme: SlowScheme, thread: HashThread][] = [
  [/^\$(apr1|1)\$[^$]{0,8}\$[./\w]{22}$/, "md5", fixedCost],
  [/^[./A-Za-z\d]{13}$/, "des", fixedCost],
  [/^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z\d]{53}$/, "bcrypt", chosenCost],
  [/^\$[56]\$.*\$[./\w]{43,86}$/, "sha", chosenCost],
];

/** A browser sends its password with every request. These two go by a salted digest of the hash and the password. */
const proven = new LRUCache<string, true>({ max: 4096 });
const inProgress = new Map<string, Promise<PasswordVerdict>>();
const SALT = randomUUID();

function verdictOf(isRight: boolean): PasswordVerdict {
  return isRight ? "right" : "wrong";
}

function checkSha1(password: string, stored: string): PasswordVerdict {
  const bytes = decodeBase64(stored.slice(stored.indexOf("}") + 1)) ?? "";
  if (bytes.length < SHA1_BYTES) return "unknown hash";
  const salt = stored.startsWith("{SSHA}") ? bytes.slice(SHA1_BYTES) : "";
  return verdictOf(isSameSecret(createHash("sha1").update(password + salt, "latin1").digest("binary") + salt, bytes));
}

function checkSlowly(password: string, stored: string): MaybePromise<PasswordVerdict> {
  const [, scheme, thread] = SLOW_FORMS.find(([form]) => form.test(stored)) ?? [];
  if (!scheme || !thread) return "unknown hash";
  if (password.length > MAX_SLOW_PASSWORD || password.includes("\0")) return "wrong";
  const id = createHash("sha256").update(`${SALT}${stored}\0${password}`, "latin1").digest("base64");
  if (proven.get(id)) return "right";
  let check = inProgress.get(id);
  if (check) return check;
  if (thread.isFull) return "busy";
  check = thread.hash({ scheme, password, stored }).then((hash) => {
    const isRight = hash !== undefined && isSameSecret(hash, stored);
    if (isRight) proven.set(id, true);
    return verdictOf(isRight);
  }).finally(() => inProgress.delete(id));
  inProgress.set(id, check);
  return check;
}

/** Whether it has the form of a hash. The 13 letters of DES are left out, since a password could pass for them. */
export function isKnownHash(stored: string): boolean {
  const hash = stored.trimEnd();
  return /^\{S?SHA\}[A-Za-z\d+/]{27,}=*$/.test(hash) ||
    SLOW_FORMS.some(([form, scheme]) => scheme !== "des" && form.test(hash));
}

/** Gives a promise only while a slow hash is worked out, which happens on another thread. */
export function checkPassword(password: string, stored: string): MaybePromise<PasswordVerdict> {
  if (stored.startsWith("{PLAIN}")) return verdictOf(isSameSecret(asUtf8(password), asUtf8(stored.slice(7))));
  // No hash ends in a blank, but lines do.
  const hash = stored.replace(/[ \t]+$/, "");
  return /^\{S?SHA\}/.test(hash) ? checkSha1(password, hash) : checkSlowly(password, hash);
}
