const ENTRY = /^\s*([^\s;]+)\s*(?:;.*)?$/s;
const WEIGHT = /;\s*q\s*=\s*([^;\s]*)/i;
const VALID_WEIGHT = /^(0(\.\d*)?|1(\.0*)?|\.\d+)$/;

/** The weight of each name in Accept or Accept-Encoding, by lower-case name. One that cannot be read counts as zero. */
export function weightsOf(header: string): Map<string, number> {
  const weights = new Map<string, number>();
  for (const entry of header.split(",")) {
    const name = ENTRY.exec(entry)?.[1].toLowerCase();
    const weight = WEIGHT.exec(entry)?.[1] ?? "1";
    if (name && !weights.has(name)) weights.set(name, VALID_WEIGHT.test(weight) ? Number(weight) : 0);
  }
  return weights;
}

/** Those of `offered` that the client takes, its favourite first. Ties keep their order. */
export function rankCodings<C extends string>(header: string, offered: readonly C[]): C[] {
  const weights = weightsOf(header);
  const weightOf = (coding: string): number => weights.get(coding) ?? weights.get("*") ?? 0;
  const plain = weights.get("identity") ?? 0;
  return offered.filter((coding) => weightOf(coding) > 0 && weightOf(coding) >= plain)
    .sort((a, b) => weightOf(b) - weightOf(a));
}
