import { MatchLimitError } from "../config/pcre_guard.ts";
import { bindingName } from "../http/binding.ts";
import type { ConnectionCounts } from "../http/connection_counts.ts";
import type { Endpoint, HeadLimits, Http2Limits } from "../http/endpoint.ts";
import type { IncomingRequest } from "../http/request.ts";
import { HttpError } from "../http/status.ts";
import type { TlsEndpoint } from "../http/tls/accept.ts";
import { connection, headLimits } from "./core/connection.ts";
import { http2, http2LimitsOf } from "./core/http2.ts";
import type { Listen } from "./core/listen.ts";
import type { ServerName } from "./core/servers.ts";
import { Exchange } from "./exchange.ts";
import type { Handler } from "./module.ts";
import { type NameMatch, NameTable } from "./name_table.ts";
import type { Server } from "./phases.ts";

export interface AddressTls extends TlsEndpoint {
  /** Why the request's connection may not carry it to this server, if so. */
  refusal(request: IncomingRequest, server: Server): HttpError | undefined;
}

function refusing({ status, message }: HttpError): Handler {
  return (exchange) => {
    exchange.log("info", message);
    exchange.endsConnection = true;
    exchange.rejection = "tls";
    return status;
  };
}

/** Drops headers that could pass for another one once "-" has become "_", as it does on the way to PHP. */
function dropOddHeaders(request: IncomingRequest, server: Server): void {
  const settings = server.location.scope.settings(connection);
  if (!settings.ignore_invalid_headers) return;
  const valid = settings.underscores_in_headers ? /^[\w-]+$/ : /^[a-z\d-]+$/;
  request.headers = request.headers.filter(({ key }) => valid.test(key));
}

function limitsOf(server: Server): HeadLimits {
  return headLimits(server.location.scope.settings(connection));
}

/** The servers that listen on one address and port. */
export class Address implements Endpoint {
  limits: HeadLimits;
  expectsProxyHeader = false;
  hasTlsListen = false;
  tls: AddressTls | undefined;
  counts: ConnectionCounts | undefined;
  readonly #names = new NameTable<Server>();
  readonly #servers = new Set<Server>();
  #default: Server;
  #hasChosenDefault = false;
  #limitsDiffer = false;
  /** By `listen ... http2`, which holds for all the servers here. */
  #isHttp2 = false;

  constructor(public listen: Listen, first: Server) {
    this.#default = first;
    this.limits = limitsOf(first);
  }

  get servers(): Iterable<Server> {
    return this.#servers;
  }

  get defaultServer(): Server {
    return this.#default;
  }

  serverNamed(host: string): Server | undefined {
    return this.#find(host)?.value;
  }

  /** A name that a pattern cannot decide is nobody's, and a request for it fails. */
  #find(host: string, request?: IncomingRequest): NameMatch<Server> | undefined {
    try {
      return this.#names.find(host);
    } catch (error) {
      if (!(error instanceof MatchLimitError)) throw error;
      if (request) request.fault ??= new HttpError(500, error.message);
    }
  }

  add(server: Server, listen: Listen, names: readonly ServerName[]): void {
    const { load } = server.location.scope;
    const here = bindingName(listen);
    if (this.#servers.has(server)) return load.complain(listen.position, `a duplicate listen ${here}; remove it`);
    this.#servers.add(server);
    // An option that one server gives holds for the socket, and so for all.
    if (listen.backlog !== undefined || listen.takesIpv4) this.listen = { ...this.listen, ...listen };
    this.expectsProxyHeader ||= listen.expectsProxyHeader ?? false;
    this.hasTlsListen ||= listen.isTls ?? false;
    this.#isHttp2 ||= listen.isHttp2 ?? false;
    this.#limitsDiffer ||= JSON.stringify(limitsOf(server)) !== JSON.stringify(limitsOf(this.#default));
    if (listen.isDefault) {
      if (this.#hasChosenDefault) load.complain(listen.position, `a duplicate default server for ${here}; keep one`);
      this.#hasChosenDefault = true;
      this.#default = server;
    }
    this.limits = limitsOf(this.#default);
    if (this.#limitsDiffer) this.limits = { ...this.limits, forHost: this.#limitsForHost };
    for (const { text, pattern, position } of names) {
      if (pattern) this.#names.addPattern(pattern, server);
      else if (load.attempt(position, () => this.#names.addWildcard(text, server)) === false) {
        load.warn(position, `conflicting server name "${text}" on ${here}, ignored`);
      }
    }
  }

  readonly #limitsForHost = (host: string): HeadLimits => limitsOf(this.serverNamed(host) ?? this.#default);

  offersHttp2(serverName: string): boolean {
    return this.#speaksHttp2(this.#serverOfConnection(serverName));
  }

  http2Limits(serverName: string): Http2Limits {
    return http2LimitsOf(this.#serverOfConnection(serverName).location.scope);
  }

  #serverOfConnection(serverName: string): Server {
    return (serverName && this.serverNamed(serverName)) || this.#default;
  }

  #speaksHttp2(server: Server): boolean {
    return this.#isHttp2 || server.location.scope.settings(http2).http2;
  }

  accept(request: IncomingRequest): Exchange {
    const match = request.fault && !request.host ? undefined : this.#find(request.host, request);
    const server = match?.value ?? this.#default;
    if (request.version === 20 && !this.#speaksHttp2(server)) {
      request.fault ??= new HttpError(421, "client asked over HTTP/2 for a server that does not offer it");
    }
    if (request.hasOddHeaderNames) dropOddHeaders(request, server);
    const exchange = new Exchange(request, server);
    if (match?.pattern && match.captures) exchange.capture(match.pattern, match.captures);
    const refusal = this.tls?.refusal(request, server);
    if (refusal) exchange.steps = [refusing(refusal)];
    exchange.meter?.begin();
    return exchange;
  }
}
