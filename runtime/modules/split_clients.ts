import { type Directive, InvalidValue } from "../config/tree.ts";
import { invalid } from "../config/values.ts";
import { declareLazily } from "../pipeline/lazy_variable.ts";
import { block, defineModule, type Place } from "../pipeline/module.ts";
import { template } from "../pipeline/template.ts";

/** Shares are in hundredths of a percent. */
const WHOLE = 10_000;
const MULTIPLIER = 0x5bd1e995;

/** MurmurHash2 with seed 0, so that a client stays in the group that nginx put it in. */
function murmur2(bytes: string): number {
  const wordAt = (at: number): number =>
    bytes.charCodeAt(at) | bytes.charCodeAt(at + 1) << 8 | bytes.charCodeAt(at + 2) << 16 |
    bytes.charCodeAt(at + 3) << 24;
  let hash = bytes.length;
  let at = 0;
  for (; at + 4 <= bytes.length; at += 4) {
    const word = Math.imul(wordAt(at), MULTIPLIER);
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(word ^ word >>> 24, MULTIPLIER);
  }
  // Past the end, `charCodeAt` gives NaN, which counts as zero.
  if (at < bytes.length) hash = Math.imul(hash ^ wordAt(at), MULTIPLIER);
  hash = Math.imul(hash ^ hash >>> 13, MULTIPLIER);
  return (hash ^ hash >>> 15) >>> 0;
}

function readShare(text: string): number {
  const share = /^\d*(\.\d{0,2})?%$/.test(text) ? Math.round(parseFloat(text) * 100) : NaN;
  return share > 0 ? share : invalid(text, 'a percentage above 0 with at most two decimals, or "*"');
}

function readSplit([sourceText, target]: string[], place: Place): void {
  const source = template(sourceText, place);
  const groups: { below: number; value: string }[] = [];
  let total = 0;
  function addGroup({ name, args, block }: Directive): void {
    if (args.length !== 1 || block) throw new InvalidValue('a line in "split_clients" is a share, one value and ";"');
    const share = name === "*" ? WHOLE - total : readShare(name);
    total += share;
    if (total > WHOLE) throw new InvalidValue("the shares add up to more than 100%");
    const width = name === "*" ? Infinity : Math.floor(share * 0xffff_ffff / WHOLE);
    groups.push({ below: (groups.at(-1)?.below ?? 0) + width, value: args[0] });
  }
  for (const line of place.directive.block ?? []) place.load.attempt(line, () => addGroup(line));
  declareLazily(target, place, (exchange) => {
    const hash = murmur2(source.render(exchange));
    return groups.find(({ below }) => hash < below)?.value ?? "";
  });
}

/** Makes a variable that puts clients into groups of given sizes, as for an A/B test. */
export const splitClients = defineModule({
  name: "split_clients",
  directives: { split_clients: { contexts: ["http"], args: block(2, 2, readSplit), collect: "splits" } },
});
