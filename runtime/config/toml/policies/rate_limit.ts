import { z } from "zod";
import type { Directive } from "../../tree.ts";
import { sizeValue } from "../values.ts";
import { defineKind, type Policy } from "./kind.ts";

const RATE = /^([1-9]\d{0,8}) ?r?\/ ?(s|second|m|minute|h|hour|d|day)$/;
const KEY = /^(address|user|host|path|header:[A-Za-z\d-]+|(cookie|query):\w+)$/;
const VARIABLES: Record<string, string> = {
  address: "bext_client_network",
  user: "bext_user",
  host: "host",
  path: "uri",
  header: "http_",
  cookie: "cookie_",
  query: "arg_",
};

const keyPart = z.string().regex(
  KEY,
  'expected "address", "user", "host", "path", "header:NAME", "cookie:NAME" or "query:NAME"',
);

const KEYS = {
  rate: z.string().regex(RATE, 'expected a rate such as "10/s", "30/m", "100/h" or "1000/d"')
    .describe('Requests a second, minute, hour or day, such as "10/s".'),
  key: z.union([keyPart, z.array(keyPart).min(1)]).optional()
    .describe(
      'What is counted: "address" (default), "user", "host", "path", "header:NAME", "cookie:NAME", "query:NAME".',
    ),
  burst: z.int().min(1).max(1e9).optional().describe("How many requests may come at once. Default: the rate's number."),
  delay: z.union([z.boolean(), z.int().min(1)]).optional()
    .describe("Slows a burst down to the rate: true, or the number of requests that go through first."),
  status: z.int().min(400).max(599).optional().describe("The status of a refusal. Default: 429."),
  dry_run: z.boolean().optional().describe("Only logs what would be refused or delayed."),
  cluster: z.boolean().optional().describe("Counts across all the machines of the [cluster]."),
  memory: sizeValue.optional().describe('For the counts. Default: "4m", which is 74,000 keys.'),
};

function variableOf(part: string): string {
  const [kind, name = ""] = part.split(":");
  return `$${VARIABLES[kind]}${name.toLowerCase().replaceAll("-", "_")}`;
}

function limitLine(policy: Policy<typeof KEYS>): Directive {
  const { rate, key = "address", delay = false, status = 429, dry_run, memory = "4m", cluster } = policy.settings;
  const [, requests = "", unit = ""] = RATE.exec(rate) ?? [];
  const zone = policy.file.name("policy", policy.name);
  const parts = [key].flat();
  const options = [`zone=${zone}:${memory}`, `rate=${requests}r/${unit[0]}`];
  policy.file.addToHttp(zone, [
    policy.at("memory").line("limit_req_zone", parts.map(variableOf).join(" "), ...options),
    cluster && policy.at("cluster").line("bext_cluster_limit_req", zone),
  ]);
  // The directive's numbers leave out the first request.
  return policy.at().line(
    "bext_limit_req",
    `zone=${zone}`,
    `burst=${(policy.settings.burst ?? Number(requests)) - 1}`,
    delay === false ? "nodelay" : `delay=${Number(delay) - 1}`,
    `status=${status}`,
    ...dry_run ? ["dry_run"] : [],
    ...parts.includes("user") ? ["after_access"] : [],
  );
}

export const rateLimit = defineKind({
  type: "rate_limit",
  description: "Limits how often a client may ask.",
  keys: KEYS,
  combines: true,
  check: (policy) => void limitLine(policy),
  route: (policies) => policies.map(limitLine),
});
