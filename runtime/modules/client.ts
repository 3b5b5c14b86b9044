import { invalid } from "../config/values.ts";
import { defineModule, HTTP_OR_SERVER, one } from "../pipeline/module.ts";

function clientName(name: string): string {
  return /^[^\0-\x1f\x7f]{1,200}$/.test(name) ? name : invalid(name, "a name of 1 to 200 bytes, on one line");
}

/** Names the customer that a site belongs to. Inventories show it, and requests do not depend on it. */
export const client = defineModule({
  name: "client",
  directives: { bext_client: { contexts: HTTP_OR_SERVER, args: one(clientName) } },
});
