/** A process with one embedded PHP. To the pool it looks like a worker. */
import { join } from "node:path";
import { ignore } from "../common/async.ts";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { onSigusr1 } from "../common/sigusr1.ts";
import type { PhpReport } from "./engine.ts";
import { type Frame, FrameStream, KIND, parseRequest } from "./frames.ts";
import { type ScriptOutput, WasmPhp } from "./wasm_php.ts";

async function askBext(stream: FrameStream, call: string): Promise<string> {
  await stream.write(KIND.call + encodeUtf8(call));
  return decodeUtf8((await stream.read())?.head ?? '{"error":"bext has given up on this request"}');
}

class EmbeddedInstance {
  readonly #streams = new Set<FrameStream>();

  constructor(readonly php: WasmPhp, readonly listener: Deno.Listener, private requestsLeft: number) {}

  async serve(stream: FrameStream): Promise<void> {
    this.#streams.add(stream);
    for (let frame; (frame = await stream.read().catch(ignore));) await this.#answer(stream, frame);
    this.#streams.delete(stream);
    stream.close();
  }

  async #answer(stream: FrameStream, frame: Frame): Promise<void> {
    let output: ScriptOutput | undefined;
    let report: PhpReport;
    try {
      output = await this.php.run(parseRequest(frame), (call) => askBext(stream, call));
      report = { status: output.status };
    } catch (error) {
      report = {
        status: 500,
        error: `the embedded PHP failed: ${error instanceof Error ? error.message : Deno.inspect(error)}`,
      };
    }
    const isLast = !output || --this.requestsLeft === 0 || this.php.isWornOut;
    if (isLast) {
      // Before the answer, so that no thread sends a request that would never be read.
      this.listener.close();
      for (const other of this.#streams) if (other !== stream) other.close();
    }
    const head = `${encodeUtf8(JSON.stringify(report))}\n${output?.headers.join("\n") ?? ""}`;
    await stream.write((isLast ? KIND.last : KIND.answer) + head, output?.body).catch(ignore);
    if (isLast) Deno.exit();
  }
}

export async function runEmbeddedInstance(folder: string, maxRequests: number): Promise<void> {
  onSigusr1(ignore);
  const php = await WasmPhp.start();
  const listener = Deno.listen({ transport: "unix", path: join(folder, "socket") });
  const instance = new EmbeddedInstance(php, listener, maxRequests);
  for await (const connection of listener) instance.serve(new FrameStream(connection, Infinity));
}
