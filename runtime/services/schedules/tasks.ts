/** What a schedule may say, and what its task does. */
import { Cron } from "croner";
import { ignore } from "../../common/async.ts";
import { messageOf, UserError } from "../../common/errors.ts";
import { didYouMean } from "../../common/suggest.ts";
import type { ServedApp } from "../served_app.ts";
import { type Schedule, SCHEDULE_HEADER, type Task } from "./types.ts";

/** It tidies one machine's disk, so every node of a cluster runs it. */
export const COLLECT_GARBAGE = "cache::gc";

const BUILT_INS = new Map<string, (app: ServedApp) => Promise<void>>([
  [COLLECT_GARBAGE, (app) => app.collectCacheGarbage()],
  ["cache::clear", (app) => app.clearCache()],
]);

const FROM_THIS_MACHINE = { remoteAddr: { transport: "tcp", hostname: "127.0.0.1", port: 0 } };

/** The first time after `now` that the expression matches. Both are milliseconds since 1970. */
export function nextRun({ cron, timezone }: Pick<Schedule, "cron" | "timezone">, now: number): number {
  // Croner would take text with a colon for a single date.
  if (typeof cron !== "string" || cron.includes(":")) throw new Error("it is not a cron expression");
  const next = new Cron(cron, { timezone, mode: "5-or-6-parts" }).nextRun(new Date(now));
  if (!next) throw new Error("no date ever matches it");
  return next.getTime();
}

function isTimezone(timeZone: unknown): boolean {
  try {
    return typeof timeZone === "string" && Boolean(new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

function problemOfTask(task: unknown, app: ServedApp): string | undefined {
  if (typeof task === "function" || BUILT_INS.has(task as string)) return undefined;
  if (typeof task === "string" && task[0] === "/") return app.hasRoute(task) ? undefined : `no route serves ${task}`;
  const hint = typeof task === "string" ? didYouMean(task, BUILT_INS.keys()) : "";
  const builtIns = [...BUILT_INS.keys()].join(", ");
  return `a task is a function, a route's path or one of ${builtIns}, not ${Deno.inspect(task)}${hint}`;
}

/** What is wrong with the arguments, which may be of any type. */
export function problemOf(schedule: Schedule, app: ServedApp): string | undefined {
  const { name, cron, task, timezone } = schedule;
  if (typeof name !== "string" || !/^[^\p{Cc}\p{Cs}]{1,200}$/u.test(name)) {
    return "a name is one line of 1 to 200 characters";
  }
  if (timezone !== undefined && !isTimezone(timezone)) {
    return `${Deno.inspect(timezone)} is not a time zone such as "Europe/Paris"`;
  }
  try {
    nextRun(schedule, Date.now());
  } catch (error) {
    const cause = messageOf(error).replace(/^CronPattern: |\.$/g, "");
    return `cannot use ${Deno.inspect(cron)} (${cause}); write minute, hour, day, month and weekday, as in "0 2 * * *"`;
  }
  return problemOfTask(task, app);
}

async function callRoute(app: ServedApp, name: string, target: string): Promise<void> {
  const headers = { Host: "localhost", Origin: "http://localhost", [SCHEDULE_HEADER]: encodeURI(name) };
  const call = async (method: string): Promise<number> => {
    const response = await app.fetch(new Request(`http://localhost${target}`, { method, headers }), FROM_THIS_MACHINE);
    // A route that streams is at work until its answer ends.
    await response.body?.pipeTo(new WritableStream({ write: ignore }));
    return response.status;
  };
  let status = await call("POST");
  if (status === 405) status = await call("GET");
  if (status >= 300) throw new UserError(`${target} answered with status ${status}`);
}

export async function runTask(app: ServedApp, name: string, task: Task): Promise<void> {
  if (typeof task === "function") await app.enter(task);
  else await (BUILT_INS.get(task)?.(app) ?? callRoute(app, name, task));
}
