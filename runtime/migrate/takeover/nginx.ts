/** Finds the nginx that serves a configuration, and how it was started. */
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { decodeUtf8 } from "../../common/bytes.ts";
import { UserError } from "../../common/errors.ts";
import { readNginxConfig } from "../../config/nginx_file.ts";
import type { ConfigTree } from "../../config/tree.ts";
import { findRealNginx } from "../masquerade/real_nginx.ts";
import { isShim } from "../masquerade/shim.ts";
import { findNginx, type NginxBinary } from "../verify/binary.ts";
import { childrenOf, isOwnUsers, namedByPidFile, type Process, processesWhere, titleOf } from "./processes.ts";

const MASTER = "nginx: master process ";

/** All that it takes to start the same server again, as nginx or as bext. */
export interface Invocation {
  binary: string;
  /** nginx's `-c`, `-p`, `-g` and `-e`. */
  configFile: string;
  prefix: string;
  globals?: string;
  errorLog?: string;
  pidFile: string;
  /** No directive names the pid file, so bext has to be told. */
  hasBuiltInPidFile: boolean;
}

export interface RunningNginx {
  master: Process;
  invocation: Invocation;
}

export function isMaster(process: Pick<Process, "pid">): boolean {
  return titleOf(process).startsWith(MASTER);
}

/** A worker that has been told to quit says so in its title before it would accept again. */
export function isAccepting(process: Process): boolean {
  return titleOf(process) === "nginx: worker process";
}

export function isServing(master: Process): boolean {
  return childrenOf(master).some(isAccepting);
}

/** By letter. The title joins the arguments with spaces, so a value runs up to the next flag. */
export function flagsInTitle(title: string): Record<string, string | undefined> {
  const flags: Record<string, string> = {};
  let letter = "";
  for (const word of title.slice(MASTER.length).split(" ").slice(1)) {
    const isInDirective = letter === "g" && !flags.g.trimEnd().endsWith(";");
    const [, next, value] = isInDirective ? [] : /^-q?([cpge]|$)(.*)/.exec(word) ?? [];
    if (next !== undefined) flags[letter = next] = value;
    else if (letter) flags[letter] += flags[letter] ? ` ${word}` : word;
  }
  return flags;
}

export function flagsOf({ configFile, prefix, globals, errorLog }: Invocation): string[] {
  return Object.entries({ "-c": configFile, "-p": prefix, "-g": globals, "-e": errorLog })
    .flatMap(([flag, value]) => value ? [flag, value] : []);
}

export function readTree(invocation: Pick<Invocation, "configFile" | "prefix" | "globals">): ConfigTree {
  const { configFile, prefix, globals } = invocation;
  return readNginxConfig(configFile, { prefix, globals });
}

/** A masquerade may have put its shim where the binary was. */
export function realBinary(path: string): string {
  return existsSync(path) && !isShim(path) ? path : findRealNginx() ?? path;
}

function isSameFile(a: string, b: string): boolean {
  return existsSync(a) && Deno.realPathSync(a) === Deno.realPathSync(b);
}

function builtInPidFile({ options }: NginxBinary): string {
  return options.find((option) => option.startsWith("--pid-path="))?.split("=")[1] ?? "logs/nginx.pid";
}

/** Undefined if this master serves another configuration. */
async function invocationOf(master: Process, wanted: string): Promise<Invocation | undefined> {
  const flags = flagsInTitle(titleOf(master));
  if (flags.c?.startsWith("/") && !isSameFile(flags.c, wanted)) return undefined;
  let binary: NginxBinary;
  let prefix: string;
  try {
    binary = await findNginx(realBinary(Deno.readLinkSync(`/proc/${master.pid}/exe`).replace(/ \(deleted\)$/, "")));
    prefix = resolve(Deno.readLinkSync(`/proc/${master.pid}/cwd`), flags.p ?? binary.prefix);
  } catch {
    return undefined; // It has ended, or lives in a container.
  }
  const isBuiltInPathFixed = binary.options.some((option) => option.startsWith("--conf-path="));
  const configFile = resolve(prefix, flags.c ?? (isBuiltInPathFixed ? binary.configFile : "conf/nginx.conf"));
  if (!isSameFile(configFile, wanted)) return undefined;
  const known = { binary: binary.path, configFile, prefix, globals: flags.g, errorLog: flags.e };
  const named = readTree(known).directives.find(({ name }) => name === "pid")?.args[0];
  const pidFile = resolve(prefix, named ? decodeUtf8(named) : builtInPidFile(binary));
  return { ...known, pidFile, hasBuiltInPidFile: !named };
}

/** A master of this user that was started with this configuration, and that the configuration's pid file names. */
export async function findRunningNginx(configFile: string): Promise<RunningNginx> {
  let doubt = `no nginx of this user is running with ${configFile}; start it` + (Deno.uid() ? ", or use sudo" : "");
  for (const master of processesWhere((pid) => isMaster({ pid })).filter(isOwnUsers)) {
    const invocation = await invocationOf(master, configFile);
    if (!invocation) continue;
    if (namedByPidFile(invocation.pidFile)?.pid === master.pid) return { master, invocation };
    doubt = `the pid file ${invocation.pidFile} does not name the nginx that runs with ${configFile} (${master.pid})`;
  }
  throw new UserError(doubt);
}

/** Throws, in nginx's words, unless nginx can load the configuration. */
export async function requireLoadable(invocation: Invocation): Promise<void> {
  const { path } = await findNginx(realBinary(invocation.binary)).catch(() => {
    throw new UserError(`${invocation.binary} is gone, so nothing was changed; install nginx again`);
  });
  const test = new Deno.Command(path, { args: ["-t", "-q", ...flagsOf(invocation)], stdin: "null" });
  const { success, stderr } = await test.output();
  if (success) return;
  const cause = new TextDecoder().decode(stderr).trim();
  throw new UserError(`nginx cannot load the configuration, so nothing was stopped; mend this first:\n${cause}`);
}
