/** Sends sample requests through the compiled sites, among files that are only imagined. Nothing is opened or sent. */
import { HeadParser } from "../../http/head_parser.ts";
import { channelWithoutClient, IncomingRequest } from "../../http/request.ts";
import { CLOSE_WITHOUT_ANSWER } from "../../http/status.ts";
import { escapePath } from "../../http/uri.ts";
import { ignore } from "../../common/async.ts";
import type { Directive } from "../../config/tree.ts";
import { fastcgi } from "../../modules/fastcgi/mod.ts";
import { index } from "../../modules/index.ts";
import { ssl } from "../../modules/ssl/mod.ts";
import { staticFiles } from "../../modules/static/mod.ts";
import { Address } from "../../pipeline/address.ts";
import { listensOf, namesOf } from "../../pipeline/core/servers.ts";
import { Exchange } from "../../pipeline/exchange.ts";
import type { FileFault, FileState } from "../../pipeline/files.ts";
import type { AnyModule, Handler, Outcome, Phases } from "../../pipeline/module.ts";
import type { Server } from "../../pipeline/phases.ts";
import type { Scope } from "../../pipeline/scope.ts";
import type { Sites } from "../../pipeline/sites.ts";
import type { Trace } from "../../pipeline/trace.ts";

/** From a range that is reserved for examples, so that no allow list has it. */
const STRANGER = "203.0.113.77";
const MAX_HOSTS_TRIED = 8;
const FILE: FileState = {
  kind: "file",
  size: 1,
  modifiedAt: 0,
  changedAt: 0,
  device: 0,
  inode: 0,
  isExecutable: false,
};
const ABSENT: FileFault = { kind: "missing", cause: "it is not imagined" };
/** The phases that choose a request's way. The others count, wait or change the answer. */
const DECIDING = new Set<keyof Phases<never>>(["rewrite", "access", "beforeContent", "content"]);

/** Where a stranger's request ends, if it is neither refused nor answered by the configuration itself. */
export interface Destination {
  kind: "file" | "script" | "backend";
  /** The file's path, or the script's URI. Empty if the request does not choose the script. */
  path: string;
  /** The location, or the server if none matches. */
  block: Directive;
}

/** `existing` is how the paths of the only files that exist end. */
export type Route = (uri: string, existing: string) => Promise<Destination | undefined>;

function scriptOf(exchange: Exchange): string {
  const { scope } = exchange.location;
  const param = scope.settings(fastcgi).params?.findLast(({ name }) => name === "SCRIPT_FILENAME");
  const isChosen = /\$\{?(fastcgi_script_name|request_filename|uri|document_uri)\b/.test(param?.value.source ?? "");
  return isChosen ? scope.load.variables.find("fastcgi_script_name")?.(exchange) ?? "" : "";
}

export class Router implements Trace {
  blame = ignore;
  entered = ignore;
  examined = ignore;
  logged = ignore;
  skipped = ignore;
  sentToErrorPage = ignore;
  readonly #servers = new Map<Scope, Server>();
  readonly #seen = new Set<Address>();
  #existing = "";
  #destination: Destination | undefined;

  watchStep<S>(step: S): S {
    return step;
  }

  imagine(path: string): FileState | FileFault {
    return path.endsWith(this.#existing) ? FILE : ABSENT;
  }

  stop(): Outcome {
    return CLOSE_WITHOUT_ANSWER;
  }

  watchHandler<H>(handler: H, module: AnyModule, phase: keyof Phases<never>): H {
    if (!DECIDING.has(phase)) return ignore as H;
    if (phase !== "content" || module === index) return handler;
    if (module === staticFiles) return this.#serveFile as H;
    const passes = Object.keys(module.directives).some((name) => name.endsWith("_pass"));
    if (!passes) return ignore as H;
    const pass: Handler = (exchange) =>
      module === fastcgi ? this.#arrive(exchange, "script", scriptOf(exchange)) : this.#arrive(exchange, "backend", "");
    return pass as H;
  }

  readonly #serveFile: Handler = (exchange) => {
    const path = exchange.location.root.fileOf(exchange);
    return this.imagine(path) === FILE ? this.#arrive(exchange, "file", path) : 404;
  };

  /** A subrequest is an `auth_request`, which a stranger is taken to fail. An error page is not what was asked for. */
  #arrive(exchange: Exchange, kind: Destination["kind"], path: string): number {
    if (exchange.parent) return 401;
    let { scope } = exchange.location;
    while (scope.parent && scope.context !== "location" && scope.context !== "server") scope = scope.parent;
    if (exchange.errorStatus === 0) this.#destination = { kind, path, block: scope.directive };
    return CLOSE_WITHOUT_ANSWER;
  }

  /** Undefined if a stranger cannot get a request to this server. Requests must be made one at a time. */
  async routeFor(sites: Sites, scope: Scope): Promise<Route | undefined> {
    const listens = listensOf(scope);
    const listen = listens.find(({ isTls }) => isTls) ?? listens.at(0);
    const address = listen && sites.findEndpoint(listen.hostname, listen.port);
    if (!(address instanceof Address) || scope.settings(ssl).ssl_verify_client === "on") return undefined;
    if (!this.#seen.has(address)) { for (const each of address.servers) this.#servers.set(each.location.scope, each); }
    this.#seen.add(address);
    const server = this.#servers.get(scope);
    if (!server) return undefined;
    const names = namesOf(scope).map(({ text }) => text.replace(/^\*?\./, "www.")).filter((t) => /^[\w.-]+$/.test(t));
    // All its names but one may only redirect.
    for (const host of [...names.slice(0, MAX_HOSTS_TRIED), "localhost"]) {
      if (await this.#send(address, server, host, "/sample.txt", "/sample.txt") === "redirected") continue;
      return async (uri, existing) => (await this.#send(address, server, host, uri, existing), this.#destination);
    }
  }

  async #send(
    address: Address,
    server: Server,
    host: string,
    uri: string,
    existing: string,
  ): Promise<"redirected" | void> {
    [this.#existing, this.#destination] = [existing, undefined];
    const request = new IncomingRequest(channelWithoutClient({
      id: 1,
      scheme: address.hasTlsListen ? "https" : "http",
      remoteAddress: STRANGER,
      remotePort: 49152,
      localAddress: address.listen.hostname,
      localPort: address.listen.port,
    }));
    const head = `GET ${escapePath(uri)} HTTP/1.1\r\nHost: ${host}\r\nUser-Agent: Mozilla/5.0\r\n\r\n`;
    new HeadParser(request, address.limits).feed(head);
    const reply = await new Exchange(request, server).respond();
    reply?.discard();
    const target = reply?.headers.find(([name]) => name === "Location")?.[1];
    if (target?.includes("://") && !target.includes(`://${host}`)) return "redirected";
  }
}
