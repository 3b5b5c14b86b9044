import type { AppCluster } from "../cluster/types.ts";
import type { MaybePromise } from "../common/async.ts";

/** What the services need of their app. */
export interface ServedApp {
  readonly dir: string;
  /** Undefined on a single machine. */
  readonly cluster?: AppCluster;
  /** Answers a request as for a visitor, middleware included. */
  fetch(request: Request, env: unknown): MaybePromise<Response>;
  /** Whether a file route serves this path, which may have a query. */
  hasRoute(target: string): boolean;
  /** Runs `work` so that `Bext` means this app. */
  enter<T>(work: () => T): T;
  clearCache(): Promise<void>;
  collectCacheGarbage(): Promise<void>;
  report(level: "error" | "warn", message: string): void;
}
