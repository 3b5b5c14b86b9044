/** A process that runs PHP for a pool, and that never outlives bext. */
import { ignore } from "../common/async.ts";

/** Its input ends when bext does, however that comes about. A PHP that is busy would never notice. */
const WATCHDOG = 'read -r _; kill -9 "$0"; [ "$(cat "$1/id")" = "$2" ] && rm -rf "$1"';

/** It listens on `socket` in its folder. */
export interface Instance {
  /** Resolves, when it has ended, with why. */
  ended: Promise<string>;
  stop(): void;
}

async function forwardLog(stream: ReadableStream<Uint8Array<ArrayBuffer>>, log: (text: string) => void): Promise<void> {
  for await (const text of stream.pipeThrough(new TextDecoderStream())) log(text.trimEnd());
}

/** `log` gets what the process writes to its standard error. */
export function launch([program, ...args]: string[], folder: string, log: (text: string) => void): Instance {
  // Detached, so that Ctrl-C lets requests finish.
  const php = new Deno.Command(program, { args, stdin: "null", stdout: "null", stderr: "piped", detached: true })
    .spawn();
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
  const logged = forwardLog(php.stderr, (text) => log(lastWords = text)).catch(ignore);
  const ended = php.status.then(async ({ code, signal }) => {
    kill(watchdog);
    await watchdog.stdin.close().catch(ignore);
    await logged;
    return `it ended with ${signal ?? `code ${code}`}. ${lastWords}`;
  });
  php.unref();
  watchdog.unref();
  return { ended, stop: () => kill(php) };
}
