import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import type { Reply } from "../../http/reply.ts";
import { type Engine, PhpFailure, type PhpHost, type PhpOptions } from "../../php/engine.ts";
import { serverVariables } from "../../php/server_variables.ts";
import { errorLogOf } from "../../pipeline/core/error_log.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { probe } from "../../pipeline/files.ts";
import type { Service } from "../../pipeline/load.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { obeyInvalidation, TAG_HEADERS } from "../cache/tag_headers.ts";
import { bodyOf, headersOf, replyOf } from "./exchanges.ts";

function variablesOf(exchange: Exchange, file: string, pathInfo: string, bodySize: number): string[] {
  const { request, peer, uri, method, clientAddress: hostname, clientPort: port } = exchange;
  const headers = headersOf(exchange);
  for (const key of TAG_HEADERS) headers.delete(key);
  const url = `${peer.scheme}://${request.authority || "localhost"}/`;
  const own = {
    REQUEST_URI: request.target,
    QUERY_STRING: exchange.args,
    SCRIPT_FILENAME: file,
    SCRIPT_NAME: uri,
    PHP_SELF: uri + pathInfo,
    DOCUMENT_ROOT: exchange.location.root.join(exchange, ""),
    SERVER_ADDR: peer.localAddress,
    SERVER_PORT: String(peer.localPort),
    ...pathInfo && { PATH_INFO: pathInfo },
  };
  // Of two with one name, the later counts.
  return [
    ...serverVariables({ method, url, headers, bodySize, client: { hostname, port } }),
    ...Object.entries(own).flat(),
  ];
}

/** Runs one location's plain scripts on the embedded PHP. */
export class Scripts implements Service {
  /** A reload then drains the thread, so no request in progress finds its engine stopped. */
  readonly importsUserCode = true;
  readonly #host: PhpHost;
  #engine!: Engine;

  constructor(scope: Scope, readonly options: PhpOptions, timeoutMs: number) {
    const errorLog = errorLogOf(scope);
    this.#host = {
      timeoutMs,
      report: (level, message) => errorLog.write(level, encodeUtf8(message)),
      callService: () => Promise.resolve('{"error":"only routes can call services"}'),
    };
    scope.load.services.push(this);
  }

  async start(): Promise<void> {
    this.#engine = (await import("../../php/embedded.ts")).embeddedScripts(this.options, this.#host);
  }

  stop(): Promise<void> {
    return this.#engine.close();
  }

  async run(exchange: Exchange, pathInfo: string): Promise<Reply | number> {
    const file = exchange.location.root.fileOf(exchange);
    if (probe(file, exchange)?.kind !== "file") return exchange.fail(404, `the script "${file}" is not found`);
    const body = await bodyOf(exchange);
    const server = variablesOf(exchange, file, pathInfo, body.length);
    try {
      const answer = await this.#engine.run({ task: { kind: "script", file: decodeUtf8(file) }, server, body });
      if (answer.report.error) throw new PhpFailure(500, answer.report.error);
      if (answer.status < 200) throw new PhpFailure(500, `the status ${answer.status} cannot be sent`);
      await obeyInvalidation(answer.headers, exchange);
      return replyOf({
        ...answer,
        headers: answer.headers.filter(([name]) => !TAG_HEADERS.includes(name.toLowerCase())),
      });
    } catch (error) {
      if (!(error instanceof PhpFailure)) throw error;
      return exchange.fail(error.status, `${encodeUtf8(error.message)}, script: "${file}"`);
    }
  }
}
