import type { Overview } from "../admin/hub/overview.ts";
import { UserError } from "../common/errors.ts";
import { printResult } from "./migrate/options.ts";
import type { StatusFlags } from "./status.ts";
import { callListener } from "./status_fetch.ts";
import { findListener } from "./status_listener.ts";
import { formatTable, printable } from "../common/table.ts";

const KEYS = "/v1/fleet/keys";

export async function listKeys(dir: string | undefined, flags: StatusFlags): Promise<void> {
  const overview = await callListener<Overview>(await findListener(dir, flags), {
    path: "/v1/fleet",
    isExpected: ({ keys, machines }) => [keys, machines].every(Array.isArray),
  });
  const names = new Map(overview.machines.map(({ id, name }) => [id, name]));
  const keys = overview.keys.map((key) => ({ ...key, machine: names.get(key.machine) ?? key.machine }));
  const rows = keys.map(({ id, machine, issuedAt, syncedAt }) => [id, machine, issuedAt, syncedAt ?? "never"]);
  const table = formatTable([["ID", "MACHINE", "ISSUED", "LAST SYNC"], ...rows.map((row) => row.map(printable))]);
  printResult(flags, { version: 1, keys }, () => keys.length > 0 ? table : "The hub has no keys.");
}

/** Standard output holds the key alone, so that it can be piped to `bext login`. */
export async function issueKey(machine: string, dir: string | undefined, flags: StatusFlags): Promise<void> {
  const issued = await callListener<{ key: string }>(await findListener(dir, flags, true), {
    path: KEYS,
    body: { machine },
    isExpected: ({ key }) => typeof key === "string",
  });
  printResult(flags, { version: 1, ...issued }, ({ key }) => printable(key));
}

export async function revokeKey(id: string, dir: string | undefined, flags: StatusFlags): Promise<void> {
  // The message does not quote it, since it may be the key itself.
  if (!/^[\da-f]+$/.test(id)) throw new UserError('that is not the id of a key; "bext fleet keys" lists them');
  await callListener<{ done: string }>(await findListener(dir, flags, true), {
    path: `${KEYS}/${id}`,
    method: "DELETE",
    isExpected: ({ done }) => typeof done === "string",
  });
  printResult(flags, { version: 1, revoked: id }, () => `The key ${id} is revoked.`);
}
