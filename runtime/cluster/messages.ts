/** What nodes tell each other. Nothing from Redis is used before it has passed these. */
import { z } from "zod";
import { isTopic } from "../services/events/topics.ts";

const names = z.array(z.string()).min(1);
const tags = z.array(z.string());
const address = z.string().refine((text) => URL.canParse(text.startsWith("/") ? `http://host${text}` : text));

function purgeOf(kind: string, forms: Record<string, z.ZodType>): z.ZodType<Invalidation> {
  const what = Object.entries({ ...forms, all: z.literal(true) }).map(([key, type]) => z.strictObject({ [key]: type }));
  return z.object({ origin: z.int(), kind: z.literal(kind), names, what: z.union(what) });
}

export interface Invalidation {
  /** The process that has carried it out already. */
  origin: number;
  kind: string;
  names: readonly string[];
  what: object;
}

/** Addresses every target of every node. */
export const EVERY_TARGET = { kind: "node", names: ["*"] } as const;

export const INVALIDATION: z.ZodType<Invalidation> = z.union([
  purgeOf("app", { cacheTags: tags }),
  purgeOf("site", { tags, zoneTags: tags, path: address, url: address, urlPrefix: address }),
  purgeOf("zone", { key: z.string(), keyPrefix: z.string() }),
  purgeOf(EVERY_TARGET.kind, {}),
]);

function isOneLineOfJson(text: string): boolean {
  return !/[\r\n]/.test(text) && parse(z.unknown(), text) !== undefined;
}

export type Event = { origin: number } & ({ apps: readonly string[]; topic: string; json: string } | { lost: true });

export const EVENT: z.ZodType<Event> = z.union([
  z.object({
    origin: z.int(),
    apps: names,
    topic: z.string().refine(isTopic),
    json: z.string().max(256 * 1024).refine(isOneLineOfJson),
  }),
  // Its sender had to drop some.
  z.object({ origin: z.int(), lost: z.literal(true) }),
]);

/** Undefined if the text is not JSON of that form. */
export function parse<T>(form: z.ZodType<T>, text: string): T | undefined {
  try {
    return form.safeParse(JSON.parse(text)).data;
  } catch {
    return undefined;
  }
}
