import { createHash } from "node:crypto";
import { messageOf } from "../../common/errors.ts";
import type { Position } from "../../config/tree.ts";
import type { TlsContext, TlsPolicy, Verification } from "../../http/tls/context.ts";
import { createContext, hasOpenssl } from "../../http/tls/library.ts";
import type { Load } from "../../pipeline/load.ts";
import type { CommonSettings, NamedFile } from "./directives.ts";
import { pemOf } from "./files.ts";

const WITHOUT_OPENSSL = "OpenSSL 3 (libssl3) is not installed, so Deno's TLS is used: it is slower, and has its own " +
  "choice of ciphers and curves";

export function digestOf(value: unknown): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("base64");
}

/** A worker gets only what the supervisor has checked, and so can put off all parsing until it is needed. */
export function isChecked(load: Load): boolean {
  return load.host.generation !== undefined;
}

export function verificationOf(load: Load, settings: CommonSettings, authorities?: NamedFile): Verification {
  return {
    authorities: pemOf(load, authorities, "CERTIFICATE"),
    trusted: pemOf(load, settings.ssl_trusted_certificate, "CERTIFICATE"),
    revocationLists: pemOf(load, settings.ssl_crl, "CRL"),
    depth: settings.ssl_verify_depth,
  };
}

/** A policy, and its context once that is needed. */
export class SharedContext {
  /** Stands for the rules by which the other side's certificate is judged. */
  readonly trust: string | undefined;
  isUsable = true;
  #context: TlsContext | undefined;

  constructor(readonly id: string, readonly policy: TlsPolicy) {
    this.trust = policy.verification && digestOf(policy.verification);
  }

  get context(): TlsContext {
    return this.#context ??= createContext(this.policy);
  }
}

function contextsById(): Map<string, SharedContext> {
  return new Map();
}

/** What is wrong with the policy is blamed on `position`. */
export function contextFor(load: Load, policy: TlsPolicy, position: Position): SharedContext {
  const known = load.shared(contextsById);
  const id = digestOf(policy);
  let shared = known.get(id);
  if (shared) return shared;
  known.set(id, shared = new SharedContext(id, policy));
  if (isChecked(load)) return shared;
  if (known.size === 1 && !hasOpenssl()) load.warn(position, WITHOUT_OPENSSL);
  try {
    shared.context;
  } catch (error) {
    shared.isUsable = false;
    load.complain(position, `TLS cannot be set up: ${messageOf(error)}`);
  }
  return shared;
}
