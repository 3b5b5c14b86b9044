/** TLS for health probes, which have no request to take variables from. */
import { InvalidValue, type Position } from "../../config/tree.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Settings } from "../../pipeline/module.ts";
import type { UpstreamTls } from "../../upstream/connect.ts";
import { UPSTREAM_DIRECTIVES, upstreamTls } from "../ssl/upstream.ts";

type TlsSettings = Settings<typeof UPSTREAM_DIRECTIVES>;

const DEFAULTS = { name: "probe TLS", directives: UPSTREAM_DIRECTIVES };
/** Only a template with variables would look at it. */
const NO_REQUEST = {} as Exchange;

/** With a location's `proxy_ssl_*` settings. */
export function probeTls(load: Load, position: Position, host: string, settings: TlsSettings): UpstreamTls {
  if ([settings.ssl_certificate, settings.ssl_certificate_key].some((file) => file && !file.template.isConstant)) {
    throw new InvalidValue('a probe cannot use a "proxy_ssl_certificate" with variables; name its files');
  }
  const name = settings.ssl_name?.isConstant ? settings.ssl_name : undefined;
  return upstreamTls(load, { ...settings, ssl_name: name }, position)(NO_REQUEST, host);
}

/** Sends the host's name, and like `proxy_pass` by default, verifies nothing. */
export function plainProbeTls(load: Load, position: Position, host: string): UpstreamTls {
  return probeTls(load, position, host, { ...load.defaultsOf(DEFAULTS) as TlsSettings, ssl_server_name: true });
}
