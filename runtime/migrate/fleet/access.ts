/** Decides which hub is asked, and which key it may be shown. */
import { isIP } from "node:net";
import { KEY_PREFIX, MACHINE_QUERY } from "../../admin/hub/protocol.ts";
import { UserError } from "../../common/errors.ts";
import { readConfigText } from "../../config/text_file.ts";
import { pemBlocks } from "../../http/tls/pem.ts";
import { type Login, readLogins } from "./logins.ts";

const MAX_KEY_LENGTH = 8192;

export interface HubOptions {
  cloudUrl?: string;
  cloudApiKey?: string;
  allowHttp?: boolean;
  /** A file. */
  certificate?: string;
  machine?: string;
}

/** In the one form by which logins are compared. The message does not quote it, since it may be a misplaced key. */
export function hubUrlOf(text: string): string {
  const url = URL.parse(text.includes("://") ? text : `https://${text}`);
  const hasExtras = url && (url.username || url.password || url.search || url.hash);
  if (url && /^https?:$/.test(url.protocol) && !hasExtras && !url.hostname.includes(KEY_PREFIX)) {
    return url.origin + url.pathname.replace(/\/+$/, "");
  }
  throw new UserError("the hub's URL is invalid; write https://host:port, without a key, password or query");
}

function isLoopback(hostname: string): boolean {
  return ["localhost", "[::1]"].includes(hostname) || (isIP(hostname) === 4 && hostname.startsWith("127."));
}

function readCertificate(path: string, url: string): string {
  if (!url.startsWith("https:")) throw new UserError("--certificate needs a URL that starts with https://");
  // The file may hold the private key too.
  const [leaf] = pemBlocks(readConfigText(path), "CERTIFICATE");
  if (!leaf) throw new UserError(`${path} holds no certificate in PEM form`);
  return leaf;
}

export function checkedKey(text: string): string {
  const key = text.trim();
  if (key === "") throw new UserError("no key was given");
  if (/^[!-~]+$/.test(key) && key.length <= MAX_KEY_LENGTH) return key;
  throw new UserError("that is not a key, which is one word of printable ASCII");
}

/** All of a login but its key. Throws if a key could not go there safely. */
export function routeTo(url: string, options: HubOptions, stored?: Login): Omit<Login, "key"> {
  const allowsHttp = options.allowHttp ?? stored?.allowsHttp ?? false;
  const { protocol, hostname } = new URL(url);
  if (protocol === "http:" && !isLoopback(hostname) && !allowsHttp) {
    throw new UserError(`the key would travel to ${url} in the clear; use https://, or pass --allow-http`);
  }
  const { error } = MACHINE_QUERY.safeParse({ machine: options.machine });
  if (error) throw new UserError('--machine takes a name of up to 64 letters, digits, ".", "_" and "-"');
  const certificate = options.certificate === undefined
    ? stored?.certificate
    : readCertificate(options.certificate, url);
  return { url, allowsHttp, certificate, machineId: stored?.machineId, machine: options.machine };
}

/** A stored key is found by the hub's URL, and by nothing else. */
export function findAccess(options: HubOptions, logins: readonly Login[] = readLogins()?.logins ?? []): Login {
  const url = options.cloudUrl === undefined ? logins.at(-1)?.url : hubUrlOf(options.cloudUrl);
  if (url === undefined) throw new UserError('there is no hub to ask; run "bext login URL", or give --cloud-url');
  const stored = logins.find((login) => login.url === url);
  const route = routeTo(url, options, stored);
  if (options.cloudApiKey !== undefined) return { ...route, key: checkedKey(options.cloudApiKey) };
  if (!stored) throw new UserError(`you are not logged in to ${url}; run "bext login ${url}", or give --cloud-api-key`);
  return { ...route, key: stored.key, machine: route.machine ?? stored.machine };
}
