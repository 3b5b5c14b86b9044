import { lowerAscii } from "../common/bytes.ts";
import type { Pattern } from "../config/pcre.ts";
import { InvalidValue } from "../config/tree.ts";
import { count, invalid } from "../config/values.ts";
import { namesOf } from "../pipeline/core/servers.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { oncePerRequest } from "../pipeline/lazy_variable.ts";
import { ANY_BLOCK, between, defineModule, one, type Place, type Settings } from "../pipeline/module.ts";
import { NameTable } from "../pipeline/name_table.ts";
import type { Scope } from "../pipeline/scope.ts";

/** nginx takes anything shorter than "http://i.ru" to have been blanked by a firewall. */
const SHORTEST_URL = 11;
const MAX_HOST = 256;

/** All the `valid_referers` lines of one block. */
class Referers {
  #allowsNone = false;
  #allowsBlocked = false;
  /** The start of the path that each host needs. */
  readonly #hosts = new NameTable<string>();
  readonly #patterns: Pattern[] = [];
  /** The server whose names count. They may stand further down, so they are read on first use. */
  #server: Scope | undefined;

  add(word: string, { load, scope }: Place): void {
    if (word === "none") this.#allowsNone = true;
    else if (word === "blocked") this.#allowsBlocked = true;
    else if (word === "server_names") this.#server = serverOf(scope);
    else if (word === "" || word === "~") invalid(word, '"none", "blocked", "server_names", a host or a ~pattern');
    else if (word[0] === "~") this.#patterns.push(load.pattern(word.slice(1), true));
    else {
      const [host] = word.split("/", 1);
      if (this.#hosts.addWildcard(lowerAscii(host), word.slice(host.length))) return;
      throw new InvalidValue(
        `conflicting parameter "${word}": its host is listed already; keep one, or use a ~pattern`,
      );
    }
  }

  allow(referer: string | undefined): boolean {
    if (referer === undefined) return this.#allowsNone;
    const url = referer.length < SHORTEST_URL ? null : /^https?:\/\/(([^/:]*)[^/]*(.*))/is.exec(referer);
    if (!url) return this.#allowsBlocked;
    const [, afterScheme, host, path] = url;
    if (host.length > MAX_HOST) return false;
    this.#addServerNames();
    const match = this.#hosts.find(lowerAscii(host));
    return match ? path.startsWith(match.value) : this.#patterns.some((pattern) => pattern.exec(afterScheme));
  }

  #addServerNames(): void {
    for (const { text, pattern } of this.#server ? namesOf(this.#server) : []) {
      if (pattern) this.#hosts.addPattern(pattern, "");
      else this.#hosts.addWildcard(text, "");
    }
    this.#server = undefined;
  }
}

function serverOf(scope: Scope): Scope {
  return scope.context === "server" || !scope.parent ? scope : serverOf(scope.parent);
}

function listsOf(): Map<Scope, Referers> {
  return new Map();
}

/** Every line of a block gives the same list. */
function readReferers(words: string[], place: Place): Referers {
  const lists = place.load.shared(listsOf);
  const list = lists.get(place.scope) ?? new Referers();
  lists.set(place.scope, list);
  for (const word of words) list.add(word, place);
  return list;
}

const SIZING = { contexts: ANY_BLOCK, args: one(count), noEffect: "Tables size themselves." } as const;

const DIRECTIVES = {
  valid_referers: { contexts: ["server", "location"], args: between(1, Infinity, readReferers), collect: "lists" },
  referer_hash_max_size: SIZING,
  referer_hash_bucket_size: SIZING,
} as const;

function invalidReferer({ request }: Exchange, { lists }: Settings<typeof DIRECTIVES>): string {
  return !lists || lists[0].allow(request.headers.find(({ key }) => key === "referer")?.value) ? "" : "1";
}

/** Sets `$invalid_referer` to "1" unless the Referer header is one of those listed. */
export const referer = defineModule({
  name: "referer",
  directives: DIRECTIVES,
  variables: { invalid_referer: oncePerRequest(invalidReferer) },
  changeable: ["invalid_referer"],
});
