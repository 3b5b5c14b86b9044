/**
 * After fastcgi_finish_request(), PHP has ended its answer but goes on working, and a request sent on that connection
 * would wait for it. Nothing in the answer shows this. So a page's first connection is spent on a question that the
 * child can answer only once it is free, and connections are kept only after pages whose child answered at once.
 */
import { LRUCache } from "lru-cache";
import type { Connection } from "../connection.ts";
import { RECORD, writePairs } from "./records.ts";

const PROMPT_MS = 25;

const SPACE = new Uint8Array(64);
const QUESTION = SPACE.subarray(0, writePairs(SPACE, 0, RECORD.getValues, 0, [["FCGI_MPXS_CONNS", ""]]));

const promptPages = new LRUCache<string, true>({ max: 1000, ttl: 10_000, ttlResolution: 1000 });

export function endsWithItsAnswer(page: string): boolean {
  return promptPages.has(page);
}

/** Closes the connection, as PHP does too once it has answered. */
export async function findOutIfChildIsFree(connection: Connection, page: string): Promise<void> {
  const askedAt = performance.now();
  try {
    await connection.socket.write(QUESTION, PROMPT_MS);
    connection.socket.readDeadline.arm(PROMPT_MS);
    const answer = await connection.read();
    if (answer?.[1] === RECORD.getValues + 1 && performance.now() - askedAt < PROMPT_MS) promptPages.set(page, true);
  } catch {
    // No answer is an answer: the page stays untrusted.
  }
  connection.close();
}
