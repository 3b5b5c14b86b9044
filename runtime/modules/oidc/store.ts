import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { locks } from "../../cache/locks.ts";
import { readOrCreate } from "../../certificates/files.ts";
import { fromByteString } from "../../common/bytes.ts";
import { systemCause, UserError } from "../../common/errors.ts";
import type { Service } from "../../pipeline/load.ts";
import type { Ledger } from "../../sign_in/ledger.ts";
import type { OidcPolicy } from "./policy.ts";

const KEY_FILE = "sealing-key-1";

/** They stay open across reloads, since a request of the old configuration may be in the middle of a renewal. */
const ledgers = new Map<string, Ledger>();

async function ledgerAt(path: string): Promise<Ledger> {
  const { Ledger } = await import("../../sign_in/ledger.ts");
  const ledger = ledgers.get(path) ?? await locks.request(path, {}, () => new Ledger(path));
  ledgers.set(path, ledger);
  return ledger;
}

/** The folder with the sealing key and the ledger of sessions, which all workers and policies share. */
export class SessionStore implements Service {
  readonly policies = new Set<OidcPolicy>();

  constructor(readonly folder: string) {}

  /** It asks no provider, so one that is down holds nothing up. */
  async start(): Promise<void> {
    let secret: string, ledger: Ledger;
    try {
      secret = await readOrCreate(join(this.folder, KEY_FILE), () => Promise.resolve(randomBytes(32).toString("hex")));
      if (!/^[\da-f]{64}$/.test(secret)) throw new Error(`${KEY_FILE} is damaged; removing it signs everyone out`);
      ledger = await ledgerAt(join(this.folder, "sessions.sqlite"));
    } catch (error) {
      throw new UserError(`cannot keep OIDC sessions in ${this.folder}: ${systemCause(error)}`);
    }
    for (const policy of this.policies) await policy.start(ledger, fromByteString(secret));
  }
}
