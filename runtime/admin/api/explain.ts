import { Worker } from "node:worker_threads";
import { Hono } from "hono";
import { z } from "zod";
import { locks } from "../../cache/locks.ts";
import { requireRoomForThreads } from "../../common/descriptor_room.ts";
import type { Explanation } from "../../explain/explanation.ts";
import { jsonBody, validated } from "../body.ts";
import type { Admin, Routes } from "../context.ts";
import { ApiError } from "../errors.ts";
import type { ExplainAnswer, ExplainJob } from "./explain_worker.ts";

const TIME_LIMIT_MS = 20_000;
const MAX_WAITING = 4;

const QUESTION = z.strictObject({
  url: z.string().min(1).max(8192),
  method: z.string().max(32).optional(),
  headers: z.array(z.string().max(8192)).max(50).optional(),
  from: z.string().max(64).optional(),
});

/** Compiling a thousand sites takes seconds, and a pattern may take for ever, so a thread of its own does both. */
async function explainApart(job: ExplainJob): Promise<Explanation> {
  const { promise, resolve, reject } = Promise.withResolvers<ExplainAnswer>();
  requireRoomForThreads(1);
  const thread = new Worker(new URL("./explain_worker.ts", import.meta.url), { workerData: job });
  thread.on("message", resolve).on("error", reject);
  const late = new ApiError(504, `no explanation came within ${TIME_LIMIT_MS / 1000} s`);
  const timer = setTimeout(() => reject(late), TIME_LIMIT_MS);
  try {
    const answer = await promise;
    if ("refusal" in answer) throw new ApiError(400, answer.refusal);
    return answer.explanation;
  } finally {
    clearTimeout(timer);
    await thread.terminate();
  }
}

export function explainRoutes({ assignment: { tree, files, generation } }: Admin): Routes {
  let waiting = 0;
  const ask = async (question: ExplainJob["question"]): Promise<Explanation> => {
    if (waiting >= MAX_WAITING) throw new ApiError(429, "other explanations are being worked out; try again");
    waiting++;
    const work = (): Promise<Explanation> => explainApart({ tree, files, generation, question });
    return await locks.request("admin explain", {}, work).finally(() => waiting--);
  };
  const routes: Routes = new Hono();
  return routes
    .get("/explain", async (c) => c.json(await ask(validated(c.req.query(), QUESTION.omit({ headers: true })))))
    .post("/explain", async (c) => c.json(await ask(await jsonBody(c, QUESTION))));
}
