import { addresses } from "./addresses.ts";
import { apiKey } from "./api_key.ts";
import { basicAuth } from "./basic_auth.ts";
import { clientCertificate, upstreamCertificate } from "./certificates.ts";
import { jwt } from "./jwt.ts";
import type { Kind } from "./kind.ts";
import { oidc } from "./oidc.ts";
import { rateLimit } from "./rate_limit.ts";
import { shield } from "./shield.ts";
import { sizeLimit } from "./size_limit.ts";

/** Every kind of policy. */
export const KINDS: readonly Kind[] = [
  shield,
  rateLimit,
  sizeLimit,
  addresses,
  clientCertificate,
  upstreamCertificate,
  apiKey,
  basicAuth,
  jwt,
  oidc,
];
