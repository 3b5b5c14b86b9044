import { encodeUtf8 } from "../common/bytes.ts";
import { ErrorLog, errorLogOf } from "../pipeline/core/error_log.ts";
import type { AdminContext } from "./context.ts";

/** Writes to the main error log, whatever its level: a record that is off by default would be missed too late. */
export function audit(c: AdminContext, event: string): void {
  const { location, clientAddress } = c.env.exchange;
  const { targets, format } = errorLogOf(location.scope);
  const log = new ErrorLog(targets.map((target) => ({ ...target, verbosity: Infinity })), format);
  const who = c.get("caller")?.name ?? "a client";
  log.write("notice", encodeUtf8(`admin: ${who} at ${clientAddress} ${event}`));
}
