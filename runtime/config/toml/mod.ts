import { admin } from "./admin.ts";
import { conditions } from "./conditions.ts";
import { cors } from "./cors.ts";
import { headers } from "./headers.ts";
import { forwarding } from "./headers_forwarding.ts";
import { cluster } from "./cluster.ts";
import type { AnyPart } from "./part.ts";
import { plugins } from "./plugins.ts";
import { policies } from "./policies/mod.ts";
import { oidcStore } from "./policies/oidc_store.ts";
import { redirectsPart } from "./redirects.ts";
import { serving } from "./serving.ts";
import { staticPart } from "./static.ts";
import { writablePart } from "./writable.ts";
import { upstreams } from "./upstreams.ts";

/** Every part. Within a block, their directives stand in this order. */
export const PARTS: readonly AnyPart[] = [
  serving,
  upstreams,
  conditions,
  forwarding,
  policies,
  oidcStore,
  headers,
  cors,
  plugins,
  admin,
  cluster,
  redirectsPart,
  staticPart,
  writablePart,
];
