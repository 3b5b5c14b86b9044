import { z } from "zod";
import { decodeUtf8 } from "../../../common/bytes.ts";
import { addressRange, canonicalAddress } from "../../addresses.ts";
import { readConfigText } from "../../text_file.ts";
import { ConfigError, type Directive, InvalidValue, type Position } from "../../tree.ts";
import { TreeBuilder } from "../../tree_builder.ts";
import { pathValue } from "../values.ts";
import { defineKind, type Policy } from "./kind.ts";

const MAPPED_BITS = 96;

const KEYS = {
  allow: z.array(z.string()).min(1).optional().describe("Addresses and ranges that may enter. All others are refused."),
  allow_file: pathValue.optional().describe("A file with more of them, one a line."),
  deny: z.array(z.string()).min(1).optional().describe("Addresses and ranges that are refused, even if allowed."),
  deny_file: pathValue.optional().describe("A file with more of them, one a line."),
};

type AddressPolicy = Policy<typeof KEYS>;
type Verb = "allow" | "deny";

/** Checks an address or range. Clients are compared as IPv4 where they can be, so `::ffff:10.0.0.0/104` must be too. */
export function plainRange(text: string, position: Position): string {
  try {
    addressRange(text);
  } catch (error) {
    throw error instanceof InvalidValue ? ConfigError.at(position, error.message) : error;
  }
  const [address, bits = "128"] = text.split("/");
  const ipv4 = /^::ffff:([\d.]+)$/.exec(canonicalAddress(address) ?? "")?.[1];
  return ipv4?.includes(".") && Number(bits) >= MAPPED_BITS ? `${ipv4}/${Number(bits) - MAPPED_BITS}` : text;
}

function rule(verb: Verb, text: string, position: Position): Directive {
  return new TreeBuilder(position).line(verb, plainRange(text, position));
}

function rulesInFile(policy: AddressPolicy, verb: Verb): Directive[] {
  const name = policy.settings[`${verb}_file`];
  if (name === undefined) return [];
  const file = policy.file.path(name);
  return readConfigText(file, policy.at(`${verb}_file`).position).split("\n").flatMap((line, index) => {
    const text = decodeUtf8(line.replace(/[#;].*/s, "")).trim();
    return text ? [rule(verb, text, { file, line: index + 1 })] : [];
  });
}

/** A file is read once, however many routes use it. */
const known = new WeakMap<object, Record<Verb, Directive[]>>();

function rulesOf(policy: AddressPolicy): Record<Verb, Directive[]> {
  const read = (verb: Verb): Directive[] => [
    ...(policy.settings[verb] ?? []).map((text, index) => rule(verb, text, policy.at(verb, index).position)),
    ...rulesInFile(policy, verb),
  ];
  const rules = known.get(policy.settings) ?? { allow: read("allow"), deny: read("deny") };
  known.set(policy.settings, rules);
  return rules;
}

export const addresses = defineKind({
  type: "addresses",
  description: "Lets clients in, or keeps them out, by address.",
  keys: KEYS,
  combines: true,
  check(policy) {
    const { allow, deny } = rulesOf(policy);
    if (policy.settings.allow_file && allow.length === 0) {
      policy.fail(["allow_file"], `"${policy.settings.allow_file}" holds no address; add one a line`);
    }
    if (allow.length + deny.length === 0) {
      policy.fail([], `the policy "${policy.name}" has no address; add some to allow or deny`);
    }
  },
  route(policies) {
    const closer = policies.find((policy) => rulesOf(policy).allow.length > 0);
    return [
      policies.map((policy) => rulesOf(policy).deny),
      policies.map((policy) => rulesOf(policy).allow),
      closer?.at().line("deny", "all"),
    ];
  },
});
