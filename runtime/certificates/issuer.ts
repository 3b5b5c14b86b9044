/** What an authority is asked, and what it may answer. */

export interface Challenge {
  name: string;
  token: string;
  answer: string;
}

/** Stored while it runs, so that any worker can answer its challenges, or finish it. */
export interface Order {
  url: string;
  key: string;
  challenges: Challenge[];
}

export interface CertificateRequest {
  names: readonly string[];
  /** The authority's own place in the store. */
  folder: string;
  /** An order that was begun earlier. */
  unfinished?: Order;
  saveOrder(order: Order): Promise<void>;
}

export interface Issuer {
  /** Names its folder. */
  id: string;
  /** For the log. */
  title: string;
  isLocal: boolean;
  /** Changes with any setting that might mend a failure, which ends the back-off. */
  settingsId: string;
  firstRetryMs: number;
  /** Resolves to the key and the chain, as one PEM text. */
  issue(request: CertificateRequest): Promise<string>;
}

/** The authority is out of reach or busy. The order itself may still be good. */
export class Unavailable extends Error {
  constructor(message: string, readonly retryAfterMs = 0) {
    super(message);
  }
}
