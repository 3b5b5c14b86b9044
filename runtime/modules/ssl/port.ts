/** A TLS port: which server's settings a handshake gets, and which requests its connection may then carry. */
import { messageOf } from "../../common/errors.ts";
import { bindingName } from "../../http/binding.ts";
import { channelWithoutClient, IncomingRequest, type Peer } from "../../http/request.ts";
import type { Handshake } from "../../http/tls/accept.ts";
import type { Protocol, TlsSession } from "../../http/tls/session.ts";
import { HttpError } from "../../http/status.ts";
import { hostOf } from "../../http/uri.ts";
import type { Address, AddressTls } from "../../pipeline/address.ts";
import type { LogLevel } from "../../pipeline/core/error_log.ts";
import { Exchange } from "../../pipeline/exchange.ts";
import type { Server } from "../../pipeline/phases.ts";
import type { TlsSite } from "./site.ts";

/** What variables in a certificate's name are read from. No request has come yet. */
function handshakeExchange(server: Server, peer: Peer, serverName: string): Exchange {
  const tls: TlsSession = { serverName, protocol: "", cipher: "", alpn: "", isResumed: false };
  const channel = channelWithoutClient({ ...peer, scheme: "https", tls });
  return new Exchange(new IncomingRequest(channel), server);
}

function certificateRefusal({ settings }: TlsSite, session: TlsSession | undefined): HttpError | undefined {
  const mode = settings.ssl_verify_client;
  if (!session?.certificate) {
    return mode === "on" ? new HttpError(496, "client sent no required SSL certificate") : undefined;
  }
  const { problem } = session.certificate;
  if (!problem || (mode === "optional_no_ca" && problem.isUnknownIssuer)) return undefined;
  return new HttpError(495, `client SSL certificate verify error: (${problem.code}:${problem.text})`);
}

export class TlsPort implements AddressTls {
  constructor(readonly address: Address, readonly siteOf: (server: Server) => TlsSite) {}

  async prepare(serverName: string, peer: Peer): Promise<Handshake | undefined> {
    const host = hostOf(serverName) ?? "";
    const server = (host && this.address.serverNamed(host)) || this.address.defaultServer;
    const site = this.siteOf(server);
    const usual = this.siteOf(this.address.defaultServer);
    if (site.settings.ssl_reject_handshake) return undefined;
    const owner = site.hasCertificate ? site : usual;
    try {
      const keyPairs = await owner.keyPairs(host, () => handshakeExchange(server, peer, serverName));
      const { context, trust } = (site.hasCertificate || site.shared.trust ? site : usual).shared;
      return { context, trust, keyPairs, protocols: this.#protocolsOf(site), ticketKeys: site.ticketKeys() };
    } catch (error) {
      this.#log(server, "error", peer, messageOf(error));
    }
  }

  report(peer: Peer, message: string): void {
    this.#log(this.address.defaultServer, "info", peer, message);
  }

  refusal({ channel: { peer }, host }: IncomingRequest, server: Server): HttpError | undefined {
    if (peer.scheme !== "https") return new HttpError(497, "client sent plain HTTP request to HTTPS port");
    const site = this.siteOf(server);
    // `bext explain` has no session, and stands for a client without a certificate.
    if (peer.tls && this.#isMisdirected(peer.tls, host, site)) {
      return new HttpError(421, "client requested another server than the one that its connection was made for");
    }
    return site.shared.trust ? certificateRefusal(site, peer.tls) : undefined;
  }

  /** Also true of a connection that is older than a reload which has changed the rules. */
  #isMisdirected({ protocol, trust, serverName }: TlsSession, host: string, site: TlsSite): boolean {
    if (!site.protocols.includes(protocol as Protocol)) return true;
    if (!site.shared.trust) return false;
    if (trust !== site.shared.trust) return true;
    const asked = hostOf(serverName);
    return !!asked && host !== "" && asked !== host && this.address.serverNamed(asked) !== undefined;
  }

  /** In nginx the default server's protocols hold for the whole port, so here a server can only narrow them. */
  #protocolsOf({ protocols }: TlsSite): readonly Protocol[] {
    const usual = this.siteOf(this.address.defaultServer).protocols;
    const common = protocols.filter((protocol) => usual.includes(protocol));
    return common.length > 0 ? common : protocols;
  }

  #log({ location }: Server, level: LogLevel, { id, remoteAddress }: Peer, message: string): void {
    const where = `client: ${remoteAddress}, server: ${bindingName(this.address.listen)}`;
    location.errorLog.write(level, `*${id} ${message} while SSL handshaking, ${where}`);
  }
}
