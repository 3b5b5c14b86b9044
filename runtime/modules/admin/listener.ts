import { isIP } from "node:net";
import type { MaybePromise } from "../../common/async.ts";
import type { Directive } from "../../config/tree.ts";
import { isUnix } from "../../http/binding.ts";
import type { Reply } from "../../http/reply.ts";
import { MIN_ZONE_BYTES, Zone } from "../../limits/zone.ts";
import type { Listen } from "../../pipeline/core/listen.ts";
import { listensOf, servers, serversOf } from "../../pipeline/core/servers.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load, Service } from "../../pipeline/load.ts";
import { Scope } from "../../pipeline/scope.ts";
import { askForFolder, stateFolder } from "../../pipeline/state_folder.ts";
import { askApp } from "../app/reply.ts";
import { ClientRequest, urlOf } from "../app/request.ts";
import type { AdminSettings } from "./directives.ts";
import { type AdminJwt, findJwtPolicies } from "./jwt.ts";

export interface AdminApp {
  fetch(request: Request, env: { exchange: Exchange }): MaybePromise<Response>;
}

/** It stands outside `http`, so that nothing meant for the sites, such as `set_real_ip_from`, reaches it. */
function serverFor(address: string, http: Scope, { bext_admin_tls: tls }: AdminSettings): Scope {
  const from = (source: string, name: string, ...args: string[]): Directive => (
    { ...http.find(source) ?? http.directive, name, args, block: undefined }
  );
  const block = [
    from("bext_admin", "listen", address, ...tls ? ["ssl"] : []),
    from("bext_admin", "access_log", "off"),
    from("bext_admin", "bext_identity", "bext"),
    from("bext_admin", "client_max_body_size", "16m"),
    ...tls
      ? [
        from("bext_admin_tls", "ssl_protocols", "TLSv1.2", "TLSv1.3"),
        from("bext_admin_tls", "ssl_certificate", tls.certificate),
        from("bext_admin_tls", "ssl_certificate_key", tls.key),
      ]
      : [],
  ];
  const { load } = http;
  return load.read(new Scope(load, "server", { ...from("bext_admin", "server"), block }, load.main));
}

function hubFolderFor(http: Scope, settings: AdminSettings): string | undefined {
  const { load } = http;
  const [directive, chosen] = [http.find("bext_admin_hub"), http.find("bext_admin_hub_dir")];
  if (chosen && !directive) load.warn(chosen, '"bext_admin_hub_dir" has no effect without "bext_admin_hub on"');
  if (!directive || !settings.bext_admin_hub) return undefined;
  const folder = settings.bext_admin_hub_dir ?? stateFolder(load, "hub");
  askForFolder(load, folder, chosen ?? directive);
  return folder;
}

function isLocal({ hostname }: Listen): boolean {
  return isUnix(hostname) || hostname === "::1" || (isIP(hostname) === 4 && hostname.startsWith("127."));
}

function placeOf({ hostname, port }: Listen): string {
  return isUnix(hostname) ? hostname : `port ${port}`;
}

/** The server that `bext_admin` asks for. Each worker answers on it, with an app that the worker supplies. */
export class AdminListener implements Service {
  readonly load: Load;
  readonly server: Scope;
  /** Empty if the address is at fault, which is then a problem of the load. */
  readonly listens: Listen[];
  readonly jwts: AdminJwt[];
  /** Counts each client's wrong credentials. */
  readonly failures: Zone;
  /** Undefined unless it is a fleet's hub. */
  readonly hubFolder: string | undefined;
  phase: "starting" | "serving" | "draining" = "starting";
  /** When this configuration took over, in milliseconds since 1970. */
  loadedAt = 0;
  readonly #startedAt: BigInt64Array;
  #app: AdminApp | undefined;

  constructor(address: string, http: Scope, readonly settings: AdminSettings) {
    const load = this.load = http.load;
    this.server = serverFor(address, http, settings);
    this.listens = this.server.settings(servers).listens?.flat() ?? [];
    this.jwts = findJwtPolicies(settings.jwts ?? []);
    this.failures = new Zone("admin failures", load.host.sharedMemory("admin failures", 8 * MIN_ZONE_BYTES));
    this.hubFolder = hubFolderFor(http, settings);
    this.#startedAt = new BigInt64Array(load.host.sharedMemory("admin start", BigInt64Array.BYTES_PER_ELEMENT));
    load.services.push(this);
    this.#checkAddress();
  }

  /** Whether only this machine can reach it. */
  get isLocal(): boolean {
    return this.listens.every(isLocal);
  }

  get startedAt(): number {
    return Number(Atomics.load(this.#startedAt, 0));
  }

  attach(app: AdminApp): void {
    this.#app = app;
  }

  begin(): void {
    this.phase = "serving";
    this.loadedAt = Date.now();
    Atomics.compareExchange(this.#startedAt, 0, 0n, BigInt(this.loadedAt));
  }

  async serve(exchange: Exchange): Promise<Reply | number> {
    const app = this.#app;
    if (!app) return 503;
    const request = ClientRequest.of(exchange, urlOf(exchange));
    const reply = await askApp(exchange, () => app.fetch(request, { exchange }));
    if (!request.bodyFailure) return reply;
    reply.discard();
    throw request.bodyFailure;
  }

  #checkAddress(): void {
    const { load, server: { directive }, settings } = this;
    const taken = new Set(serversOf(load).flatMap(listensOf).map(placeOf));
    const shared = this.listens.map(placeOf).find((place) => taken.has(place));
    if (shared) load.complain(directive, `a site listens on ${shared} too; give the admin listener its own`);
    if (!this.isLocal && !settings.bext_admin_tls && (settings.tokens || settings.jwts)) {
      load.warn(directive, "the admin listener is open to the network without TLS, so its tokens travel in the clear");
    }
  }
}
