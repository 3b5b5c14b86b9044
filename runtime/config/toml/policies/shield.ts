import { z } from "zod";
import { duration, invalid } from "../../values.ts";
import { readable } from "../values.ts";
import { plainRange } from "./addresses.ts";
import { defineKind } from "./kind.ts";

const paths = z.array(z.string().regex(/^\/[^/]/, 'expected a path such as "/login"')).min(1).optional();

const time = readable((value) => duration(value) || invalid(value, "a time above zero")).optional();

const LISTS = ["deny_agents", "allow_agents", "probes", "logins"] as const;

export const shield = defineKind({
  type: "shield",
  description: "Refuses unwanted user agents, and bans clients that keep failing to log in, or probing.",
  keys: {
    offences: z.int().min(1).optional().describe("How many failed logins and probes bring a ban. Default: 10."),
    window: time.describe('The time within which they must fall. Default: "10m".'),
    ban: time.describe('How long a ban lasts. Default: "1h".'),
    allow: z.array(z.string()).min(1).optional().describe("Addresses and ranges that the shield leaves alone."),
    deny_agents: z.array(z.string()).min(1).optional()
      .describe('Refuses user agents that hold one of these texts, in any case. "" stands for none at all.'),
    allow_agents: z.array(z.string().min(1)).min(1).optional().describe("Exceptions to deny_agents."),
    probes: paths.describe("Paths that no honest visitor asks for, besides the usual ones."),
    logins: paths.describe("Paths where a POST that gets 401, 403 or 422 is a failed login."),
  },
  check: (policy) => policy.settings.allow?.forEach((text) => plainRange(text, policy.at("allow").position)),
  route([policy]) {
    const { offences = 10, window = "10m", ban = "1h", allow } = policy.settings;
    const zone = policy.file.name("policy", policy.name);
    const ranges = allow?.map((text) => plainRange(text, policy.at("allow").position));
    return [
      policy.at().line("bext_shield", `zone=${zone}`, `offences=${offences}`, `window=${window}`, `ban=${ban}`),
      ranges && policy.at("allow").line("bext_shield_allow", ...ranges),
      LISTS.map((key) => policy.settings[key] && policy.at(key).line(`bext_shield_${key}`, ...policy.settings[key])),
    ];
  },
});
