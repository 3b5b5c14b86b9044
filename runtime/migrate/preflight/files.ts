/** Looks at the roots and password files, with the rights of the user who is to serve them. */
import { closeSync, constants, openSync } from "node:fs";
import { dirname, isAbsolute } from "node:path";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { ConfigError, type Directive } from "../../config/tree.ts";
import { faultOf, stat } from "../../pipeline/files.ts";
import { type Account, servingAccount, withFileRightsOf } from "../../process/account.ts";
import type { Block } from "./block.ts";
import type { Finding } from "./findings.ts";
import type { Survey } from "./survey.ts";

type Fault = Omit<Finding, "at"> | undefined;

/** Undefined if there is no other user to act as. A user who does not exist is a finding. */
export function accountOf({ load, findings }: Survey): Account | undefined {
  if (Deno.uid() !== 0) {
    findings.unchecked.add("Whether the serving user may open the roots and sockets: run as root to find out.");
  }
  try {
    return servingAccount(load.tree);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const at = load.main.find("user") ?? load.main.directive;
    const cause = `There is no such user or group as "${at.args.join(" ")}".`;
    findings.add({ check: "refused", at, cause, mend: "Create it, or name another." }, []);
  }
}

/** It is opened without waiting, and nothing is read or written. */
export function isForbidden(account: Account, path: string, mode: number = constants.O_RDONLY): boolean {
  return withFileRightsOf(account, () => {
    try {
      closeSync(openSync(decodeUtf8(path), mode | constants.O_NONBLOCK));
      return false;
    } catch (error) {
      return faultOf(error).kind === "forbidden";
    }
  });
}

/** Not so for a block that only redirects, refuses or proxies, nor for a server whose `location /` takes everything. */
function usesRoot(block: Block): boolean {
  const { pass, directive, parent } = block;
  if (directive.name !== "server" && directive.name !== "location") return false;
  if (block.own("return").length > 0 || (parent?.directive.name === "server" && parent.own("return").length > 0)) {
    return false;
  }
  if (block.own("deny").some(({ args }) => args[0] === "all") && block.own("allow").length === 0) return false;
  if (directive.block?.some(({ name }) => /^(stub_status|empty_gif|content_by_lua.*)$/.test(name))) return false;
  if (pass) {
    return pass.name === "fastcgi_pass" && (pass.args[0].startsWith("unix:") || block.own("try_files").length > 0);
  }
  if (block.own("try_files").some(({ args }) => args.at(-1)?.[0] === "@" && !args[0].includes("$"))) return false;
  return directive.name === "location" || !block.all().some(({ prefix }) => prefix === "/");
}

function rootFault(path: string, isAlias: boolean, account: Account | undefined): Fault {
  const { kind } = stat(path);
  // An alias may be one file, or the start of names.
  const isStart = isAlias && !path.endsWith("/") && /[-_.]$/.test(path) && stat(dirname(path)).kind === "directory";
  if ((kind === "missing" && !isStart) || (kind === "file" && !isAlias)) {
    const cause = `${path} ${kind === "file" ? "is no folder" : "does not exist"}, so its files are answered with 404.`;
    return { check: "missing-root", cause, mend: "Create it, or correct the path." };
  }
  // Serving needs to enter a folder, and not to list it.
  const sample = kind === "directory" ? `${path.replace(/\/$/, "")}/index.html` : path;
  if (!account || !isForbidden(account, sample)) return undefined;
  return {
    check: "unreadable-root",
    cause: `The user ${account.name} may not read in ${path}, so requests for its files fail.`,
    mend: `Let ${account.name} read the files, and enter every folder on the way: "namei -l" shows which is shut.`,
  };
}

function userFileFault(path: string, account: Account | undefined): Fault {
  if (stat(path).kind === "missing") {
    return {
      check: "user-file",
      cause: `${path} does not exist, so nobody can sign in.`,
      mend: 'Create it with "htpasswd -c".',
    };
  }
  if (!account || !isForbidden(account, path)) return undefined;
  const cause = `The user ${account.name} may not read ${path}, so nobody can sign in.`;
  return { check: "user-file", cause, mend: `Let ${account.name} read it.` };
}

export function checkFiles({ load, vhosts, findings }: Survey, account: Account | undefined): void {
  const known = new Map<string, Fault>();
  const faultOfDirective = ({ name, args: [path] }: Directive): Fault => {
    if (name !== "auth_basic_user_file") return rootFault(load.absolute(path), name === "alias", account);
    return userFileFault(isAbsolute(path) ? path : `${encodeUtf8(dirname(load.tree.file))}/${path}`, account);
  };
  for (const { blocks, site } of vhosts) {
    const roots = blocks.filter(usesRoot).flatMap((block) => block.inForce("root", "alias"));
    const asking = blocks.filter(({ guards }) => guards.some(({ name }) => name === "auth_basic"));
    for (const at of new Set([...roots, ...asking.flatMap((block) => block.inForce("auth_basic_user_file"))])) {
      const key = `${at.name} ${at.args[0]}`;
      if (key.includes("$")) findings.unchecked.add("Roots and files whose names hold variables.");
      else if (!known.has(key)) known.set(key, faultOfDirective(at));
      const fault = known.get(key);
      if (fault) findings.add({ ...fault, at }, [site.id]);
    }
  }
}
