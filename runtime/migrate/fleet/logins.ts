/** The file in which this user's logins to hubs are kept. */
import { randomBytes } from "node:crypto";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { z } from "zod";
import { MACHINE_ID } from "../../admin/hub/protocol.ts";
import { replaceFile } from "../../certificates/files.ts";
import { decodeUtf8 } from "../../common/bytes.ts";
import { systemCause, UserError } from "../../common/errors.ts";
import { plainText } from "../../config/text_file.ts";

const FORMAT_VERSION = 1;

const LOGIN = z.object({
  url: z.string(),
  key: z.string(),
  allowsHttp: z.boolean(),
  /** In PEM. */
  certificate: z.string().optional(),
  /** What an admin token syncs as: the machine that a key was for, or that `--machine` named. */
  machineId: MACHINE_ID.optional(),
  machine: z.string().optional(),
});

const FILE = z.object({
  version: z.literal(FORMAT_VERSION),
  /** Where a login has none. It outlasts a logout and a change of the host's name. */
  machineId: MACHINE_ID,
  /** The last is the default. */
  logins: z.array(LOGIN),
});

export type Login = z.output<typeof LOGIN>;
export type Logins = z.output<typeof FILE>;

export function loginsPath(): string {
  const chosen = Deno.env.get("XDG_CONFIG_HOME") ?? "";
  return join(isAbsolute(chosen) ? chosen : join(homedir(), ".config"), "bext", "fleet.json");
}

/** No message quotes the file, which holds keys. */
function parse(bytes: Uint8Array, path: string): Logins {
  let version: unknown;
  try {
    const json = JSON.parse(decodeUtf8(plainText(bytes)));
    version = json.version;
    return FILE.parse(json);
  } catch {
    throw new UserError(
      typeof version === "number" && version > FORMAT_VERSION
        ? `${path} has format version ${version}, and this bext reads version ${FORMAT_VERSION}; upgrade bext`
        : `${path} is damaged and is left as it is; restore a copy, or remove it and log in again`,
    );
  }
}

/** Undefined if there is no file yet. */
export function readLogins(): Logins | undefined {
  const path = loginsPath();
  let bytes: Uint8Array;
  try {
    bytes = Deno.readFileSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw new UserError(`cannot read ${path} (${systemCause(error)})`);
  }
  return parse(bytes, path);
}

/** Makes the file, and this machine's id, if there is none. */
export async function changeLogins(change: (logins: Login[]) => Login[]): Promise<Logins> {
  const file = readLogins() ?? { version: FORMAT_VERSION, machineId: randomBytes(16).toString("hex"), logins: [] };
  file.logins = change(file.logins);
  await replaceFile(loginsPath(), `${JSON.stringify(file, null, 2)}\n`).catch((error) => {
    throw new UserError(
      `cannot write ${loginsPath()} (${systemCause(error)}); XDG_CONFIG_HOME can name another folder`,
    );
  });
  return file;
}
