/** Sends a fixed number of different requests, which wrk cannot, and checks every answer. */
import { type Answer, Client, times } from "../../tests/support/client.ts";
import type { Server } from "../stage.ts";

const CONNECTIONS = 4;
/** Requests are pipelined, so that system calls hide less of a lookup's cost. */
const BATCH = 50;

export interface Question {
  path: string;
  method?: string;
  headers?: Record<string, string>;
  /** Default: any answer with status 200. */
  isRight?(answer: Answer): boolean;
}

function textOf({ path, method = "GET", headers }: Question): string {
  const lines = Object.entries({ Host: "localhost", ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  return `${method} ${path} HTTP/1.1\r\n${lines.join("")}\r\n`;
}

export async function askOn(client: Client, questions: Question[]): Promise<void> {
  await client.send(questions.map(textOf).join(""));
  for (const question of questions) {
    const answer = await client.answer();
    if (answer && (question.isRight?.(answer) ?? answer.status === 200)) continue;
    throw new Error(`${textOf(question)}got ${JSON.stringify([answer?.statusLine, answer?.headers, answer?.text])}`);
  }
}

/** Resolves to `count`. */
export async function ask({ port }: Server, count: number, questionAt: (index: number) => Question): Promise<number> {
  let next = 0;
  await times(CONNECTIONS, async () => {
    using client = await Client.connect(port);
    while (next < count) {
      await askOn(client, Array.from({ length: Math.min(BATCH, count - next) }, () => questionAt(next++)));
    }
  });
  return count;
}

/** Visits all the numbers below `size` in a scattered order. */
export function scattered(index: number, size: number): number {
  return index * 7919 % size;
}

/** An upstream in this process. */
export function startOrigin(handler: Deno.ServeHandler): AsyncDisposable & { port: number } {
  // An upload that is given up makes it fail, and any other failure shows in the answer.
  const onError = (error: unknown): Response => new Response(`${error}`, { status: 500 });
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen: () => {}, onError }, handler);
  return { port: server.addr.port, [Symbol.asyncDispose]: () => server.shutdown() };
}
