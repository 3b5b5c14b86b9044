/** What the admin listener's routes are given. */
import type { Context, Hono } from "hono";
import type { AdminListener } from "../modules/admin/listener.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import type { Load } from "../pipeline/load.ts";
import type { Assignment } from "../process/messages.ts";

/** One configuration, in one worker. What all workers must agree on belongs in shared memory or in a file. */
export interface Admin {
  load: Load;
  listener: AdminListener;
  assignment: Assignment;
  /** Resolves, once it is over, to why the reload failed, if it did. */
  reload(): Promise<string | undefined>;
}

export interface Caller {
  /** Such as `token "deploy"`. */
  name: string;
  isReadOnly: boolean;
}

export interface AdminEnv {
  Bindings: { exchange: Exchange };
  /** Set by `requireCaller`. */
  Variables: { caller: Caller };
}

export type AdminContext = Context<AdminEnv>;
export type Routes = Hono<AdminEnv>;
