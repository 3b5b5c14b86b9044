/** What every request to the admin listener must pass, whether or not its route needs a token. */
import { isIP } from "node:net";
import type { MiddlewareHandler } from "hono";
import { type AddressRange, clientNumber } from "../config/addresses.ts";
import type { AdminSettings } from "../modules/admin/directives.ts";
import type { AdminContext, AdminEnv } from "./context.ts";
import { ApiError } from "./errors.ts";

/** A route may set its own. */
const HEADERS = {
  "Cache-Control": "no-store",
  "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
};

function isAllowed(address: string, { allowed, denied = [] }: AdminSettings): boolean {
  const client = clientNumber(address);
  const covers = (ranges: AddressRange[][]): boolean =>
    ranges.flat().some(({ first, last }) => first <= client && client <= last);
  return !covers(denied) && (!allowed || covers(allowed));
}

/** A page that has pointed its own name at this address sends that name. It can send no address, nor localhost. */
function isOwnHost(host: string, { hosts = [] }: AdminSettings): boolean {
  return host === "" || host === "localhost" || isIP(host.replace(/^\[(.*)\]$/, "$1")) !== 0 ||
    hosts.flat().includes(host);
}

/** Following a link is let through: the other site cannot read the answer, and no token goes with it. */
function isFromAnotherSite({ req, env }: AdminContext): boolean {
  const origin = req.header("origin");
  // Not the scheme, which a proxy in front may have changed.
  if (origin !== undefined && URL.parse(origin)?.host !== env.exchange.request.authority.toLowerCase()) return true;
  const isLink = req.method === "GET" && req.header("sec-fetch-dest") === "document";
  return !isLink && !["same-origin", "none", undefined].includes(req.header("sec-fetch-site"));
}

export function guard(settings: AdminSettings): MiddlewareHandler<AdminEnv> {
  return async (c, next) => {
    const { clientAddress, request } = c.env.exchange;
    for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
    if (!isAllowed(clientAddress, settings)) throw new ApiError(403, `the address ${clientAddress} is not allowed`);
    if (!isOwnHost(request.host, settings)) {
      throw new ApiError(403, "this host name is not the admin listener's; use its address, or list the name");
    }
    if (isFromAnotherSite(c)) throw new ApiError(403, "requests from the pages of other sites are refused");
    await next();
  };
}
