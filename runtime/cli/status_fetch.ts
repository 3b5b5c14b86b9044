import type { Status } from "../admin/api/status.ts";
import { askListener, type Target } from "../admin/request.ts";
import { systemCause, UserError } from "../common/errors.ts";
import { printable } from "../common/table.ts";

export interface Call<T> {
  path: string;
  body?: object;
  method?: string;
  /** Whether the answer is what bext would give. */
  isExpected(json: Partial<T>): boolean;
}

export async function callListener<T>(target: Target, { path, body, method, isExpected }: Call<T>): Promise<T> {
  const place = target.socketPath ? `unix:${target.socketPath}` : target.url.origin;
  const fail = (what: string): never => {
    throw new UserError(printable(`the admin listener at ${place} ${what}`));
  };
  const { status, json } = await askListener<T>(target, path, body, method)
    .catch((error) => fail(`does not answer (${systemCause(error)}); is bext running?`));
  if (status >= 300) fail(`answered ${status}${typeof json?.error === "string" ? `: ${json.error}` : ""}`);
  return json && isExpected(json) ? json as T : fail("did not answer as bext does");
}

export function fetchStatus(target: Target): Promise<Status> {
  return callListener<Status>(target, {
    path: "/v1/status",
    isExpected: ({ config, sites, upstreams, caches, certificates }) =>
      Boolean(config) && [sites, upstreams, caches, certificates].every(Array.isArray),
  });
}
