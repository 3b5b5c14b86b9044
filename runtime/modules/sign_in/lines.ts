/** The settings that JWT and OIDC policies have in common. */
import { decodeUtf8 } from "../../common/bytes.ts";
import { invalid, period } from "../../config/values.ts";
import { between, one, type Place } from "../../pipeline/module.ts";
import { reserveHeaders } from "../../pipeline/visitor.ts";
import type { ClaimRule } from "../../sign_in/claims.ts";
import { type ProviderFetch, providerFetch } from "../../sign_in/provider_fetch.ts";
import { pemOf } from "../ssl/files.ts";
import { type Options, repeated } from "./blocks.ts";

const DEFAULT_TIMEOUT_MS = 5000;
/** A claim in one of these would change what the request is. */
const STRUCTURAL = /^(?:host|connection|upgrade|expect|te|cookie|authorization|transfer-encoding|content-.*)$/i;

export interface ClaimHeader {
  name: string;
  claim: string;
}

/** An empty value is most likely an environment variable that was not set. */
export function words(value: string): string {
  return value === "" ? invalid(value, "some text") : decodeUtf8(value);
}

export function headerName(name: string): string {
  return /^[a-z\d-]+$/i.test(name) ? name : invalid(name, "a header's name, of letters, digits and hyphens");
}

function readHeader([name, claim]: string[], { load }: Place): ClaimHeader {
  if (STRUCTURAL.test(name)) invalid(name, "a header of your own, such as X-User");
  reserveHeaders(load, [headerName(name)]);
  return { name, claim: words(claim) };
}

export function readRule([claim, ...values]: string[]): ClaimRule {
  return { claim: words(claim), values: values.map(words) };
}

export const COMMON_LINES = {
  require: repeated(between(1, Infinity, readRule)),
  header: repeated(between(2, 2, readHeader)),
  user_claim: one(words),
  timeout: one(period),
  ca_file: one((name, { load, directive }) => pemOf(load, { name, position: directive }, "CERTIFICATE")),
};

export function fetchFor({ timeout = DEFAULT_TIMEOUT_MS, ca_file }: Options<typeof COMMON_LINES>): ProviderFetch {
  return providerFetch({ timeoutMs: timeout, trusted: ca_file });
}
