import { basicCredentials, type Credentials } from "../../http/credentials.ts";
import type { Exchange } from "../../pipeline/exchange.ts";

function firstSeen(): { credentials?: Credentials } {
  return {};
}

/** What the client sent. After an internal redirect, the header may have been removed or replaced for a backend. */
export function credentialsOf(exchange: Exchange): Credentials | undefined {
  return exchange.note(firstSeen).credentials ??= basicCredentials(exchange.request);
}
