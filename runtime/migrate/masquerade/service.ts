/** How this machine starts nginx. */
import { basename, resolve } from "node:path";
import { UserError } from "../../common/errors.ts";
import { SYSTEM_CONFIGS } from "../../config/nginx_file.ts";
import { checkConfiguration } from "./configuration.ts";
import { NGINX_PLACES, USUAL_PID_FILE } from "./real_nginx.ts";
import { Root, statsOf } from "./root.ts";
import { type DropInOptions, quoteWord, readUnit, type Unit, wordsOf } from "./unit.ts";

/** Settings that nginx can live with, and that may keep bext from its own files. */
const CONFINEMENTS = ["User", "DynamicUser", "ProtectHome", "ProtectSystem", "SystemCallFilter", "RootDirectory"];

export interface Service extends DropInOptions {
  binary: string;
  /** The flags that a bare `nginx` needs to find the same configuration. */
  defaults: string[];
  warnings: string[];
}

function isOn(unit: Unit | undefined, name: string): boolean {
  return !/^(|no|false|off|0|root)$/.test(unit?.get(name) ?? "");
}

function valueOf(flag: string, words: readonly string[]): string | undefined {
  const at = words.findLastIndex((word) => word.startsWith(flag));
  return at < 0 ? undefined : words[at].slice(flag.length) || words[at + 1];
}

/** Without `pid`, nginx and bext each go by a default of their own, and scripts would find only one of them. */
function sharedDefaultPidFile(unit: Unit | undefined, config: string, prefix: string | undefined): string {
  const ownPrefix = prefix ?? (config.startsWith("/usr/local/nginx/") ? "/usr/local/nginx" : undefined);
  const expected = unit?.get("PIDFile") || (ownPrefix ? `${ownPrefix}/logs/nginx.pid` : USUAL_PID_FILE);
  if (!prefix && [USUAL_PID_FILE, `/var${USUAL_PID_FILE}`].includes(expected)) return USUAL_PID_FILE;
  throw new UserError(`${config} names no pid file, and bext's default is not nginx's; add "pid ${expected};" to it`);
}

/** Refuses a unit or a configuration that bext could not start with. `namedConfig` is the user's choice. */
export async function examineService(root: Root, namedConfig: string | undefined): Promise<Service> {
  const unit = readUnit(root);
  const usualBinary = NGINX_PLACES.find((path) => statsOf(root.entry(path))) ?? NGINX_PLACES[0];
  const line = unit?.get("ExecStart") || usualBinary;
  const [program, ...words] = wordsOf(line);
  if (basename(program) !== "nginx") {
    throw new UserError(`nginx.service starts "${program}", and not nginx itself; make it start nginx`);
  }
  if (isOn(unit, "MemoryDenyWriteExecute")) {
    throw new UserError("nginx.service sets MemoryDenyWriteExecute, under which bext cannot run; remove that setting");
  }
  // nginx.org's unit says "-c ${conffile}", and sets that in Environment.
  const environment = new Map(wordsOf(unit?.get("Environment") ?? "").map((pair) => [pair.split("=")[0], pair]));
  const args = words.map((word) =>
    word.replace(/\$\{(\w+)\}/g, (whole, name) => environment.get(name)?.slice(name.length + 1) ?? whole)
  );
  const [prefix, globals, unitConfig] = ["-p", "-g", "-c"].map((flag) => valueOf(flag, args));
  const usualConfig = unitConfig
    ? resolve("/", prefix ?? "", unitConfig)
    : SYSTEM_CONFIGS.find((each) => root.has(each));
  const config = namedConfig ? root.inner(resolve(namedConfig)) : usualConfig;
  if (!config) throw new UserError(`found no nginx.conf in ${root.dir}; name yours with --nginx-config`);
  const home = namedConfig && !root.has(config) ? new Root("/") : root;
  const pidFile = await checkConfiguration(home, { config, prefix, globals });

  const defaults = config === usualConfig ? [] : ["-c", config];
  const confinements = CONFINEMENTS.filter((name) => isOn(unit, name));
  return {
    binary: program.startsWith("/") ? program : usualBinary,
    start: [line, ...defaults.map(quoteWord)].join(" "),
    defaults,
    pidFile: pidFile ?? sharedDefaultPidFile(unit, config, prefix),
    openFiles: unit?.get("LimitNOFILE"),
    warnings: [
      !unit && "there is no nginx.service, so the drop-in has no effect until there is",
      args.some((word) => word.includes("$")) &&
      `nginx.service takes flags from variables, which were not read; make sure that it uses ${config}`,
      confinements.length > 0 &&
      `nginx.service sets ${confinements.join(", ")}; see "Hardening" in docs/deployment.md for what bext needs`,
    ].filter((warning) => typeof warning === "string"),
  };
}
