/** The sites that machines have reported. */
import { ApiError } from "../errors.ts";
import type { Transaction } from "./database.ts";
import type { Machine } from "./machines.ts";
import { type Changes, LIMITS, type StoredSite } from "./protocol.ts";

export function sitesOf(file: Transaction, { id }: Machine): StoredSite[] {
  const sql = "SELECT number, facts, assignedClient, syncedAt, staleSince FROM sites WHERE machine = ? ORDER BY number";
  return file.all<Omit<StoredSite, "facts"> & { facts: string }>(sql, id)
    .map((row) => ({ ...row, facts: JSON.parse(row.facts) }));
}

function checkLimits(file: Transaction, { id }: Machine): void {
  const refuseIfOver = (limit: number, what: string, sql: string, ...values: string[]): void => {
    if (Number(file.value(sql, ...values)) <= limit) return;
    throw new ApiError(
      413,
      `that would pass the limit of ${limit} ${what}; stale sites count, and --prune removes them`,
    );
  };
  const bytes = "SELECT total(octet_length(facts)) FROM sites";
  refuseIfOver(LIMITS.sitesOfMachine, "sites for a machine", "SELECT count(*) FROM sites WHERE machine = ?", id);
  refuseIfOver(LIMITS.bytesOfMachine, "bytes for a machine", `${bytes} WHERE machine = ?`, id);
  refuseIfOver(LIMITS.bytesOfHub, "bytes for the hub", bytes);
}

/** Every statement names the machine, so a number of another's site finds nothing. */
export function applyChanges(file: Transaction, machine: Machine, changes: Changes): void {
  if (changes.revision !== machine.revision) {
    throw new ApiError(409, "the machine's sites changed at the hub meanwhile; try again");
  }
  const now = new Date().toISOString();
  const change = (number: number, sql: string, ...values: (string | null)[]): void => {
    if (file.run(`${sql} WHERE number = ? AND machine = ?`, ...values, number, machine.id)) return;
    throw new ApiError(404, `this machine has no site number ${number}`);
  };
  const add = "INSERT INTO sites (machine, facts, syncedAt, assignedClient) VALUES (?, ?, ?, ?)";
  for (const { replaces, facts } of changes.sites) {
    const json = JSON.stringify(facts);
    if (replaces === null) {
      file.run(add, machine.id, json, now, changes.client ?? null);
      continue;
    }
    change(replaces, "UPDATE sites SET facts = ?, syncedAt = ?, staleSince = NULL", json, now);
    if (changes.client !== undefined) change(replaces, "UPDATE sites SET assignedClient = ?", changes.client);
  }
  for (const number of changes.stale) change(number, "UPDATE sites SET staleSince = coalesce(staleSince, ?)", now);
  for (const number of changes.remove) change(number, "DELETE FROM sites");
  checkLimits(file, machine);
  file.run("UPDATE machines SET revision = revision + 1, syncedAt = ? WHERE id = ?", now, machine.id);
}

function noSuchSite(): ApiError {
  return new ApiError(404, "the hub has no site of that number");
}

export function assignClient(file: Transaction, number: number, client: string | null): void {
  if (!file.run("UPDATE sites SET assignedClient = ? WHERE number = ?", client, number)) throw noSuchSite();
}

export function removeSite(file: Transaction, number: number): void {
  const owner = file.value("DELETE FROM sites WHERE number = ? RETURNING machine", number);
  if (typeof owner !== "string") throw noSuchSite();
  file.run("UPDATE machines SET revision = revision + 1 WHERE id = ?", owner);
}
