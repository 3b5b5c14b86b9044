/** Stands in for the nginx binary. */
import { resolve } from "node:path";
import { Command } from "commander";
import { encodeUtf8, fromByteString } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import { writeAllSync } from "../common/spool.ts";
import { findSystemNginxConfig, readNginxConfig } from "../config/nginx_file.ts";
import type { ConfigTree } from "../config/tree.ts";
import { registry } from "../modules/mod.ts";
import { obeySignals } from "../process/signals.ts";
import { Supervisor } from "../process/supervisor.ts";
import { checkTree } from "./check.ts";
import { type NginxFlags, parseNginxFlags, SIGNALS, USAGE } from "./nginx_flags.ts";
import { buildLines, VERSION_LINE } from "./nginx_version.ts";

async function run(flags: NginxFlags): Promise<void> {
  if (flags.version) {
    console.error(
      [VERSION_LINE, ...flags.help ? [USAGE] : [], ...flags.build ? buildLines(registry, []) : []].join("\n"),
    );
    if (!flags.test) return;
  }
  const prefix = flags.prefix && resolve(flags.prefix);
  const file = flags.config ? resolve(prefix ?? ".", flags.config) : findSystemNginxConfig();
  const texts = new Map<string, string>();
  const read = (): ConfigTree => readNginxConfig(file, { prefix, globals: flags.globals, texts });
  if (flags.test) {
    try {
      await checkTree(read());
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      throw new UserError(`${error.message}\nnginx: configuration file ${file} test failed`);
    }
    if (!flags.quiet) {
      console.error(`nginx: the configuration file ${file} syntax is ok`);
      console.error(`nginx: configuration file ${file} test is successful`);
    }
    for (const [name, text] of flags.dump ? texts : []) {
      writeAllSync(Deno.stdout, fromByteString(`# configuration file ${encodeUtf8(name)}:\n${text}\n`));
    }
    Deno.exit(0);
  }
  if (flags.signal) {
    const tree = read();
    const pidFile = tree.directives.find(({ name }) => name === "pid")?.args[0] ?? "logs/nginx.pid";
    return Deno.kill(Number(Deno.readTextFileSync(resolve(tree.prefix, pidFile))), SIGNALS[flags.signal]);
  }
  const supervisor = new Supervisor(read);
  obeySignals(supervisor);
  await supervisor.start();
}

export async function runNginx(args: readonly string[]): Promise<void> {
  try {
    await run(parseNginxFlags(args));
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    console.error(`nginx: ${error.message}`);
    Deno.exit(1);
  }
}

/** Only for the list in `bext --help`: nginx's flags go to `runNginx` unread. */
export function nginxCommand(): Command {
  return new Command("nginx").description("stand in for the nginx binary, with its flags (see bext nginx -h)");
}
