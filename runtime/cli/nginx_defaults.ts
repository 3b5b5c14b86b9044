/** The defaults that nginx has compiled in, and how its flags change them. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { encodeUtf8 } from "../common/bytes.ts";
import { readNginxConfig, systemNginxConfig, systemPrefixOf } from "../config/nginx_file.ts";
import type { ConfigTree, Directive } from "../config/tree.ts";
import type { NginxFlags } from "./nginx_flags.ts";

const USUAL_CONFIG = "/etc/nginx/nginx.conf";
const SYSTEM_PID_FILE = Deno.build.os === "linux" ? "/run/nginx.pid" : "/var/run/nginx.pid";

export function configureOptions(): string[] {
  const config = systemNginxConfig() ?? USUAL_CONFIG;
  return [
    `--prefix=${systemPrefixOf(config)}`,
    `--conf-path=${config}`,
    "--error-log-path=stderr",
    `--pid-path=${SYSTEM_PID_FILE}`,
  ];
}

export function configFileOf({ prefix, config }: NginxFlags): string {
  if (config) return resolve(prefix ?? ".", config);
  const inPrefix = prefix && resolve(prefix, "conf/nginx.conf");
  return inPrefix && existsSync(inPrefix) ? inPrefix : systemNginxConfig() ?? USUAL_CONFIG;
}

function defaultPidFile(flags: NginxFlags, { prefix, file }: ConfigTree): string {
  if (file === systemNginxConfig() || (!flags.prefix && Deno.uid() === 0)) return SYSTEM_PID_FILE;
  return join(prefix, existsSync(join(prefix, "logs")) ? "logs" : "", "nginx.pid");
}

/** `texts` is filled with each file that is read. */
export function readWithFlags(flags: NginxFlags, texts?: Map<string, string>): ConfigTree {
  const prefix = flags.prefix && resolve(flags.prefix);
  const tree = readNginxConfig(configFileOf(flags), { prefix, globals: flags.globals, texts });
  const defaults = Object.entries({
    pid: defaultPidFile(flags, tree),
    error_log: flags.errorLog,
    worker_processes: "1",
  })
    .filter(([name]) => !tree.directives.some((directive) => directive.name === name))
    .flatMap(([name, value]): Directive[] =>
      value ? [{ name, args: [encodeUtf8(value)], file: tree.file, line: 0 }] : []
    );
  return { ...tree, directives: [...defaults, ...tree.directives] };
}
