/** A thread with one embedded PHP. To the pool it looks like a worker process: it listens on a socket. */
import { join } from "node:path";
import process from "node:process";
import { parentPort, workerData } from "node:worker_threads";
import { ignore } from "../common/async.ts";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { messageOf } from "../common/errors.ts";
import type { ThreadData } from "./embedded.ts";
import type { PhpReport } from "./engine.ts";
import { type Frame, FrameStream, KIND, parseRequest } from "./frames.ts";
import { type ScriptOutput, WasmPhp } from "./wasm_php.ts";

const { folder, maxRequests }: ThreadData = workerData;
const php = await WasmPhp.start((text) => parentPort?.postMessage(text));
const listener = Deno.listen({ transport: "unix", path: join(folder, "socket") });
const streams = new Set<FrameStream>();
let served = 0;

async function askBext(stream: FrameStream, call: string): Promise<string> {
  await stream.write(KIND.call + encodeUtf8(call));
  return decodeUtf8((await stream.read())?.head ?? '{"error":"bext has given up on this request"}');
}

async function answer(stream: FrameStream, frame: Frame): Promise<void> {
  let output: ScriptOutput | undefined;
  let report: PhpReport;
  try {
    output = await php.run(parseRequest(frame), (call) => askBext(stream, call));
    report = { status: output.status };
  } catch (error) {
    report = { status: 500, error: `the embedded PHP failed: ${messageOf(error)}` };
  }
  const isLast = !output || ++served >= maxRequests || php.isWornOut;
  if (isLast) {
    // Before the answer, so that no thread sends a request that would never be read.
    listener.close();
    for (const other of streams) if (other !== stream) other.close();
  }
  const head = `${encodeUtf8(JSON.stringify(report))}\n${output?.headers.join("\n") ?? ""}`;
  await stream.write((isLast ? KIND.last : KIND.answer) + head, output?.body).catch(ignore);
  if (isLast) process.exit();
}

async function serve(stream: FrameStream): Promise<void> {
  streams.add(stream);
  for (let frame; (frame = await stream.read().catch(ignore));) await answer(stream, frame);
  streams.delete(stream);
  stream.close();
}

for await (const connection of listener) serve(new FrameStream(connection, Infinity));
