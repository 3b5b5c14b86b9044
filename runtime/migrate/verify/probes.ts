/** Gathers the probes of the chosen sites: derived, given by the user, and replayed. */
import { basename } from "node:path";
import { directivesIn } from "../../admin/blocks.ts";
import type { ListedSite } from "../../admin/inventory.ts";
import { UserError } from "../../common/errors.ts";
import { type ConfigTree, describeProblem, type Directive } from "../../config/tree.ts";
import { bindingName } from "../../http/binding.ts";
import { namesOf } from "../../pipeline/core/servers.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { readAccessLog } from "./access_log.ts";
import type { Address, Addresses } from "./addresses.ts";
import { type Ask, PathFinder } from "./paths.ts";
import type { Probe } from "./probe.ts";
import { samplesOf } from "./regex_samples.ts";

const UNKNOWN_HOST = "unknown-host.invalid";
const MAX_HOSTS = 10;
/** Of a server's probes, so many are repeated over HTTP/2. */
const OVER_HTTP2 = 20;

function hostsOf(server: Scope): string[] {
  const hosts = namesOf(server).flatMap(({ text }) => {
    if (text[0] === "~") return samplesOf(text.slice(1), true, (guess) => [guess, `a${guess}`]).slice(0, 2);
    return text[0] === "." ? [text.slice(1), `www${text}`] : text.replace(/^\*/, "www").replace(/\*$/, "test");
  });
  const usable = hosts.filter((host) => /^[\w-]+(\.[\w-]+)*$|^\[[\da-f:]+\]$/.test(host));
  return usable.length > 0 ? usable.slice(0, MAX_HOSTS) : [UNKNOWN_HOST];
}

function arrivingAt(address: Address): Pick<Probe, "address" | "protocol"> {
  return { address, protocol: address.isOnlyHttp2 ? "HTTP/2" : "HTTP/1.1" };
}

function answersTo(server: Scope, host: string): boolean {
  return namesOf(server).some(({ text, pattern }) => {
    if (pattern) return pattern.exec(host);
    if (/^\*?\./.test(text)) return `${text[0] === "." ? "." : ""}${host}`.endsWith(text.replace("*", ""));
    return text.endsWith(".*") ? host.startsWith(text.slice(0, -1)) : host === text;
  });
}

/** `only` has ids and domains. */
export function chooseSites(sites: ListedSite[], only: readonly string[] = []): ListedSite[] {
  const isNamed = ({ entry, servers }: ListedSite, name: string): boolean =>
    entry.id === name || entry.domains.includes(name) || servers.some((server) => answersTo(server, name));
  const names = only.map((name) => name.trim().toLowerCase());
  const unknown = names.find((name) => !sites.some((site) => isNamed(site, name)));
  if (unknown !== undefined) throw new UserError(`no site has the id or domain "${unknown}"; see bext nginx list`);
  return sites.filter((site) => names.length === 0 || names.some((name) => isNamed(site, name)));
}

export class Probes {
  readonly notes: string[] = [];
  readonly #probes = new Map<string, Probe>();
  /** Each server's first probe, on its main address and name. */
  readonly #firsts: Probe[] = [];

  constructor(sites: readonly ListedSite[], readonly addresses: Addresses) {
    for (const { entry, servers } of sites) for (const server of servers) this.#derive(entry.id, server);
  }

  get all(): Probe[] {
    return [...this.#probes.values()];
  }

  /** False if it is there already. */
  #add(first: Probe, changes: Partial<Probe>): boolean {
    const probe = { ...first, ...changes };
    const { address, host, method, target, headers, protocol } = probe;
    const key = JSON.stringify([bindingName(address), host, method, target, headers, protocol]);
    const known = this.#probes.get(key);
    if (!known || known.isStrayScript) this.#probes.set(key, probe);
    return !known;
  }

  #derive(site: string, server: Scope): void {
    // Visitors mostly come by TLS and IPv4.
    const rank = ({ isTls, hostname }: Address): number => (isTls ? 0 : 2) + Number(hostname.includes(":"));
    const addresses = (this.addresses.listensIn(server.directive) ?? []).map(({ address }) => address)
      .sort((a, b) => rank(a) - rank(b));
    if (addresses.length === 0) return;
    const hosts = hostsOf(server);
    const first: Probe = {
      site,
      server,
      host: hosts[0],
      method: "GET",
      target: "/",
      headers: {},
      ...arrivingAt(addresses[0]),
    };
    const finder = new PathFinder(server, first.host);
    const asks = finder.asks();
    this.#firsts.push(first);
    for (const ask of asks) this.#add(first, ask);
    for (const ask of first.address.isHttp2 ? asks.slice(0, OVER_HTTP2) : []) {
      this.#add(first, { ...ask, protocol: "HTTP/2" });
    }
    for (const address of addresses) {
      for (const host of address.defaultServer === server ? [...hosts, UNKNOWN_HOST] : hosts) {
        for (const target of ["/", "/robots.txt?a=1"]) this.#add(first, { ...arrivingAt(address), host, target });
      }
    }
    for (const location of finder.unreached) {
      this.notes.push(describeProblem(location, "found no path for this location; give one with --path"));
    }
  }

  addToEveryServer(ask: Ask): void {
    for (const first of this.#firsts) this.#add(first, ask);
  }

  /** `tree` is the configuration with its logs. `limit` counts probes. */
  async replay(file: string, tree: ConfigTree, limit: number): Promise<void> {
    const all = tree.directives.flatMap(directivesIn);
    const formats = all.filter(({ name }) => name === "log_format")
      .map(({ args }) => args.slice(args[1]?.startsWith("escape=") ? 2 : 1).join(""));
    // A line without a host goes to the servers that write this log, or to all.
    const liveName = basename(file).replace(/([.-]\d+)?(\.gz)?$/, "");
    const isThisLog = ({ name, args }: Directive): boolean => name === "access_log" && basename(args[0]) === liveName;
    const writers = all.filter((each) => each.name === "server" && directivesIn(each).some(isThisLog));
    const hostless = this.#firsts.filter(({ server: { directive } }) =>
      writers.length === 0 || writers.some(({ file, line }) => file === directive.file && line === directive.line)
    );
    let [added, read] = [0, 0];
    for await (const { host, ...ask } of readAccessLog(file, formats)) {
      read++;
      for (const first of host ? this.#firsts.filter(({ server }) => answersTo(server, host)) : hostless) {
        if (added === limit) return void this.notes.push(`${file}: only ${limit} probes were taken; see --log-limit`);
        if (this.#add(first, { ...ask, host: host ?? first.host })) added++;
      }
    }
    if (read === 0) throw new UserError(`"${file}" has no GET or HEAD line in the combined format or a log_format`);
    if (added === 0) this.notes.push(`${file}: it has no further request for these sites`);
  }
}
