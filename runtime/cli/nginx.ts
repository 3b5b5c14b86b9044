/** Stands in for the nginx binary. Scripts read its messages and exit codes, so they are nginx's. */
import { resolve } from "node:path";
import { Command } from "commander";
import { encodeUtf8, fromByteString } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import { writeAllSync } from "../common/spool.ts";
import { hideClusterSecrets } from "../config/secrets.ts";
import type { ConfigTree } from "../config/tree.ts";
import { errorLogTime } from "../http/date.ts";
import { launchDaemon, reportDaemonUp, takeDaemonMark } from "../process/daemon.ts";
import { obeySignals } from "../process/signals.ts";
import { Supervisor } from "../process/supervisor.ts";
import { type NginxFlags, parseNginxFlags, USAGE } from "./nginx_flags.ts";
import { configFileOf, configureOptions, readWithFlags } from "./nginx_defaults.ts";
import { takeNginxName } from "./nginx_process.ts";
import { SignalError, signalServer } from "./nginx_signal.ts";
import { buildLines, VERSION_LINE } from "./nginx_version.ts";

/** Turns `file:line: cause` into `[level] cause in file:line`. */
function inNginxWords(level: string, problems: string): string[] {
  return problems.split("\n").map((problem) => {
    const [, file, line, cause] = /^(-g|\/.*?):(\d+): (.*)$/.exec(problem) ?? [];
    return `[${level}] ${file ? `${cause} in ${file === "-g" ? "command line" : `${file}:${line}`}` : problem}`;
  });
}

function say(lines: readonly string[]): void {
  for (const line of lines) console.error(`nginx: ${line}`);
}

/** What goes wrong before the configuration's own log is known goes to the one that `-e` names. */
function logAtStart({ errorLog, prefix = "." }: NginxFlags, lines: readonly string[]): void {
  if (!errorLog || errorLog === "stderr" || errorLog === "/dev/stderr") return;
  const text = lines.map((line) => `${errorLogTime(Date.now())} ${line.replace("] ", `] ${Deno.pid}#0: `)}\n`).join("");
  try {
    Deno.writeTextFileSync(resolve(prefix, errorLog), text, { append: true });
  } catch {
    // They are on standard error too.
  }
}

async function test(flags: NginxFlags): Promise<void> {
  const texts = new Map<string, string>();
  const tree = readWithFlags(flags, texts);
  const { checkTree } = await import("../process/check_tree.ts");
  const warnings = await checkTree(tree);
  if (!flags.quiet) {
    say(warnings.flatMap((warning) => inNginxWords("warn", warning)));
    say([`the configuration file ${tree.file} syntax is ok`, `configuration file ${tree.file} test is successful`]);
  }
  for (const [name, text] of flags.dump ? texts : []) {
    writeAllSync(
      Deno.stdout,
      fromByteString(`# configuration file ${encodeUtf8(name)}:\n${hideClusterSecrets(text)}\n`),
    );
  }
}

function wantsDaemon({ directives }: ConfigTree): boolean {
  return directives.find(({ name }) => name === "daemon")?.args[0]?.toLowerCase() !== "off";
}

/** Resolves to an exit status, or to nothing if this process is to go on serving. */
async function serve(flags: NginxFlags, args: readonly string[]): Promise<number | undefined> {
  const isDaemon = takeDaemonMark();
  let unused: ConfigTree | undefined = readWithFlags(flags);
  if (!isDaemon && wantsDaemon(unused)) return await launchDaemon(["nginx", ...args]);
  const supervisor = new Supervisor(() => {
    const tree = unused ?? readWithFlags(flags);
    unused = undefined;
    return tree;
  }, { isDaemon });
  obeySignals(supervisor, "nginx");
  takeNginxName();
  await supervisor.start((warning) => say(inNginxWords("warn", warning)));
  if (isDaemon) reportDaemonUp();
}

async function run(flags: NginxFlags, args: readonly string[]): Promise<number | undefined> {
  if (flags.version) console.error(VERSION_LINE);
  if (flags.help) console.error(USAGE);
  if (flags.build) {
    const { registry } = await import("../modules/mod.ts");
    console.error(buildLines(registry, configureOptions()).join("\n"));
  }
  if (flags.test) await test(flags);
  if (flags.test || flags.version) return 0;
  if (!flags.signal) return await serve(flags, args);
  const tree = readWithFlags(flags);
  // The server would refuse it too, but only its log would say so.
  if (flags.signal === "reload") (await import("../process/dry_run.ts")).compileDryRun(tree);
  await signalServer(tree, flags.signal);
  return 0;
}

export async function runNginx(args: readonly string[]): Promise<void> {
  let flags: NginxFlags | undefined;
  try {
    const status = await run(flags = parseNginxFlags(args), args);
    if (status !== undefined) Deno.exit(status);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    const lines = !flags || error instanceof SignalError ? [error.message] : inNginxWords("emerg", error.message);
    say(lines);
    if (flags) logAtStart(flags, lines);
    if (flags?.test) say([`configuration file ${configFileOf(flags)} test failed`]);
    Deno.exit(1);
  }
}

/** Only for the list in `bext --help`: nginx's flags go to `runNginx` unread. */
export function nginxCommand(): Command {
  return new Command("nginx")
    .description("stand in for the nginx binary (see bext nginx -h), or move from nginx (see bext nginx help)");
}
