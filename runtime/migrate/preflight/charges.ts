/** Tells which sites a line of the configuration affects. */
import { directivesIn } from "../../admin/blocks.ts";
import type { Directive, Position } from "../../config/tree.ts";
import { listensOf } from "../../pipeline/core/servers.ts";
import type { Survey, Vhost } from "./survey.ts";

/** Variables with their "$", and the words that may name an upstream or a zone. */
const WORD = /\$\{?\w+|[\w.-]+/g;
const DEFINES_VARIABLE = new Set(["map", "geo", "split_clients"]);
/** Directives of `http` that hold for every server, also for one that has its own. */
const NEVER_REPLACED = /^(lua_|init_|js_import|perl_|geoip)/;

function wordsIn(directives: readonly Directive[]): Set<string> {
  const text = directives.map(({ args }) => args.join(" ")).join(" ").toLowerCase();
  return new Set(text.match(WORD)?.map((word) => word.replace("{", "")));
}

/** The name by which sites use what this directive of `http` declares. */
function declaredName({ name, args }: Directive): string | undefined {
  if (name === "upstream" || name === "log_format") return args[0]?.toLowerCase();
  if (DEFINES_VARIABLE.has(name)) return args.at(-1)?.toLowerCase();
  return /(?:^| )(?:keys_)?zone=([\w.-]+):/.exec(args.join(" "))?.[1].toLowerCase();
}

export class Charges {
  readonly #vhosts: readonly Vhost[];
  readonly #owners = new Map<Position, Vhost>();
  /** For everything in `http` outside the servers: the directive of `http` itself that it is part of. */
  readonly #tops = new Map<Position, Directive>();
  readonly #shared: Directive[];
  #users: Map<string, Vhost[]> | undefined;

  constructor({ vhosts, load }: Survey) {
    this.#vhosts = vhosts;
    for (const vhost of vhosts) {
      const { directive } = vhost.server;
      for (const each of [directive, ...directivesIn(directive)]) this.#owners.set(each, vhost);
    }
    this.#shared = load.main.find("http")?.block?.filter(({ name }) => name !== "server") ?? [];
    for (const top of this.#shared) for (const each of [top, ...directivesIn(top)]) this.#tops.set(each, top);
  }

  /** `position` is a directive of the tree. None for what stands outside `http`, or is used by nobody. */
  of(position: Position | undefined): readonly Vhost[] {
    const owner = position && this.#owners.get(position);
    if (owner) return [owner];
    const top = position && this.#tops.get(position);
    if (!top) return [];
    const declared = declaredName(top);
    if (declared) return (this.#users ??= this.#findUsers()).get(declared) ?? [];
    return this.#vhosts.filter((vhost) => inherits(vhost, top));
  }

  /** Also by way of what it inherits, and of maps that build on one another. */
  #findUsers(): Map<string, Vhost[]> {
    const wordsOf = (top: Directive): Set<string> => wordsIn([top, ...directivesIn(top)]);
    const declared = new Map<string, Set<string>>();
    const settings: [Directive, Set<string>][] = [];
    for (const top of this.#shared) {
      const name = declaredName(top);
      if (name) declared.set(name, wordsOf(top));
      else if (top.name !== "types") settings.push([top, wordsOf(top)]);
    }
    const users = new Map(declared.keys().map((name) => [name, [] as Vhost[]]));
    for (const vhost of this.#vhosts) {
      const words = wordsIn(directivesIn(vhost.server.directive).filter(({ name }) => name !== "server_name"));
      for (const [top, own] of settings) if (inherits(vhost, top)) own.forEach((word) => words.add(word));
      for (const word of words) {
        users.get(word)?.push(vhost);
        declared.get(word)?.forEach((next) => words.add(next));
      }
    }
    return users;
  }
}

function inherits({ server, scope }: Vhost, { name }: Directive): boolean {
  if (name.startsWith("ssl_") && !listensOf(scope).some(({ isTls }) => isTls)) return false;
  return NEVER_REPLACED.test(name) || server.own(name).length === 0;
}
