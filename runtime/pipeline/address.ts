import type { Endpoint, HeadLimits } from "../http/endpoint.ts";
import type { IncomingRequest } from "../http/request.ts";
import { connection, headLimits } from "./core/connection.ts";
import type { Listen, ServerName } from "./core/servers.ts";
import { Exchange } from "./exchange.ts";
import { NameTable } from "./name_table.ts";
import type { Server } from "./phases.ts";

/** Drops headers that could pass for another one once "-" has become "_", as it does on the way to PHP. */
function dropOddHeaders(request: IncomingRequest, server: Server): void {
  const settings = server.location.scope.settings(connection);
  if (!settings.ignore_invalid_headers) return;
  const valid = settings.underscores_in_headers ? /^[\w-]+$/ : /^[a-z\d-]+$/;
  request.headers = request.headers.filter(({ key }) => valid.test(key));
}

/** The servers that listen on one address and port. */
export class Address implements Endpoint {
  limits: HeadLimits;
  readonly #names = new NameTable<Server>();
  readonly #servers = new Set<Server>();
  #default: Server;
  #hasChosenDefault = false;

  constructor(public listen: Listen, first: Server) {
    this.#default = first;
    this.limits = headLimits(first.location.scope.settings(connection));
  }

  add(server: Server, listen: Listen, names: readonly ServerName[]): void {
    const { load } = server.location.scope;
    const here = `${listen.hostname}:${listen.port}`;
    if (this.#servers.has(server)) return load.complain(listen.position, `a duplicate listen ${here}; remove it`);
    this.#servers.add(server);
    if (listen.backlog !== undefined) this.listen = listen;
    if (listen.isDefault) {
      if (this.#hasChosenDefault) load.complain(listen.position, `a duplicate default server for ${here}; keep one`);
      this.#hasChosenDefault = true;
      this.#default = server;
      this.limits = headLimits(server.location.scope.settings(connection));
    }
    for (const { text, pattern, position } of names) {
      if (pattern) this.#names.addPattern(pattern, server);
      else if (load.attempt(position, () => this.#names.addWildcard(text, server)) === false) {
        load.warn(position, `conflicting server name "${text}" on ${here}, ignored`);
      }
    }
  }

  accept(request: IncomingRequest): Exchange {
    const match = request.fault && !request.host ? undefined : this.#names.find(request.host);
    const server = match?.value ?? this.#default;
    if (request.hasOddHeaderNames) dropOddHeaders(request, server);
    const exchange = new Exchange(request, server);
    if (match?.pattern && match.captures) exchange.capture(match.pattern, match.captures);
    return exchange;
  }
}
