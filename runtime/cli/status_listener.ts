/** Finds the admin listener and a token for it, from the flags or else from the configuration. */
import type { Target } from "../admin/request.ts";
import { decodeUtf8 } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import { readConfigText } from "../config/text_file.ts";
import { bindingName, isUnix } from "../http/binding.ts";
import { adminListenerOf } from "../modules/admin/mod.ts";
import { pathOf } from "../modules/ssl/files.ts";
import { LOOPBACKS } from "../pipeline/core/listen.ts";
import { readDryRun } from "../process/dry_run.ts";
import { configReader } from "./options.ts";
import type { StatusFlags } from "./status.ts";

type Found = Omit<Target, "token"> & { token?: string };

function fromUrl(text: string): Found {
  if (isUnix(text)) return { url: new URL("http://localhost"), socketPath: text.slice("unix:".length) };
  const url = URL.parse(text.includes("://") ? text : `http://${text}`);
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return { url };
  throw new UserError("the admin listener's URL is invalid; write http://host:port, https://host:port or unix:/path");
}

async function fromConfiguration(dir: string | undefined, flags: StatusFlags, writes: boolean): Promise<Found> {
  const load = readDryRun(await configReader(dir, flags)());
  const { listens: [listen] = [], settings } = adminListenerOf(load) ?? {};
  if (!listen || !settings) {
    throw new UserError(`${load.tree.file} has no admin listener; add [admin] or "bext_admin;", or give --url`);
  }
  const { tokens = [], bext_admin_tls: tls } = settings;
  const hostname = LOOPBACKS[listen.hostname] ?? decodeUtf8(listen.hostname);
  const found = fromUrl(bindingName({ hostname, port: listen.port }));
  if (tls) found.url = new URL(`https://${isUnix(hostname) ? "localhost" : bindingName({ ...listen, hostname })}`);
  const token = (tokens.find(({ isReadOnly }) => isReadOnly !== writes) ?? tokens.at(0))?.secret;
  return { ...found, token, certificate: tls && readConfigText(pathOf(load, tls.certificate)) };
}

/** With a URL the configuration is not read, so its token never goes to another address. */
export async function findListener(dir: string | undefined, flags: StatusFlags, writes = false): Promise<Target> {
  const found = flags.url ? fromUrl(flags.url) : await fromConfiguration(dir, flags, writes);
  const token = (flags.tokenFile ? readConfigText(flags.tokenFile) : flags.token || found.token)?.trim();
  if (!token) throw new UserError("no token was found that you may read; give --token-file, or set BEXT_ADMIN_TOKEN");
  if (/[^!-~]/.test(token)) throw new UserError("a token is one word of printable ASCII");
  return { ...found, token, certificate: flags.certificate ? readConfigText(flags.certificate) : found.certificate };
}
