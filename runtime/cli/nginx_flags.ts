/** nginx's command line. It is read here because scripts rely on its ways: `-tq`, `-cFILE`, and its messages. */
import { UserError } from "../common/errors.ts";

export const SIGNALS = { stop: "SIGTERM", quit: "SIGQUIT", reopen: "SIGUSR1", reload: "SIGHUP" } as const;

const SWITCHES = "?hvVtTq";
const VALUES = { p: "directory name", c: "file name", e: "file name", g: "parameter", s: "parameter" };

export const USAGE = `Usage: nginx [-?hvVtTq] [-s signal] [-p prefix] [-e filename] [-c filename] [-g directives]

Options:
  -?, -h         print this help
  -v             print the version
  -V             print the version, the default paths and the modules
  -t             check the configuration
  -T             check the configuration and print every file of it
  -q             print only errors when checking
  -s signal      tell the running server to stop, quit, reopen or reload
  -p prefix      the folder that relative paths start from
  -e filename    the error log, unless the configuration names one
  -c filename    the configuration file
  -g directives  directives to put before the configuration's own`;

export interface NginxFlags {
  help: boolean;
  version: boolean;
  build: boolean;
  test: boolean;
  dump: boolean;
  quiet: boolean;
  signal?: keyof typeof SIGNALS;
  prefix?: string;
  config?: string;
  errorLog?: string;
  globals?: string;
}

export function parseNginxFlags(args: readonly string[]): NginxFlags {
  const given = new Map<string, string>();
  for (let i = 0; i < args.length; i++) {
    const arg = args[i] === "--help" ? "-h" : args[i];
    if (arg[0] !== "-") throw new UserError(`invalid option: "${arg}"`);
    for (let at = 1; at < arg.length; at++) {
      const letter = arg[at];
      if (SWITCHES.includes(letter)) {
        given.set(letter, "");
        continue;
      }
      if (!Object.hasOwn(VALUES, letter)) throw new UserError(`invalid option: "${letter}"`);
      const value = arg.slice(at + 1) || args[++i];
      if (value === undefined) {
        throw new UserError(`option "-${letter}" requires ${VALUES[letter as keyof typeof VALUES]}`);
      }
      given.set(letter, value);
      break;
    }
  }
  const signal = given.get("s");
  if (signal !== undefined && !Object.hasOwn(SIGNALS, signal)) throw new UserError(`invalid option: "-s ${signal}"`);
  const hasAny = (letters: string): boolean => [...letters].some((letter) => given.has(letter));
  return {
    help: hasAny("?h"),
    version: hasAny("?hvV"),
    build: hasAny("V"),
    test: hasAny("tT"),
    dump: hasAny("T"),
    quiet: hasAny("q"),
    signal: signal as NginxFlags["signal"],
    prefix: given.get("p"),
    config: given.get("c"),
    errorLog: given.get("e"),
    globals: given.get("g"),
  };
}
