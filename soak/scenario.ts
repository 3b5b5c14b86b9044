export interface Settings {
  /** For the scenarios that watch memory. */
  seconds?: number;
  perSecond: number;
}

/** Resolves to what it measured, or rejects. */
export type Scenario = (settings: Settings) => Promise<string>;
