import { existsSync } from "node:fs";
import { Hono } from "hono";
import type { AppOptions } from "../../app/application.ts";
import { onDemand } from "../../common/descriptor_room.ts";
import type { Admin, Routes } from "../context.ts";
import { mountsOf } from "../facts.ts";

const loadStore = onDemand(() => import("../../services/schedules/store.ts"));

export interface ScheduleEntry {
  /** The app's folder. */
  app: string;
  name: string;
  cron: string;
  timezone: string | null;
  task: string;
  nextRun: string;
}

async function schedulesOf({ dir, services }: AppOptions): Promise<ScheduleEntry[]> {
  if (!services || !existsSync(services.schedulesPath)) return [];
  const { ScheduleStore } = await loadStore();
  const store = await ScheduleStore.open(services.schedulesPath);
  try {
    return store.dueAt(Number.MAX_SAFE_INTEGER).map(({ name, cron, timezone = null, task, due }) => ({
      app: dir,
      name,
      cron,
      timezone,
      // A route's query may hold a key.
      task: task.replace(/^(function) .*|\?.*/s, "$1"),
      nextRun: new Date(due).toISOString(),
    }));
  } finally {
    store.close();
  }
}

export function scheduleRoutes({ load }: Admin): Routes {
  const routes: Routes = new Hono();
  return routes.get("/schedules", async (c) => {
    const lists = await Promise.all(mountsOf(load).map(({ app }) => schedulesOf(app.options)));
    return c.json({ schedules: lists.flat() });
  });
}
