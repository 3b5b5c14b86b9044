import { createHash } from "node:crypto";
import { z } from "zod";
import { defineKind, headerName } from "./kind.ts";

const KEY = /^(sha256:[\da-fA-F]{64}|(?!sha256:)[!-~]{16,})$/;

/** The directives hold only hashes, so that nothing which prints them can show a key. */
function hashOf(key: string): string {
  return key.startsWith("sha256:") ? key.toLowerCase() : `sha256:${createHash("sha256").update(key).digest("hex")}`;
}

export const apiKey = defineKind({
  type: "api_key",
  description: "Lets in the clients that send a known key.",
  keys: {
    keys: z.record(
      z.string().min(1),
      z.string().regex(KEY, 'expected "sha256:" and 64 hex digits, or a key of 16 or more characters without blanks'),
    ).describe('Keys by client name: "sha256:HEX", or "${NAME}" from the environment.'),
    header: headerName.optional().describe('The header that holds the key. Default, without `query`: "X-Api-Key".'),
    query: z.string().regex(/^[\w-]+$/, "expected a name such as api_key").optional()
      .describe("The query parameter that holds the key."),
  },
  readsAuthorization: ({ settings }) => settings.header?.toLowerCase() === "authorization",
  check(policy) {
    const owners = new Map<string, string>();
    for (const [name, key] of Object.entries(policy.settings.keys)) {
      const other = owners.get(hashOf(key));
      if (other) policy.fail(["keys", name], `"${name}" has the same key as "${other}"; give each client its own`);
      owners.set(hashOf(key), name);
    }
    if (owners.size === 0) policy.fail(["keys"], `the policy "${policy.name}" has no keys; add NAME = "sha256:HEX"`);
  },
  route([policy]) {
    const { keys, query, header = query ? undefined : "X-Api-Key" } = policy.settings;
    return [
      policy.at().line("bext_api_auth", ...header ? [`header=${header}`] : [], ...query ? [`query=${query}`] : []),
      Object.entries(keys).map(([name, key]) => policy.at("keys", name).line("bext_api_key", name, hashOf(key))),
    ];
  },
});
