/** What a machine and its hub tell each other. Each checks what the other sends against these. */
import { z } from "zod";

export const PROTOCOL_VERSION = 1;
export const MACHINE_PATH = `/fleet/v${PROTOCOL_VERSION}`;
export const KEY_PREFIX = "bext_fleet_";

const MB = 1024 * 1024;

export const LIMITS = {
  machines: 1000,
  keysOfMachine: 10,
  sitesOfMachine: 5000,
  bytesOfMachine: 2 * MB,
  bytesOfHub: 32 * MB,
  uploadBytes: 4 * MB,
  /** Domains, or addresses, of one site. */
  listLength: 1000,
  textLength: 255,
};

function line(most: number): z.ZodString {
  return z.string().min(1).max(most).regex(/^\P{Cc}*$/u, "expected no control characters");
}

const text = line(LIMITS.textLength);
const texts = z.array(text).max(LIMITS.listLength);
const time = z.iso.datetime().max(30);

export const CLIENT = line(200);
export const MACHINE_ID = z.string().regex(/^[\da-f]{32}$/, "expected 32 hex digits");
export const MACHINE_NAME = z.string()
  .regex(/^[\p{L}\p{N}][\p{L}\p{N}\p{M}_.-]{0,63}$/u, 'expected up to 64 letters, digits, ".", "_" and "-"')
  .refine((name) => !MACHINE_ID.safeParse(name).success, "expected a name, and this looks like an id");

/** All that a hub ever learns about a site. */
export const SITE_FACTS = z.strictObject({
  id: z.string().regex(/^[\da-f]{4,64}$/, "expected 4 to 64 hex digits"),
  domains: texts,
  listens: texts,
  kind: z.enum(["WordPress", "Laravel", "Symfony", "PHP", "proxy", "static", "app", "redirect"]),
  php: z.strictObject({ socket: text, version: line(16).nullable() }).nullable(),
  /** `expires` is null if the certificate could not be read. */
  certificate: z.strictObject({ expires: time.nullable() }).nullable(),
  /** As configured. */
  client: CLIENT.nullable(),
});

/** A site's id changes with its domains and repeats on other machines, so the hub numbers sites itself. */
const siteNumber = z.int().positive();
const siteNumbers = z.array(siteNumber).max(LIMITS.sitesOfMachine);

const STORED_SITE = z.object({
  number: siteNumber,
  facts: SITE_FACTS,
  /** It goes before the configured one. */
  assignedClient: CLIENT.nullable(),
  syncedAt: time,
  staleSince: time.nullable(),
});

export const CHANGES = z.strictObject({
  /** The machine's, as it was when these changes were worked out. */
  revision: z.int().nonnegative(),
  sites: z.array(z.strictObject({ replaces: siteNumber.nullable(), facts: SITE_FACTS })).max(LIMITS.sitesOfMachine),
  stale: siteNumbers,
  remove: siteNumbers,
  /** Is assigned to all of `sites`. Null takes their assignment away, and without it that stays. */
  client: CLIENT.nullable().optional(),
});

/** How an admin token says which machine it speaks for. A machine's key needs none of it. */
export const MACHINE_QUERY = z.strictObject({
  machine: z.union([MACHINE_ID, MACHINE_NAME], "expected a machine's name or id").optional(),
  id: MACHINE_ID.optional(),
  hostname: MACHINE_NAME.optional(),
});

export const MACHINE_STATE = z.object({
  version: z.literal(PROTOCOL_VERSION),
  access: z.enum(["machine", "admin", "read_only"]),
  /** Null if the hub does not know it yet. */
  machine: z.object({ id: MACHINE_ID, name: text, revision: z.int() }).nullable(),
  sites: z.array(STORED_SITE),
});

export type SiteFacts = z.output<typeof SITE_FACTS>;
export type StoredSite = z.output<typeof STORED_SITE>;
export type Changes = z.output<typeof CHANGES>;
export type MachineQuery = z.output<typeof MACHINE_QUERY>;
export type MachineState = z.output<typeof MACHINE_STATE>;
