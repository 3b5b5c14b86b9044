/** An app's schedules, from its loading to its end. The cron library and the store are opened only if it has any. */
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { SharedSchedule } from "../../cluster/types.ts";
import { ignore } from "../../common/async.ts";
import { onDemand } from "../../common/descriptor_room.ts";
import { messageOf, UserError } from "../../common/errors.ts";
import { Bell } from "../bell.ts";
import type { ServedApp } from "../served_app.ts";
import type { ScheduleRunner } from "./runner.ts";
import type { Schedule } from "./types.ts";

const loadTasks = onDemand(() => import("./tasks.ts"));
const loadRunner = onDemand(() => import("./runner.ts"));

/** A call that waits for the app to begin serving, so that a reload which fails changes nothing. */
interface Declaration {
  /** Undefined removes it. */
  schedule: Schedule | undefined;
  /** The file and line of the call. */
  place: string;
}

function callerBelow(dir: string): string {
  const urls = new Error().stack?.match(/file:\/\/\S+?:\d+(?=:\d+)/g) ?? [];
  return urls.map((url) => fileURLToPath(url)).findLast((place) => place.startsWith(`${dir}/app/`)) ?? dir;
}

export class Schedules {
  readonly #declarations = new Map<string, Declaration>();
  #state: "loading" | "loaded" | "serving" | "draining" | "closed" = "loading";
  #opening: Promise<ScheduleRunner> | undefined;
  #runner: ScheduleRunner | undefined;
  #bell: Bell | undefined;
  #lastChange: Promise<void> = Promise.resolve();

  /** Without a `path`, schedules are checked, but never stored or run. */
  constructor(readonly app: ServedApp, readonly path: string | undefined) {}

  set(schedule: Schedule): Promise<void> {
    return this.#change(schedule.name, schedule);
  }

  async remove(name: string): Promise<void> {
    if (typeof name !== "string") throw new TypeError(`Bext.unschedule takes a name, not ${Deno.inspect(name)}`);
    await this.#change(name, undefined);
  }

  /** Takes a change that was made on another node. Null removes the schedule. */
  adopt(name: string, schedule: SharedSchedule | null): Promise<void> {
    return this.#inTurn(() => this.#apply(name, schedule ? { name, timezone: undefined, ...schedule } : undefined));
  }

  /** Rejects with a UserError if the app has declared a bad schedule, or the store cannot be used. */
  async finishLoading(): Promise<void> {
    for (const { schedule, place } of this.#declarations.values()) {
      const problem = schedule && await this.#problemOf(schedule);
      if (problem) throw new UserError(`${place}: ${problem}`);
    }
    if (this.path && this.#isUsed(this.path)) await this.#open(this.path);
    this.#state = "loaded";
  }

  begin(): void {
    const { path } = this;
    if (!path || this.#state !== "loaded") return;
    this.#state = "serving";
    this.#bell = new Bell(`schedules ${path}`, () => this.#catchUp(path));
    this.#catchUp(path);
  }

  async drain(): Promise<void> {
    if (this.#state === "serving") this.#state = "draining";
    await this.#runner?.stop();
  }

  close(): void {
    this.#state = "closed";
    this.#bell?.close();
    this.#runner?.stop();
    this.#runner?.store.close();
  }

  async #problemOf(schedule: Schedule): Promise<string | undefined> {
    const problem = (await loadTasks()).problemOf(schedule, this.app);
    return problem && `Bext.schedule(${Deno.inspect(schedule.name)}): ${problem}`;
  }

  async #change(name: string, schedule: Schedule | undefined): Promise<void> {
    // While the app loads, its routes are not known yet, and a call that nobody awaits must fail the load all the same.
    if (this.#state === "loading") {
      return void this.#declarations.set(name, { schedule, place: callerBelow(this.app.dir) });
    }
    await this.#inTurn(async () => {
      await this.#apply(name, schedule);
      if (!schedule) return await this.app.cluster?.shareSchedule(name, null);
      const { cron, timezone, task } = schedule;
      if (typeof task === "string") await this.app.cluster?.shareSchedule(name, { cron, timezone, task });
    });
  }

  /** Calls take effect in their order, awaited or not. */
  #inTurn(work: () => Promise<void>): Promise<void> {
    const change = this.#lastChange.then(work);
    this.#lastChange = change.catch(ignore);
    return change;
  }

  async #apply(name: string, schedule: Schedule | undefined): Promise<void> {
    const problem = schedule && await this.#problemOf(schedule);
    if (problem) throw new TypeError(problem);
    if (!this.path || this.#state === "loaded") {
      this.#declarations.set(name, { schedule, place: this.app.dir });
    } else if (schedule || this.#isUsed(this.path)) {
      const runner = await this.#open(this.path);
      if (schedule ? runner.save(schedule, false) : runner.store.remove(name)) this.#bell?.ring();
    }
  }

  #isUsed(path: string): boolean {
    return this.#opening !== undefined || existsSync(path) ||
      this.#declarations.values().some(({ schedule }) => schedule);
  }

  #open(path: string): Promise<ScheduleRunner> {
    return this.#opening ??= loadRunner().then(({ ScheduleRunner }) => ScheduleRunner.open(this.app, path))
      .then((runner) => this.#runner = runner, (error) => {
        this.#opening = undefined;
        throw error;
      });
  }

  /** Stores what the app declared, and sees to it that this worker takes its share of the runs. Never rejects. */
  async #catchUp(path: string): Promise<void> {
    try {
      const runner = this.#isUsed(path) && await this.#open(path);
      if (!runner || this.#state !== "serving") return;
      runner.start();
      const declarations = [...this.#declarations];
      this.#declarations.clear();
      for (const [name, { schedule }] of declarations) {
        if (schedule) runner.save(schedule, true);
        else runner.store.remove(name);
      }
      runner.forgetReplacedFunctions();
    } catch (error) {
      this.app.report("error", `cannot store the schedules of ${this.app.dir}: ${messageOf(error)}`);
    }
  }
}
