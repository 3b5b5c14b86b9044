import type { Status } from "../admin/api/status.ts";
import { askListener, type Target } from "../admin/request.ts";
import { systemCause, UserError } from "../common/errors.ts";
import { printable } from "./table.ts";

export async function fetchStatus(target: Target): Promise<Status> {
  const place = target.socketPath ? `unix:${target.socketPath}` : target.url.origin;
  const fail = (what: string): never => {
    throw new UserError(printable(`the admin listener at ${place} ${what}`));
  };
  const { status, json } = await askListener<Status>(target, "/v1/status")
    .catch((error) => fail(`does not answer (${systemCause(error)}); is bext running?`));
  if (status !== 200) fail(`answered ${status}${typeof json?.error === "string" ? `: ${json.error}` : ""}`);
  const isStatus = json?.config && [json.sites, json.upstreams, json.caches, json.certificates].every(Array.isArray);
  return isStatus ? json as Status : fail("did not answer as bext does");
}
