/** Where each site listens, and who answers there for names that no site has. */
import { isIP } from "node:net";
import { z } from "zod";
import type { ProjectSettings } from "../project_schema.ts";
import type { Directive, Position } from "../tree.ts";
import type { Entries, TreeBuilder } from "../tree_builder.ts";
import type { Table, Values } from "./part.ts";
import { ANY_DOMAIN } from "./serving.ts";
import { escapeRegex, oneOrMore } from "./values.ts";

const ANY_IPV4 = "0.0.0.0";
const EVERYWHERE = [ANY_IPV4, "[::]"];
const MISDIRECTED = 421;
/** The name of the server that turns unknown names away. */
const NO_SITE = "unknown.invalid";

const address = z.union([
  z.int().min(1).max(65535),
  z.string().regex(
    /^((\[[\da-f:.]+\]|[\w.*-]+):)?\d+$|^unix:\/[^$]+$/i,
    'expected a port, "host:port" or "unix:/path"',
  ),
]);

export const LISTEN_KEYS = {
  listen: oneOrMore(address).describe('Where plain HTTP is taken, such as 8080 or "127.0.0.1:8080". Default: port 80.'),
  listen_https: oneOrMore(address).describe("Where HTTPS is taken. Default: port 443."),
};

export interface Address {
  /** Or `unix:/path`, with port 0. */
  host: string;
  port: number;
  isTls: boolean;
}

/** From the command's flags, which beat the file. */
export interface ListenFlags {
  host?: string;
  port?: number;
}

type ListeningSite = Table<Values<typeof LISTEN_KEYS> & { https?: unknown }>;

function textOf({ host, port }: Address): string {
  return port === 0 ? host : `${host}:${port}`;
}

function distinct(addresses: readonly Address[]): Address[] {
  return [...new Map(addresses.map((each) => [`${textOf(each)} ${each.isTls}`, each])).values()];
}

function parse(written: string | number, isTls: boolean, usualHosts: readonly string[]): Address[] {
  const [, host, port] = /^(?:(?!unix:)(.+):)?(\d+)$/.exec(`${written}`) ?? [];
  if (port === undefined) return [{ host: `${written}`, port: /^unix:/.test(`${written}`) ? 0 : 80, isTls }];
  const hosts = host === undefined ? usualHosts : [host === "*" ? ANY_IPV4 : host.toLowerCase()];
  return hosts.map((host) => ({ host, port: Number(port), isTls }));
}

export function addressesOf(site: ListeningSite, server: ProjectSettings["server"], flags: ListenFlags): Address[] {
  const { listen, listen_https, https } = site.settings;
  const host = flags.host ?? server?.host;
  const hosts = host === undefined ? EVERYWHERE : [isIP(host) === 6 ? `[${host}]` : host];
  if (flags.port !== undefined) return parse(flags.port, false, hosts);
  if (https === false && listen_https) site.fail(["listen_https"], "https is false for this site; remove one of them");

  const chosen = listen ?? (server?.port || undefined);
  const plain = [chosen ?? (listen_https ? [] : server?.http_port ?? 80)].flat()
    .flatMap((written) => parse(written, false, hosts));
  if (!(https ?? listen_https ?? chosen === undefined)) return plain;
  if (listen_https) return [...plain, ...[listen_https].flat().flatMap((written) => parse(written, true, hosts))];
  const plainHosts = new Set(plain.filter(({ port }) => port > 0).map(({ host }) => host));
  if (plainHosts.size === 0) site.fail(["https"], "say where HTTPS is taken with listen_https");
  return [...plain, ...parse(server?.https_port ?? 443, true, [...plainHosts])];
}

interface Listener extends Address {
  position: Position;
  /** Where each name was given. */
  names: Map<string, Position>;
  hasDefault: boolean;
  isIncluded: boolean;
  /** Blames the first site that listens here. */
  builder?: TreeBuilder;
}

function where({ file, line }: Position): string {
  return `${file}:${line}`;
}

/** The addresses in use, by the servers of an included nginx.conf and by the sites. */
export class Listeners {
  readonly #all = new Map<string, Listener>();
  readonly #chosen: Address[];

  /** `planned` are the addresses of all the sites. */
  constructor(includedServers: readonly Directive[], planned: readonly Address[]) {
    for (const server of includedServers) this.#addIncluded(server);
    this.#chosen = distinct([...this.#all.values(), ...planned]);
  }

  #listener(address: Address, position: Position, isIncluded: boolean): Listener {
    const known = this.#all.get(textOf(address)) ??
      { ...address, position, names: new Map(), hasDefault: isIncluded, isIncluded };
    this.#all.set(textOf(address), known);
    return known;
  }

  #addIncluded(server: Directive): void {
    const all = (wanted: string): Directive[] => server.block?.filter(({ name }) => name === wanted) ?? [];
    const written = all("listen").filter(({ args }) => args.length > 0 && !args.includes("quic"));
    const addresses = written.flatMap(({ args }) => parse(args[0], args.includes("ssl"), [ANY_IPV4]));
    if (written.length === 0) addresses.push(...parse(80, false, [ANY_IPV4]));
    if (all("bext_auto_https")[0]?.args[0] === "on" && !addresses.some(({ isTls }) => isTls)) {
      addresses.push(...parse(443, true, addresses.map(({ host }) => host)));
    }
    for (const address of addresses) {
      const listener = this.#listener(address, server, true);
      listener.isTls ||= address.isTls;
      for (const line of all("server_name")) {
        const names = line.args.flatMap((name) => name[0] === "." ? [name.slice(1), `*${name}`] : name);
        for (const name of names) listener.names.set(name.toLowerCase(), line);
      }
    }
  }

  /** A connection goes to the servers of its own address if there are any, so "all addresses" must join those. */
  #withSpecific(addresses: readonly Address[]): Address[] {
    const covers = (wide: Address, { host, port, isTls }: Address): boolean =>
      wide.host === EVERYWHERE[host[0] === "[" ? 1 : 0] && wide.port === port && wide.isTls === isTls;
    const covered = this.#chosen.filter((other) => addresses.some((wide) => covers(wide, other)));
    return distinct([...addresses, ...covered]);
  }

  /** Gives the site's `listen` and `server_name`. */
  add(site: Table<unknown>, domains: readonly string[], addresses: readonly Address[]): Entries {
    const b = site.at("domains");
    const names = [...new Set(domains)].filter((domain) => domain !== ANY_DOMAIN);
    const takesAny = domains.includes(ANY_DOMAIN);
    // A client that connects to an address sends no name in its handshake, and so gets the default server's certificate.
    const isAskedByAddress = names.some((name) => isIP(name.replace(/^\[|\]$/g, "")));
    let turnsOthersAway = false;
    const listens = this.#withSpecific(addresses).map((address) => {
      const listener = this.#listener(address, b.position, false);
      const key = address.isTls ? "listen_https" : "listen";
      if (listener.isTls !== address.isTls) {
        const other = `${listener.isTls ? "HTTPS" : "plain HTTP"} for the site at ${where(listener.position)}`;
        site.fail([key], `${textOf(address)} takes ${other}; choose another port`);
      }
      this.#claim(listener, site, domains);
      const isDefault = takesAny || (address.isTls && isAskedByAddress && !listener.hasDefault);
      turnsOthersAway ||= isDefault && !takesAny;
      listener.hasDefault ||= isDefault;
      listener.builder ??= site.at(key);
      return site.at(key).line(
        "listen",
        textOf(address),
        ...address.isTls ? ["ssl"] : [],
        ...isDefault ? ["default_server"] : [],
      );
    });
    const own = names.map((name) => escapeRegex(name).replace("\\*", ".+")).join("|");
    return [
      listens,
      b.line("server_name", ...names.length > 0 ? names : ["_"]),
      turnsOthersAway && b.block("if", ["($host", "!~", `^(?:${own})$)`], [b.line("return", MISDIRECTED)]),
    ];
  }

  #claim(listener: Listener, site: Table<unknown>, domains: readonly string[]): void {
    for (const domain of new Set(domains)) {
      const key = ["domains", domains.indexOf(domain)];
      const other = listener.names.get(domain) ??
        (domain === ANY_DOMAIN && listener.isIncluded ? listener.position : undefined);
      if (other) site.fail(key, `"${domain}" on ${textOf(listener)} is taken by ${where(other)}; keep one of them`);
      listener.names.set(domain, site.at(...key).position);
    }
  }

  /** A server for the names that no site has, which would otherwise get the first site. */
  fallbackServer(b: TreeBuilder): Directive | false {
    const listens = [...this.#all.values()].filter(({ hasDefault }) => !hasDefault).map((listener) =>
      (listener.builder ?? b).line("listen", textOf(listener), ...listener.isTls ? ["ssl"] : [], "default_server")
    );
    return listens.length > 0 && b.block("server", [], [
      listens,
      b.line("server_name", NO_SITE),
      b.line("ssl_reject_handshake", "on"),
      b.line("return", MISDIRECTED),
    ]);
  }
}
