/** What `limit_req` and `limit_conn` have in common. */
import { type Directive, InvalidValue } from "../../config/tree.ts";
import { invalid, oneOf, size, splitOption, within } from "../../config/values.ts";
import { MIN_ZONE_BYTES, Zone } from "../../limits/zone.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Place } from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";

const MAX_ZONE_BYTES = 2 * 1024 ** 3;

export const refusalLevel = oneOf("info", "notice", "warn", "error");
export const refusalStatus = within(400, 599);

export interface KeyedZone {
  name: string;
  key: Template;
  zone: Zone;
}

/** A `limit_req` or `limit_conn` line. Its zone may be declared further down. */
export interface ZoneUse {
  zoneName: string;
  directive: Directive;
}

/** Reads `name=value` words. Each form is as in "zone=NAME", or a bare word. */
export function readOptions(words: readonly string[], ...forms: string[]): Map<string, string> {
  const nameOf = (word: string): string => word.replace(/=.*/s, "=");
  const stray = words.find((word) => !forms.some((form) => nameOf(form) === nameOf(word)));
  if (stray !== undefined) invalid(stray, forms.join(" or "));
  return new Map(words.map(splitOption));
}

export function zoneOption(options: Map<string, string>, { directive }: Place): string {
  const zone = options.get("zone");
  if (!zone) throw new InvalidValue(`"${directive.name}" must have a "zone" parameter; add zone=...`);
  return zone;
}

/** The zones of one kind in a configuration. */
export class Zones<Z extends KeyedZone> {
  readonly #byName = new Map<string, Z>();

  /** `complete` adds what the kind needs. */
  declare(key: string, options: Map<string, string>, place: Place, complete: (zone: KeyedZone) => Z): void {
    const written = zoneOption(options, place);
    const [, name, sizeText] = /^([^:]+):(.*)$/.exec(written) ?? invalid(written, "a name and a size, as in one:10m");
    const bytes = size(sizeText);
    if (bytes < MIN_ZONE_BYTES || bytes > MAX_ZONE_BYTES) invalid(sizeText, "a zone size from 32k to 2g");
    if (this.#byName.has(name)) throw new InvalidValue(`the zone "${name}" is declared twice; keep one`);
    // A reload keeps the counts, unless it changes what they mean or how they are laid out.
    const id = `${place.directive.name} ${name} ${bytes} ${key}`;
    const zone = new Zone(id, place.load.host.sharedMemory(id, bytes));
    this.#byName.set(name, complete({ name, key: template(key, place), zone }));
  }

  /** Joins each use with its zone. */
  resolve<U extends ZoneUse>(uses: readonly U[], load: Load): (U & Z)[] {
    return uses.flatMap((use, index) => {
      const { zoneName, directive } = use;
      const zone = this.#byName.get(zoneName);
      if (uses.findIndex((other) => other.zoneName === zoneName) < index) {
        load.complain(directive, `"${directive.name}" is a duplicate for the zone "${zoneName}"; keep one`);
      }
      if (!zone) load.complain(directive, `unknown zone "${zoneName}"; declare it with "${directive.name}_zone"`);
      return zone ? [{ ...use, ...zone }] : [];
    });
  }
}
