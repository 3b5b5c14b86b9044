import { lookup, Resolver as DnsClient } from "node:dns/promises";
import { isIP } from "node:net";
import { LRUCache } from "lru-cache";
import { type TcpAddress, tcpAddress } from "./address.ts";
import { UpstreamFailure } from "./failure.ts";

const MAX_NAMES = 10_000;
/** How long one query waits before it is sent again. */
const RESEND_MS = 5000;

export interface ResolverOptions {
  servers: TcpAddress[];
  /** How long an answer is used. Undefined: as long as it says. */
  validMs: number | undefined;
  asksIpv4: boolean;
  asksIpv6: boolean;
}

interface AddressRecord {
  address: string;
  /** In seconds. */
  ttl: number;
}

function isAbsence(error: unknown): boolean {
  return error instanceof Error && "code" in error && (error.code === "ENODATA" || error.code === "ENOTFOUND");
}

function unresolved(name: string, cause: string): UpstreamFailure {
  return new UpstreamFailure("error", `${name} could not be resolved (${cause})`);
}

/** A name server may itself be given by name, which the system looks up. */
async function addressesOf(server: TcpAddress): Promise<string[]> {
  if (isIP(server.hostname)) return [server.name];
  const found = await lookup(server.hostname, { all: true }).catch(() => []);
  return found.map(({ address }) => tcpAddress(address, server.port).name);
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
    if (!pending) this.#pending.set(name, pending = this.#ask(name, timeout).finally(() => this.#pending.delete(name)));
    return await pending;
  }

  async #ask(name: string, timeout: number): Promise<string[]> {
    const { validMs, asksIpv4, asksIpv6 } = this.options;
    const servers = (await Promise.all(this.options.servers.map(addressesOf))).flat();
    if (servers.length === 0) throw unresolved(name, "the name server's own name was not found");
    const client = new DnsClient({ timeout: Math.min(timeout, RESEND_MS), tries: Math.ceil(timeout / RESEND_MS) });
    const first = this.#turn++ % servers.length;
    client.setServers([...servers.slice(first), ...servers.slice(0, first)]);
    // The final dot keeps the system's search domains out of it.
    const whole = name.replace(/\.?$/, ".");
    const timer = setTimeout(() => client.cancel(), timeout);
    const answers = await Promise.allSettled<AddressRecord[]>([
      asksIpv4 ? client.resolve4(whole, { ttl: true }) : [],
      asksIpv6 ? client.resolve6(whole, { ttl: true }) : [],
    ]);
    clearTimeout(timer);
    const records = answers.flatMap((answer) => answer.status === "fulfilled" ? answer.value : []);
    if (records.length === 0) {
      const fault = answers.find((answer) => answer.status === "rejected" && !isAbsence(answer.reason));
      throw unresolved(name, fault ? "the name servers failed or timed out" : "3: Host not found");
    }
    const addresses = records.map(({ address }) => address);
    const ttl = validMs ?? 1000 * Math.min(...records.map((record) => record.ttl));
    if (ttl > 0) (this.#known ??= new LRUCache({ max: MAX_NAMES })).set(name, addresses, { ttl });
    return addresses;
  }
}
