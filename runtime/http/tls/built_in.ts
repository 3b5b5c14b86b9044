/** Deno's own TLS, for machines without OpenSSL. */
import { Buffer } from "node:buffer";
import { KeyObject } from "node:crypto";
import { Duplex } from "node:stream";
import type { SecureContextOptions, TLSSocket } from "node:tls";
import { ignore } from "../../common/async.ts";
import { view } from "../../common/bytes.ts";
import { NodeStream } from "../../common/node_stream.ts";
import type { Stream } from "../../common/socket.ts";
import type { AcceptOptions, ConnectOptions, HandshakeOptions, TlsContext, TlsPolicy } from "./context.ts";
import type { Secured } from "./session.ts";

const VERSIONS = ["TLSv1.2", "TLSv1.3"] as const;
const READ_SIZE = 16 * 1024;
const NEEDS_OPENSSL = "needs OpenSSL 3; install it (libssl3), or name its library in BEXT_LIBSSL";

function duplexOf(stream: Stream): Duplex {
  const buffer = new Uint8Array(READ_SIZE);
  const writeAll = async (bytes: Uint8Array): Promise<void> => {
    for (let sent = 0; sent < bytes.length;) sent += await stream.write(view(bytes, sent));
  };
  return new Duplex({
    read(): void {
      stream.read(buffer).then(
        (size) => this.push(size === null ? null : Buffer.from(view(buffer, 0, size))),
        (error) => this.destroy(error),
      );
    },
    write: (bytes, _, done) => void writeAll(bytes).then(() => done(), done),
    final: (done) => void stream.closeWrite().then(() => done(), done),
  });
}

function contextOptions({ protocols, keyPairs }: HandshakeOptions): SecureContextOptions {
  const versions = VERSIONS.filter((version) => protocols.includes(version));
  if (versions.length === 0) throw new Error(`a protocol older than TLSv1.2 ${NEEDS_OPENSSL}`);
  const { chain, opened } = keyPairs.at(0) ?? {};
  const key = opened instanceof KeyObject ? opened.export({ type: "pkcs8", format: "pem" }) : undefined;
  return { minVersion: versions[0], maxVersion: versions.at(-1), cert: chain?.join(""), key };
}

class BuiltInStream extends NodeStream {
  constructor(socket: TLSSocket, readonly transport: Stream) {
    super(socket);
  }

  override close(): void {
    super.close();
    this.transport.close();
  }
}

function whenSecure(socket: TLSSocket, transport: Stream): Promise<Secured> {
  return new Promise((resolve, reject) => {
    const closed = (): void => reject(new Error("the connection was closed"));
    socket.on("error", reject).on("close", closed).on("end", closed).once("secure", () => {
      const negotiated = {
        protocol: socket.getProtocol() ?? "",
        cipher: socket.getCipher().name,
        alpn: socket.alpnProtocol || "",
        isResumed: socket.isSessionReused(),
      };
      resolve({ stream: new BuiltInStream(socket, transport), negotiated });
    });
  });
}

export class BuiltInContext implements TlsContext {
  constructor({ verification, commands }: TlsPolicy) {
    // `node:tls` lets a peer show a version 1 certificate without having its key, and knows no depth or revocation.
    if (verification) throw new Error(`verifying certificates ${NEEDS_OPENSSL}`);
    if (commands.length > 0) throw new Error(`"${commands[0].join(" ")}" ${NEEDS_OPENSSL}`);
  }

  readonly check = ignore;

  async accept(stream: Stream, options: AcceptOptions): Promise<Secured> {
    const { TLSSocket } = await import("node:tls");
    const socketOptions = { ...contextOptions(options), isServer: true, ALPNProtocols: [...options.alpn] };
    return await whenSecure(new TLSSocket(duplexOf(stream), socketOptions), stream);
  }

  async connect(stream: Stream, options: ConnectOptions): Promise<Secured> {
    const { connect } = await import("node:tls");
    // No name is sent for an address.
    const target = options.sendsName ? { servername: options.name } : { host: "0.0.0.0" };
    const socket = connect({
      ...contextOptions(options),
      ...target,
      socket: duplexOf(stream),
      rejectUnauthorized: false,
    });
    return await whenSecure(socket, stream);
  }
}
