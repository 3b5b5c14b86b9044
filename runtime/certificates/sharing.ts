/** One certificate as the nodes of a cluster share it. */
import type { Challenge } from "./issuer.ts";
import { type Issued, openIssued } from "./stored_pair.ts";

/** An order has failed, and no node should try again before `waitMs` have passed. */
export interface Setback {
  /** How many there have been in a row. */
  count: number;
  waitMs: number;
}

/** Where nodes meet. Each method rejects if that is out of reach. */
export interface Exchange {
  /** The key and the chain, unchecked. */
  certificate(id: string): Promise<string | undefined>;
  offer(id: string, pem: string, lifeMs: number): Promise<void>;
  challenges(id: string): Promise<Challenge[]>;
  setChallenges(id: string, challenges: readonly Challenge[]): Promise<void>;
  setback(id: string): Promise<Setback | undefined>;
  setSetback(id: string, setback: Setback | undefined): Promise<void>;
  /** False, without calling `work`, while another node has the turn. */
  inTurn(id: string, work: () => Promise<void>): Promise<boolean>;
}

/** Undefined unless the text is a key with a certificate for all the names that has not expired. */
export function usableFor(names: readonly string[], pem: string | undefined): Issued | undefined {
  try {
    const issued = openIssued(pem ?? "");
    return issued.to > Date.now() && names.every((name) => issued.pair.certificate.checkHost(name))
      ? issued
      : undefined;
  } catch {
    return undefined;
  }
}
