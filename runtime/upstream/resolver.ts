import { lookup } from "node:dns/promises";
import { LRUCache } from "lru-cache";
import { onDemand } from "../common/descriptor_room.ts";
import { messageOf } from "../common/errors.ts";
import { type TcpAddress, tcpAddress } from "./address.ts";
import type { AddressRecord, AddressType, RecordType } from "./dns_query.ts";
import { UpstreamFailure } from "./failure.ts";

const loadQuery = onDemand(() => import("./dns_query.ts"));

const MAX_NAMES = 10_000;
/** How long one server is waited for before the next is asked. */
const RESEND_MS = 2000;
const VALID_NAME = /^(?=.{1,253}$)[^.]{1,63}(\.[^.]{1,63})*$/;

export interface ResolverOptions {
  servers: TcpAddress[];
  /** How long an answer is used. Undefined: as long as it says. */
  validMs: number | undefined;
  types: AddressType[];
}

function unresolved(name: string, cause: string): UpstreamFailure {
  return new UpstreamFailure("error", `${name} could not be resolved (${cause})`);
}

/** A name server may itself be given by name, which the system looks up. */
async function numbered(server: TcpAddress): Promise<TcpAddress> {
  return server.isNamed ? tcpAddress((await lookup(server.hostname)).address, server.port) : server;
}

/** Looks up host names on the servers that `resolver` names, and on no others. */
export class Resolver {
  #known: LRUCache<string, string[]> | undefined;
  readonly #pending = new Map<string, Promise<string[]>>();
  #turn = 0;

  constructor(readonly options: ResolverOptions) {}

  /** At least one address. Rejects with an UpstreamFailure. Requests for one name share a query. */
  async resolve(name: string, timeout: number): Promise<string[]> {
    const known = this.#known?.get(name);
    if (known) return known;
    let pending = this.#pending.get(name);
    if (!pending) {
      this.#pending.set(
        name,
        pending = this.#find(name, timeout).finally(() => this.#pending.delete(name)),
      );
    }
    return await pending;
  }

  async #find(name: string, timeout: number): Promise<string[]> {
    const bare = name.replace(/\.$/, "");
    if (!VALID_NAME.test(bare)) throw unresolved(name, "it is not a valid name");
    const turn = this.#turn++;
    const answers = await Promise.allSettled(this.options.types.map((type) => this.ask(bare, type, timeout, turn)));
    const records = answers.flatMap((answer) => answer.status === "fulfilled" ? answer.value : []);
    if (records.length === 0) {
      const fault = answers.find((answer) => answer.status === "rejected");
      throw unresolved(name, fault ? messageOf(fault.reason) : "3: Host not found");
    }
    const addresses = records.map(({ address }) => address);
    const ttl = this.options.validMs ?? 1000 * Math.min(...records.map((record) => record.ttl));
    if (ttl > 0) (this.#known ??= new LRUCache({ max: MAX_NAMES })).set(name, addresses, { ttl });
    return addresses;
  }

  /** Goes round the servers until one answers, the time is up, or all have refused. Nothing is kept. */
  async ask(name: string, type: RecordType, timeout: number, turn: number = this.#turn++): Promise<AddressRecord[]> {
    const { NoAnswer, query } = await loadQuery();
    const { servers } = this.options;
    const giveUpAt = Date.now() + timeout;
    const patience = Math.min(RESEND_MS, timeout / servers.length);
    for (let refusals = 0;; turn++) {
      try {
        const server = await numbered(servers[turn % servers.length]);
        return await query(server, name, type, Math.min(patience, giveUpAt - Date.now()));
      } catch (error) {
        if (Date.now() >= giveUpAt || (!(error instanceof NoAnswer) && ++refusals === servers.length)) throw error;
      }
    }
  }
}
