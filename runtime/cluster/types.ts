/** What the rest of bext tells the cluster, and gets from it. */

export type Kind = "site" | "app" | "zone";

/** Every kind of target takes this purge, which covers all others. */
export const ALL = { all: true } as const;

/** Something that invalidations are addressed to. */
export interface Target<Purge = object> {
  kind: Kind;
  /** A target on another node is the same one if it has any of these. Asked once the configuration is complete. */
  names(): readonly string[];
  /** Its cache file. A site has none. */
  path?: string;
  /** On this node alone. */
  purge(what: Purge | typeof ALL): Promise<unknown>;
}

/** A schedule whose task is no function, and so can be told to another node. */
export interface SharedSchedule {
  cron: string;
  timezone?: string;
  task: string;
}

/** An app on this node, as other nodes reach it. */
export interface LocalApp {
  names(): readonly string[];
  deliver(topic: string, json: string): Promise<void>;
  /** Tells its subscribers that events may have been missed. */
  reset(): Promise<void>;
  /** Null removes it. */
  adoptSchedule(name: string, schedule: SharedSchedule | null): Promise<void>;
}

/** One run of a schedule. Times are in milliseconds since 1970. */
export interface Run {
  name: string;
  due: number;
  /** If Redis cannot be reached by then, the run is skipped. */
  giveUpAt: number;
  /** Ends that wait early. */
  signal: AbortSignal;
}

/** What an app does on all nodes. */
export interface AppCluster {
  /** Takes the cache's own tags. */
  invalidate(cacheTags: readonly string[]): Promise<void>;
  publish(topic: string, json: string): Promise<void>;
  /** Null removes it. */
  shareSchedule(name: string, schedule: SharedSchedule | null): Promise<void>;
  /** Calls `work` unless another node has this run. Resolves to the reason if no node may have. */
  runOnce(run: Run, work: () => Promise<void>): Promise<string | undefined>;
}

export interface ClusterStatus {
  /** Without user and password. */
  redis: string;
  prefix: string;
  /** Whether the latest attempt to reach Redis succeeded. */
  isConnected: boolean;
  /** Whether the node trusts its caches. */
  isCaughtUp: boolean;
  /** Null if it has not caught up since it started. */
  secondsSinceContact: number | null;
  /** At the latest contact, this one included. */
  nodes: number;
  /** Invalidations that Redis has yet to get. */
  outbox: number;
  /** Invalidations since the process started. */
  sent: number;
  received: number;
  /** How often it dropped its caches, because it could not tell what it had missed. */
  resets: number;
  /** Requests that a cluster-wide rate limit judged by this node's count alone. */
  limitFallbacks: number;
}
