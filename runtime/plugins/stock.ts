/** Hono's own middleware, named directly. It ignores options that it does not know, which would leave a guard open. */
import type { Context } from "hono";
import { didYouMean } from "../common/suggest.ts";

export type Config = Record<string, unknown>;

interface Stock {
  /** Those that a configuration file can give: the others take functions. */
  options: readonly string[];
  /** Throws if the middleware would accept the options and then not do its job. */
  check?(config: Config): void;
  /** For one that does not take its options as the only argument. */
  argumentsOf?(config: Config): unknown[];
}

function demand(holds: unknown, mend: string): void {
  if (!holds) throw new Error(mend);
}

const clientAddress = (c: Context): string => c.env.remoteAddr.hostname;

const STOCK: Record<string, Stock | undefined> = {
  "hono/basic-auth": { options: ["username", "password", "realm", "invalidUserMessage"] },
  "hono/bearer-auth": {
    options: [
      ...["token", "realm", "prefix", "headerName"],
      ...["noAuthenticationHeader", "invalidAuthenticationHeader", "invalidToken"],
    ],
  },
  "hono/body-limit": {
    options: ["maxSize"],
    check: ({ maxSize }) => demand(typeof maxSize === "number", "set maxSize to a number of bytes"),
  },
  "hono/cors": { options: ["origin", "allowMethods", "allowHeaders", "exposeHeaders", "credentials", "maxAge"] },
  "hono/csrf": { options: ["origin", "secFetchSite"] },
  "hono/ip-restriction": {
    options: ["allowList", "denyList"],
    check(config): void {
      const lists = Object.values(config);
      demand(lists.every(Array.isArray) && lists.flat().length > 0, "set allowList or denyList to a list of addresses");
    },
    argumentsOf: (config) => [clientAddress, config],
  },
  "hono/jwk": { options: ["keys", "jwks_uri", "alg", "allow_anon", "cookie", "headerName", "realm", "verification"] },
  "hono/jwt": { options: ["secret", "alg", "cookie", "headerName", "realm", "verification"] },
  "hono/timeout": {
    options: ["duration"],
    check: ({ duration }) => demand(typeof duration === "number", "set duration to a number of milliseconds"),
    argumentsOf: ({ duration }) => [duration],
  },
};

/** What a plugin's function is called with. Throws if the configuration does not suit it. */
export function argumentsFor(specifier: string, config: Config): unknown[] {
  const stock = STOCK[specifier];
  if (!stock) return [config];
  for (const key of Object.keys(config)) {
    const hint = didYouMean(key, stock.options) || `; it takes ${stock.options.join(", ")}`;
    demand(stock.options.includes(key), `unknown option "${key}"${hint}`);
  }
  stock.check?.(config);
  return stock.argumentsOf?.(config) ?? [config];
}
