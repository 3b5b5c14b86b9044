import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { type TcpAddress, tcpAddress } from "../address.ts";
import { defaultMember, type MemberOptions, type MemberSettings } from "../member.ts";
import type { Resolver } from "../resolver.ts";
import type { Finding, Source } from "./discovery.ts";

/** For answers that do not say how long they hold. */
const DEFAULT_VALID_MS = 5000;
const MIN_VALID_MS = 1000;
const MAX_SERVICE_RECORDS = 256;

export interface DnsOptions {
  host: TcpAddress;
  /** Asks for SRV records: `http` stands for `_http._tcp`. */
  service?: string;
  /** Instead of the answers' own lifetime. */
  interval?: number;
  /** Gives the configuration's name servers, once all of it is read. Without any, the system is asked. */
  resolving(): { resolver: Resolver | undefined; resolver_timeout: number };
  settings: MemberSettings;
}

/** `ttl` is in seconds, and Infinity if there was no record. */
type Found = Omit<Finding, "validMs"> & { ttl: number };

/** Each address of a name is a member. */
export class DnsSource implements Source {
  readonly name: string;
  readonly graceMs = 0;
  readonly #question: string;

  constructor(readonly options: DnsOptions) {
    const { host, service } = options;
    const prefix = service === undefined ? "" : service.startsWith("_") ? `${service}.` : `_${service}._tcp.`;
    this.#question = (prefix + host.hostname).toLowerCase().replace(/\.$/, "");
    this.name = `the DNS name ${this.#question}${service === undefined ? `:${host.port}` : ""}`;
  }

  /** Services take two rounds of questions. */
  get timeout(): number {
    return this.options.resolving().resolver_timeout * (this.options.service === undefined ? 1 : 2);
  }

  get retryMs(): number {
    return Math.min(this.options.interval ?? Infinity, MIN_VALID_MS);
  }

  async find(known: readonly MemberOptions[]): Promise<Finding> {
    const { host, service, interval, settings } = this.options;
    const { resolver } = this.options.resolving();
    const { ttl, ...found } = !resolver
      ? await this.#askSystem()
      : service === undefined
      ? await this.#addressesOf(resolver, this.#question, host.port, settings, known)
      : await this.#services(resolver);
    const lifetime = ttl === Infinity ? DEFAULT_VALID_MS : Math.max(MIN_VALID_MS, 1000 * ttl);
    return { ...found, validMs: interval ?? resolver?.options.validMs ?? lifetime };
  }

  /** The system does not tell a name that is gone from a server that is down, so both keep the members. */
  async #askSystem(): Promise<Found> {
    const { host, settings } = this.options;
    const found = await lookup(host.hostname, { all: true });
    const members = found.map(({ address }) => defaultMember(tcpAddress(address, host.port), settings));
    return { members, ttl: Infinity };
  }

  async #addressesOf(
    resolver: Resolver,
    name: string,
    port: number,
    settings: MemberSettings,
    known: readonly MemberOptions[],
  ): Promise<Found> {
    const { types } = resolver.options;
    const timeout = this.options.resolving().resolver_timeout;
    const answers = await Promise.allSettled(types.map((type) => resolver.ask(name, type, timeout)));
    const records = answers.flatMap((answer) => answer.status === "fulfilled" ? answer.value : []);
    const fault = answers.find((answer) => answer.status === "rejected");
    if (fault && records.length === 0) throw fault.reason;
    const members = records.map(({ address }) => defaultMember(tcpAddress(address, port), settings));
    // Where only one of the two questions failed, the addresses of that kind stay.
    const failedVersion = fault && (types[answers.indexOf(fault)] === "A" ? 4 : 6);
    const kept = known.filter(({ address }) => "hostname" in address && isIP(address.hostname) === failedVersion);
    return { members: [...members, ...kept], ttl: Math.min(...records.map(({ ttl }) => ttl)) };
  }

  /** The records of the best priority are the primaries, and the others are backups. */
  async #services(resolver: Resolver): Promise<Found> {
    const { settings, resolving } = this.options;
    const all = await resolver.ask(this.#question, "SRV", resolving().resolver_timeout);
    if (all.length > MAX_SERVICE_RECORDS) throw new Error(`it has more than ${MAX_SERVICE_RECORDS} records`);
    const services = all.flatMap(({ address, service }) => service ? [{ target: address, ...service }] : []);
    const usable = services.filter(({ target, port }) => target !== "." && port > 0);
    const best = Math.min(...usable.map(({ priority }) => priority));
    const found = await Promise.all(usable.map(({ target, port, priority, weight }) => {
      const own = { weight: weight || settings.weight, isBackup: settings.isBackup || priority > best };
      return this.#addressesOf(resolver, target.toLowerCase(), port, { ...settings, ...own }, []);
    }));
    return {
      members: found.flatMap(({ members }) => members),
      malformed: services.filter((one) => !usable.includes(one)).map(({ target, port }) => `${target}:${port}`),
      ttl: Math.min(...[...all, ...found].map(({ ttl }) => ttl)),
    };
  }
}
