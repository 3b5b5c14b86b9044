/** The hub's machines and their keys. */
import { createHash, randomBytes } from "node:crypto";
import { ApiError } from "../errors.ts";
import { HUB_MACHINE, type Transaction } from "./database.ts";
import { KEY_PREFIX, LIMITS, MACHINE_ID } from "./protocol.ts";

export interface Machine {
  id: string;
  name: string;
  /** Goes up whenever its list of sites changes. */
  revision: number;
  syncedAt: string | null;
}

export interface Key {
  id: string;
  machine: string;
  issuedAt: string;
  syncedAt: string | null;
}

export function listMachines(file: Transaction): Machine[] {
  return file.all("SELECT * FROM machines ORDER BY name");
}

export function findMachine(file: Transaction, idOrName: string): Machine | undefined {
  return file.one("SELECT * FROM machines WHERE id = ?", idOrName) ??
    file.one("SELECT * FROM machines WHERE name = ?", idOrName);
}

export function requireMachine(file: Transaction, idOrName: string): Machine {
  const machine = findMachine(file, idOrName);
  if (!machine) throw new ApiError(404, `there is no machine "${idOrName}"`);
  return machine;
}

export function unlessHub(machine: Machine): Machine {
  if (machine.id !== HUB_MACHINE) return machine;
  throw new ApiError(409, `"${machine.name}" is the hub itself, which lists its own sites`);
}

/** A name that is taken gets a number, since many machines are called "localhost". */
export function addMachine(file: Transaction, wanted: string, id = randomBytes(16).toString("hex")): Machine {
  if (Number(file.value("SELECT count(*) FROM machines")) >= LIMITS.machines) {
    throw new ApiError(409, `the hub has its limit of ${LIMITS.machines} machines; remove one`);
  }
  let name = wanted;
  for (let number = 2; findMachine(file, name); number++) name = `${[...wanted].slice(0, 59).join("")}-${number}`;
  file.run("INSERT INTO machines (id, name) VALUES (?, ?)", id, name);
  return requireMachine(file, id);
}

/** A name that is new makes a machine. */
export function ensureMachine(file: Transaction, idOrName: string): Machine {
  if (MACHINE_ID.safeParse(idOrName).success) return requireMachine(file, idOrName);
  return findMachine(file, idOrName) ?? addMachine(file, idOrName);
}

export function renameMachine(file: Transaction, machine: Machine, name: string): void {
  const other = findMachine(file, name);
  if (other && other.id !== machine.id) throw new ApiError(409, `another machine is called "${name}"`);
  file.run("UPDATE machines SET name = ? WHERE id = ?", name, machine.id);
}

/** Its sites and keys go with it. */
export function removeMachine(file: Transaction, machine: Machine): void {
  file.run("DELETE FROM machines WHERE id = ?", unlessHub(machine).id);
}

/** A key has 256 random bits, so a slow hash would add nothing. */
export function hashOf(key: string): string {
  return createHash("sha256").update(key).digest("hex");
}

export function listKeys(file: Transaction): Key[] {
  return file.all("SELECT id, machine, issuedAt, syncedAt FROM keys ORDER BY issuedAt");
}

/** The key itself cannot be had again. */
export function issueKey(file: Transaction, machine: Machine): { id: string; key: string } {
  if (
    Number(file.value("SELECT count(*) FROM keys WHERE machine = ?", unlessHub(machine).id)) >= LIMITS.keysOfMachine
  ) {
    throw new ApiError(409, `"${machine.name}" has its limit of ${LIMITS.keysOfMachine} keys; revoke one`);
  }
  const id = randomBytes(6).toString("hex");
  const key = `${KEY_PREFIX}${id}_${randomBytes(32).toString("hex")}`;
  file.run("INSERT INTO keys VALUES (?, ?, ?, ?, NULL)", id, machine.id, hashOf(key), new Date().toISOString());
  return { id, key };
}

export function revokeKey(file: Transaction, id: string): void {
  if (!file.run("DELETE FROM keys WHERE id = ?", id)) throw new ApiError(404, "there is no such key");
}

export function machineOfKey(file: Transaction, hash: string): Machine | undefined {
  return file.one("SELECT machines.* FROM keys JOIN machines ON machines.id = keys.machine WHERE hash = ?", hash);
}

export function noteSyncBy(file: Transaction, hash: string): void {
  file.run("UPDATE keys SET syncedAt = ? WHERE hash = ?", new Date().toISOString(), hash);
}
