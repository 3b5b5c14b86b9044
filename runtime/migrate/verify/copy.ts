/** Makes, of an inert configuration, the copy that one server runs: on spare addresses, in a folder of its own. */
import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import type { ConfigTree, Directive } from "../../config/tree.ts";
import { bindingName } from "../../http/binding.ts";
import { LOOPBACKS } from "../../pipeline/core/listen.ts";
import type { Address, Addresses, Moves, Place } from "./addresses.ts";
import type { NginxBinary } from "./binary.ts";
import { holdsData } from "./inert.ts";
import type { OwnServers } from "./own_servers.ts";

const PROTOCOLS = ["proxy", "fastcgi", "uwsgi", "scgi"];
/** nginx looks for these beside its configuration file, which the copy is not. */
const BESIDE_THE_CONFIG =
  /^(auth_basic_user_file|zstd_dict_file|(\w+_)?ssl_((client_|trusted_)?certificate(_key)?|crl|dhparam|password_file|session_ticket_key))$/;
/** Their values tell one process or moment from another, and can be steady enough to pass for a difference. */
const OF_THE_MOMENT = /^(pid|connection(_time)?|request_time|upstream_(connect|header|response)_time)$/;
const VARIABLE = /\$(\{?)(\w+)/g;
/** A way to reach the server itself, which must lead to the copy. */
const OWN_ADDRESS = /(127\.0\.0\.1|localhost|\[::1\]|\$\{?server_addr\}?):\$\{?server_port/;

export interface Original {
  tree: ConfigTree;
  addresses: Addresses;
  own: OwnServers;
  binary: NginxBinary;
}

export interface Side {
  name: "nginx" | "bext";
  folder: string;
  moves: Moves;
}

export class Copy {
  readonly tree: ConfigTree;
  readonly cacheFolders: string[] = [];
  readonly pidFile: string;
  /** The variables that are replaced somewhere. */
  readonly #replaced = new Set<string>();

  constructor(readonly original: Original, readonly side: Side) {
    const { tree } = original;
    this.pidFile = join(side.folder, "pid");
    const directives = [
      ...this.#copyAll(tree.directives, []),
      this.#made("daemon", "off"),
      this.#made("worker_processes", "1"),
      this.#made("error_log", "stderr"),
      this.#made("pid", encodeUtf8(this.pidFile)),
      this.#made("lock_file", this.#inFolder("lock")),
    ];
    if (!directives.some(({ name }) => name === "events")) directives.push({ ...this.#made("events"), block: [] });
    this.tree = { ...tree, directives };
  }

  #made(name: string, ...args: string[]): Directive {
    return { name, args, file: this.original.tree.file, line: 0 };
  }

  #inFolder(name: string): string {
    return encodeUtf8(join(this.side.folder, name));
  }

  #placeOf(address: Address): Place {
    return this.side.moves.get(address) as Place;
  }

  /** `outer` has the blocks around, innermost first. */
  #copyAll(directives: readonly Directive[], outer: readonly Directive[]): Directive[] {
    return directives.flatMap((directive) => {
      const { name, block } = directive;
      if (name === "listen" || (this.side.name === "nginx" && name.startsWith("bext_"))) return [];
      const listens = this.original.addresses.listensIn(directive);
      // It has only HTTP/3. Without a `listen`, it would take port 80.
      if (listens?.length === 0) return [];
      const copy = { ...directive, args: this.#argumentsOf(directive, outer[0]) };
      if (!block) return [copy, ...name === "proxy_pass" ? this.#namesFor(directive, outer) : []];
      if (holdsData(directive)) return name === "map" ? { ...copy, block: this.#entriesOf(directive) } : copy;
      const inner = this.#copyAll(block, [directive, ...outer]);
      const moved = (listens ?? []).map(({ listen, address }): Directive => {
        const { isDefault, isTls, isHttp2, expectsProxyHeader, position: { file, line } } = listen;
        const flags = { default_server: isDefault, ssl: isTls, http2: isHttp2, proxy_protocol: expectsProxyHeader };
        const words = Object.entries(flags).flatMap(([word, isSet]) => isSet ? word : []);
        return { name: "listen", args: [bindingName(this.#placeOf(address)), ...words], file, line };
      });
      return { ...copy, block: [...moved, ...inner, ...name === "http" ? this.#httpSettings() : []] };
    });
  }

  #argumentsOf(directive: Directive, parent: Directive | undefined): string[] {
    const { name, args } = directive;
    const { tree, own, binary } = this.original;
    const [first, ...rest] = args;
    if (name.endsWith("_cache_path")) {
      const folder = `cache-${this.cacheFolders.length}`;
      this.cacheFolders.push(join(this.side.folder, folder));
      return [this.#inFolder(folder), ...rest];
    }
    if (name === "load_module") {
      const paths = [tree.prefix, binary.prefix].map((prefix) => resolve(prefix, decodeUtf8(first)));
      return [encodeUtf8(paths.find((path) => existsSync(path)) ?? paths[0])];
    }
    if (BESIDE_THE_CONFIG.test(name) && /^(?![/$]|data:|engine:|store:)./.test(first)) {
      return [`${encodeUtf8(dirname(tree.file))}/${first}`, ...rest];
    }
    if (name === "server" && parent?.name === "upstream") {
      return [own.find(first, false)?.movedIn(this.side.moves) ?? first, ...rest];
    }
    if (name === "proxy_pass") return [own.find(first)?.movedIn(this.side.moves) ?? first];
    if (name === "set") return [first, own.feedsProxy(directive) ? this.#target(rest[0]) : this.#steady(rest[0])];
    return name === "log_format" ? args : args.map((arg) => this.#steady(arg));
  }

  #entriesOf(map: Directive): Directive[] {
    const isTarget = this.original.own.feedsProxy(map);
    const copy = (value: string): string => isTarget ? this.#target(value) : this.#steady(value);
    return (map.block ?? []).map((entry) => ({ ...entry, args: entry.args.map(copy) }));
  }

  #target(text: string): string {
    return this.original.own.findInValue(text)?.movedIn(this.side.moves) ?? text;
  }

  /** The name in a moved `proxy_pass` chose the server, so it is still sent. */
  #namesFor({ args }: Directive, outer: readonly Directive[]): Directive[] {
    const named = this.original.own.find(args[0])?.named;
    if (!named || outer[0].name !== "location") return [];
    const levelsOf = (wanted: string): Directive[][] =>
      outer.map(({ block = [] }) => block.filter(({ name }) => name === wanted));
    const levels = levelsOf("proxy_set_header");
    const headers = levels.find((level) => level.length > 0) ?? [];
    const host = [
      // One header here would end the inheritance of the others.
      ...headers === levels[0] ? [] : this.#copyAll(headers, outer),
      this.#made("proxy_set_header", "Host", named.authority),
    ];
    return [
      ...headers.some(({ args }) => /^host$/i.test(args[0])) ? [] : host,
      ...levelsOf("proxy_ssl_name").flat().length > 0 ? [] : [this.#made("proxy_ssl_name", named.host)],
    ];
  }

  /** Puts in variables that have the same value in both copies, and for the address its value on the live server. */
  #steady(text: string): string {
    if (OWN_ADDRESS.test(text)) return text;
    return text.replace(VARIABLE, (whole, brace, name) => {
      const standIn = OF_THE_MOMENT.test(name) ? "zero" : /^server_(port|addr)$/.exec(name)?.[1];
      if (standIn) this.#replaced.add(standIn);
      return standIn ? `$${brace}verify_${standIn}` : whole;
    });
  }

  #standIns(): Directive[] {
    const byPort = (valueOf: (address: Address) => string): Directive[] =>
      [...this.side.moves].flatMap(([address, { port }]) => port ? this.#made(`${port}`, valueOf(address)) : []);
    const entries: Record<string, Directive[]> = {
      zero: [this.#made("default", "0")],
      port: byPort(({ port }) => `${port}`),
      addr: [this.#made("default", "$server_addr"), ...byPort(({ hostname }) => LOOPBACKS[hostname] ?? hostname)],
    };
    return [...this.#replaced].map((name) => ({
      ...this.#made("map", "$server_port", `$verify_${name}`),
      block: entries[name],
    }));
  }

  /** Without these, nginx would use the paths that were compiled in, which are the live server's. */
  #httpSettings(): Directive[] {
    const built = PROTOCOLS.filter((kind) => !this.original.binary.options.includes(`--without-http_${kind}_module`));
    return [
      this.#made("access_log", "off"),
      ...["client_body", ...built].map((kind) => this.#made(`${kind}_temp_path`, this.#inFolder(kind))),
      ...this.#standIns(),
    ];
  }
}
