/** What the JWT and OIDC kinds share. Their keys are named as the lines of their blocks are. */
import { z } from "zod";
import type { Directive } from "../../tree.ts";
import { durationValue, onOff, pathValue } from "../values.ts";
import { headerName, type Policy } from "./kind.ts";

export const text: z.ZodString = z.string().min(1, "expected some text");
export const texts: z.ZodArray<z.ZodString> = z.array(text).min(1, "expected at least one entry");

const claimValue = z.union([text, z.number(), z.boolean()]);
export const claimValues = z.record(
  text,
  z.union([claimValue, z.array(claimValue).min(1)], "expected a value, or a list of values of which one is enough"),
);

export const COMMON_KEYS = {
  require: claimValues.optional().describe('Claims that must all match, such as { role = ["admin", "editor"] }.'),
  required_claims: texts.optional().describe("Claims that must be there, with any value."),
  headers: z.record(headerName, text).optional()
    .describe('Request headers that tell the backend of claims, such as { X-Email = "email" }.'),
  user_claim: text.optional().describe('The claim that X-Bext-User and $bext_user hold. Default: "sub".'),
  timeout: durationValue.optional().describe('For each request to the provider. Default: "5s".'),
  ca_file: pathValue.optional().describe("A further authority to trust for the provider's certificate, in PEM."),
};

/** Keys whose every entry makes a line, and that line's name. */
const LINE_FOR_EACH: Record<string, string | undefined> = {
  require: "require",
  required_claims: "require",
  headers: "header",
  parameters: "parameter",
  allow_claims: "allow_claim",
};

function argumentsOf(value: unknown): string[] {
  return [value].flat().map(String);
}

function linesOf(policy: Policy, key: string, value: unknown): Directive[] {
  const each = LINE_FOR_EACH[key];
  if (each) {
    return Object.entries(value as object).map(([name, entry]) =>
      Array.isArray(value)
        ? policy.at(key).line(each, entry)
        : policy.at(key, name).line(each, name, ...argumentsOf(entry))
    );
  }
  const b = policy.at(key);
  if (key.endsWith("_file")) return [b.line(key, policy.file.path(String(value)))];
  if (typeof value === "boolean") return [b.line(key, onOff(value))];
  const isTable = typeof value === "object" && !Array.isArray(value);
  return [b.line(key, ...isTable ? Object.entries(value as object).map((pair) => pair.join("=")) : argumentsOf(value))];
}

export function nameOf({ file, name }: Policy): string {
  return file.name("policy", name);
}

/** Declares the policy in the http block, where it is checked even if nothing uses it. */
export function declare(policy: Policy, directive: string): void {
  const lines = Object.entries(policy.settings).flatMap(([key, value]) =>
    key === "type" || value === undefined ? [] : linesOf(policy, key, value)
  );
  policy.file.addToHttp(nameOf(policy), [policy.at().block(directive, [nameOf(policy)], lines)]);
}
