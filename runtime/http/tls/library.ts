import { BuiltInContext } from "./built_in.ts";
import type { TlsContext, TlsPolicy } from "./context.ts";
import { OpensslContext } from "./openssl/context.ts";
import { hasOpenssl } from "./openssl/library.ts";

export { hasOpenssl };

/** With the system's OpenSSL, or else with Deno's own TLS. Throws an Error if the library cannot keep the policy. */
export function createContext(policy: TlsPolicy): TlsContext {
  return hasOpenssl() ? new OpensslContext(policy) : new BuiltInContext(policy);
}
