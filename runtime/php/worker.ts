/** The `worker` engine: long-lived `php` processes. */
import type { Engine, PhpHost, PhpOptions } from "./engine.ts";
import type { Framework } from "./framework.ts";
import { launch } from "./instance.ts";
import { Pool } from "./pool.ts";

const DEFAULT_WORKERS = 4;
const MAX_BATCH = 32;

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
  return text.replace(/\/[^\s:()]*/g, (path) => path.replace(/^.*bext-php-[\w-]{1,64}\/(?:first|later)(?=\/)/, ""));
}

export function workerEngine(php: SystemPhp, framework: Framework, options: PhpOptions, host: PhpHost): Engine {
  const ini = { ...INI, disable_functions: [...REPLACED_FUNCTIONS, php.disabledFunctions].join() };
  const flags = Object.entries(ini).flatMap(([name, value]) => ["-d", `${name}=${value}`]);
  const log = (text: string): void => host.report("warn", withOriginalPaths(text));
  const pool = new Pool({
    key: `${options.poolId} ${framework.settings}`,
    size: options.workers ?? DEFAULT_WORKERS,
    queue: options.queue,
    maxBatch: MAX_BATCH,
    launch: (folder) => launch(["php", ...flags, framework.entry, folder, framework.settings], folder, log),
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
