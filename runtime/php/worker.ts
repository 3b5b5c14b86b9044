/** The `worker` engine: long-lived `php` processes. */
import { ignore } from "../common/async.ts";
import type { Engine, PhpHost, PhpOptions } from "./engine.ts";
import type { Framework } from "./framework.ts";
import { Pool } from "./pool.ts";
import type { Instance } from "./slot.ts";

const DEFAULT_WORKERS = 4;
const MAX_BATCH = 16;

/** php/src/Worker/functions.php declares these anew. */
const REPLACED_FUNCTIONS = [
  ...["header", "header_remove", "headers_list", "http_response_code", "setcookie", "setrawcookie"],
  ...["ob_get_level", "flush", "is_uploaded_file", "move_uploaded_file"],
  ...["filter_input", "filter_input_array", "filter_has_var"],
];

const INI = {
  "display_errors": 0,
  "error_log": "",
  "opcache.enable_cli": 1,
  "opcache.file_update_protection": 0,
  "opcache.validate_timestamps": 1,
  "opcache.revalidate_freq": 0,
};

/** Prints the functions that php.ini disables, which must stay so. */
const PROBE =
  'if (PHP_VERSION_ID >= 80200 && extension_loaded("tokenizer")) echo "\\nfit:", ini_get("disable_functions");';

/** Its input ends when bext does, however that comes about. A PHP that is busy would never notice. */
const WATCHDOG = 'read -r _; kill -9 "$0"; [ "$(cat "$1/id")" = "$2" ] && rm -rf "$1"';

export interface SystemPhp {
  disabledFunctions: string;
}

/** The `php` on PATH, if it is 8.2 or later and has its tokenizer. */
export async function findSystemPhp(): Promise<SystemPhp | undefined> {
  try {
    const { stdout } = await new Deno.Command("php", { args: ["-r", PROBE] }).output();
    const found = /^fit:(.*)/m.exec(new TextDecoder().decode(stdout));
    return found ? { disabledFunctions: found[1] } : undefined;
  } catch {
    return undefined;
  }
}

/** The process runs rewritten copies of some files, and people need the originals' names. */
function withOriginalPaths(text: string): string {
  return text.replace(/\/[^\s:()]*bext-php-[\w-]+\/(?:first|later)(?=\/)/g, "");
}

async function forwardLog(stream: ReadableStream<Uint8Array<ArrayBuffer>>, log: (text: string) => void): Promise<void> {
  for await (const text of stream.pipeThrough(new TextDecoderStream())) log(withOriginalPaths(text).trimEnd());
}

function launch(args: string[], folder: string, host: PhpHost): Instance {
  // Detached, so that Ctrl-C lets requests finish.
  const php = new Deno.Command("php", { args, stdin: "null", stdout: "null", stderr: "piped", detached: true }).spawn();
  const watchdog = new Deno.Command("/bin/sh", {
    args: ["-c", WATCHDOG, String(php.pid), folder, Deno.readTextFileSync(`${folder}/id`)],
    stdin: "piped",
    stdout: "null",
    stderr: "null",
    detached: true,
  }).spawn();
  const kill = (child: Deno.ChildProcess): void => {
    try {
      child.kill("SIGKILL");
    } catch {
      // It has ended already.
    }
  };
  let lastWords = "";
  const log = forwardLog(php.stderr, (text) => host.report("warn", lastWords = text)).catch(ignore);
  const ended = php.status.then(async ({ code, signal }) => {
    kill(watchdog);
    await watchdog.stdin.close().catch(ignore);
    await log;
    return `php ended with ${signal ?? `code ${code}`}. ${lastWords}`;
  });
  php.unref();
  watchdog.unref();
  return { ended, stop: () => kill(php) };
}

export function workerEngine(php: SystemPhp, framework: Framework, options: PhpOptions, host: PhpHost): Engine {
  const ini = { ...INI, disable_functions: [...REPLACED_FUNCTIONS, php.disabledFunctions].join() };
  const flags = Object.entries(ini).flatMap(([name, value]) => ["-d", `${name}=${value}`]);
  const pool = new Pool({
    key: `${options.poolId} ${framework.settings}`,
    size: options.workers ?? DEFAULT_WORKERS,
    queue: options.queue,
    maxBatch: MAX_BATCH,
    launch: (folder) => launch([...flags, framework.entry, folder, framework.settings], folder, host),
  }, host);
  return {
    async run(request) {
      const answer = await pool.run(request);
      answer.report.error &&= withOriginalPaths(answer.report.error);
      return answer;
    },
    close: () => pool.close(),
  };
}
