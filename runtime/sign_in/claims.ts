/** What a token or a provider says about a user. */
import { encodeUtf8 } from "../common/bytes.ts";
import { percentEncode } from "../http/uri.ts";

export type Claims = Readonly<Record<string, unknown>>;

/** The claim must have one of the values, or any value if none is listed. */
export interface ClaimRule {
  claim: string;
  values: readonly string[];
}

/** OAuth writes these as one string of words. */
const WORD_LISTS = new Set(["scope", "scp"]);
/** Blanks at either end would be trimmed from a header, which would make " admin" the same as "admin". */
const UNSAFE_IN_TEXT = /[^ -~]|%|^ | $/g;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function member(holder: unknown, name: string): unknown {
  return isRecord(holder) && Object.hasOwn(holder, name) ? holder[name] : undefined;
}

/** A name may hold dots itself, as a URL does. Otherwise they lead into objects. */
export function claimAt(claims: Claims, name: string): unknown {
  return member(claims, name) ?? name.split(".").reduce<unknown>(member, claims);
}

export function satisfies(claims: Claims, { claim, values }: ClaimRule): boolean {
  const value = claimAt(claims, claim);
  const held = WORD_LISTS.has(claim) && typeof value === "string" ? value.split(" ") : [value].flat();
  if (values.length === 0) return held.some((one) => one === 0 || Boolean(one));
  return held.some((one) => one !== undefined && typeof one !== "object" && values.includes(String(one)));
}

function escaped(value: unknown): string {
  return percentEncode(encodeUtf8(typeof value === "string" ? value : JSON.stringify(value)), UNSAFE_IN_TEXT);
}

/** Printable ASCII that is safe in a header, and that percent-decoding turns back. A list's items are joined by commas. */
export function claimText(value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  return Array.isArray(value) ? value.map((item) => escaped(item).replaceAll(",", "%2C")).join() : escaped(value);
}
