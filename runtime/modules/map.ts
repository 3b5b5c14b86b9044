import { lowerAscii } from "../common/bytes.ts";
import { MatchLimitError } from "../config/pcre_guard.ts";
import { type Directive, InvalidValue } from "../config/tree.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { declareLazily } from "../pipeline/lazy_variable.ts";
import { block, defineModule, type Place } from "../pipeline/module.ts";
import { type NameMatch, NameTable } from "../pipeline/name_table.ts";
import { type Template, template } from "../pipeline/template.ts";

class ValueMap {
  isVolatile = false;
  #takesHostnames = false;
  #fallback: Template | undefined;
  readonly #table = new NameTable<Template>();

  add({ name: key, args, block }: Directive, place: Place): void {
    if (key === "hostnames" && args.length === 0) return void (this.#takesHostnames = true);
    if (key === "volatile" && args.length === 0) return void (this.isVolatile = true);
    if (args.length !== 1 || block) throw new InvalidValue('a line in "map" is a key, one value and ";"');
    const value = template(args[0], place);
    if (key[0] === "~") {
      const caseless = key[1] === "*";
      return this.#table.addPattern(place.load.pattern(key.slice(caseless ? 2 : 1), caseless), value);
    }
    if (key === "default" && !this.#fallback) return void (this.#fallback = value);
    const name = lowerAscii(key.replace(/^\\/, ""));
    const isNew = key !== "default" &&
      (this.#takesHostnames ? this.#table.addWildcard(name, value) : this.#table.addExact(name, value));
    if (!isNew) throw new InvalidValue(`the key "${key}" is in this map twice; keep one`);
  }

  lookUp(source: string, exchange: Exchange): string {
    const key = this.#takesHostnames ? source.replace(/\.$/, "") : source;
    const match = this.#find(key, exchange);
    if (match?.captures && match.pattern) exchange.capture(match.pattern, match.captures);
    return (match?.value ?? this.#fallback)?.render(exchange) ?? "";
  }

  #find(key: string, exchange: Exchange): NameMatch<Template> | undefined {
    try {
      return this.#table.find(lowerAscii(key), key);
    } catch (error) {
      // By then nothing is left to refuse, and a client must not be able to keep its request out of the log.
      if (!(error instanceof MatchLimitError && exchange.isFinished)) throw error;
      exchange.log("error", error.message);
    }
  }
}

function readMap([sourceText, target]: string[], place: Place): void {
  const { load } = place;
  const source = template(sourceText, place);
  const values = new ValueMap();
  for (const directive of place.directive.block ?? []) {
    load.attempt(directive, () => values.add(directive, { ...place, directive }));
  }
  declareLazily(target, place, (exchange) => values.lookUp(source.render(exchange), exchange), values.isVolatile);
}

/** Makes a variable from another value. It is worked out on first use, once a request. */
export const map = defineModule({
  name: "map",
  directives: { map: { contexts: ["http"], args: block(2, 2, readMap), collect: "maps" } },
});
