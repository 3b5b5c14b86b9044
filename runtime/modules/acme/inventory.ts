/** Works out which certificates a configuration asks for. */
import { join, resolve } from "node:path";
import type { Issuer } from "../../certificates/issuer.ts";
import { acmeIssuer, LOCAL_ISSUER, LOCAL_ROOT_FILE } from "../../certificates/issuers.ts";
import { Keeper } from "../../certificates/keeper.ts";
import { LAYOUT, type Log, ManagedCertificate } from "../../certificates/managed.ts";
import { encodeUtf8 } from "../../common/bytes.ts";
import type { Position } from "../../config/tree.ts";
import { errorLogOf } from "../../pipeline/core/error_log.ts";
import { listensOf } from "../../pipeline/core/servers.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { askForFolder, stateFolder } from "../../pipeline/state_folder.ts";
import { clusterOf } from "../cluster/mod.ts";
import { pemOf } from "../ssl/files.ts";
import type { AutoHttpsSettings } from "./directives.ts";
import { certifiableNames, type Kind } from "./names.ts";

const MAX_NAMES = 100;

function storeOf(load: Load, { bext_certificate_dir: chosen }: AutoHttpsSettings): string {
  return resolve(chosen ?? stateFolder(load, "certificates"), LAYOUT);
}

function issuerOf(kind: Kind, load: Load, settings: AutoHttpsSettings): Issuer {
  if (kind === "local") return LOCAL_ISSUER;
  const { bext_acme_directory: directory, bext_acme_contact: contacts = [] } = settings;
  const trusted = pemOf(load, settings.bext_acme_ca_file, "CERTIFICATE") || undefined;
  return acmeIssuer({ directory, contacts, trusted }, settings.bext_acme_retry);
}

export interface AutoSite {
  /** In the order of `server_name`. */
  names: string[];
  certificates: ManagedCertificate[];
}

export class Inventory {
  readonly sites = new Map<Scope, AutoSite>();
  /** Each with the directive that first asked for it. */
  readonly certificates = new Map<ManagedCertificate, Position>();
  /** Those that an ACME authority may ask a name to answer for. */
  readonly byPublicName = new Map<string, ManagedCertificate[]>();
  /** Undefined if there is nothing to store. */
  readonly store: string | undefined;
  readonly #byPath = new Map<string, ManagedCertificate>();

  constructor(readonly load: Load, servers: readonly Scope[], settingsOf: (server: Scope) => AutoHttpsSettings) {
    for (const server of servers) if (settingsOf(server).bext_auto_https) this.#addSite(server, settingsOf(server));
    if (this.certificates.size === 0) return;
    const all = [...this.certificates];
    const [[{ store }, position]] = all;
    this.store = store;
    askForFolder(load, store, position);
    load.services.push(new Keeper([...this.certificates.keys()]));
    this.#shareWithCluster(position);
    const local = all.find(([{ issuer }]) => issuer.isLocal);
    if (local && !load.host.isDryRun) {
      const root = encodeUtf8(join(store, LOCAL_ISSUER.id, LOCAL_ROOT_FILE));
      load.warn(
        local[1],
        `localhost is certified by a local CA, which clients must be told to trust; its root is ${root}`,
      );
    }
    if (this.byPublicName.size > 0 && servers.flatMap(listensOf).every(({ isTls }) => isTls)) {
      load.warn(position, 'no server takes plain HTTP, where an authority checks the names; add "listen 80"');
    }
  }

  /** Each machine has a local CA of its own. */
  #shareWithCluster(position: Position): void {
    const node = clusterOf(this.load);
    if (!node || this.byPublicName.size === 0) return;
    for (const certificate of new Set([...this.byPublicName.values()].flat())) {
      certificate.exchange = () => node.member?.certificates;
      node.chores.push(() => certificate.share());
    }
    if (node.options.secret !== undefined) return;
    this.load.warn(position, "private keys go to Redis unencrypted; set bext_cluster_secret or [cluster] secret");
  }

  #addSite(server: Scope, settings: AutoHttpsSettings): void {
    const { load } = this;
    const position = server.find("bext_auto_https") ?? server.directive;
    const kinds = certifiableNames(server);
    const names = [...kinds.keys()];
    if (names.length === 0) {
      return load.complain(position, 'automatic HTTPS needs a "server_name" such as example.com or localhost');
    }
    if (names.length > MAX_NAMES) {
      return load.complain(position, `a certificate can hold ${MAX_NAMES} names; spread them over several servers`);
    }
    const errorLog = errorLogOf(server);
    const log: Log = (level, message) => errorLog.write(level, encodeUtf8(message));
    const certificates = [...Map.groupBy(names, (name) => kinds.get(name) as Kind)].map(([kind, names]) =>
      this.#share(new ManagedCertificate(storeOf(load, settings), issuerOf(kind, load, settings), names, log), position)
    );
    this.sites.set(server, { names, certificates });
  }

  /** Servers with the same names and authority have one certificate. */
  #share(certificate: ManagedCertificate, position: Position): ManagedCertificate {
    const known = this.#byPath.get(certificate.stored.path);
    if (known) return known;
    this.#byPath.set(certificate.stored.path, certificate);
    this.certificates.set(certificate, position);
    for (const name of certificate.issuer.isLocal ? [] : certificate.names) {
      this.byPublicName.set(name, [...this.byPublicName.get(name) ?? [], certificate]);
    }
    return certificate;
  }
}
