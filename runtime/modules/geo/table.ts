export type Warn = (cause: string) => void;

/** The lines of a `geo` block, in one of its two notations. Bad ones throw InvalidValue. */
export interface GeoTable {
  /** `text` may be "default". */
  add(text: string, value: string, warn: Warn): void;
  delete(text: string, warn: Warn): void;
  /** The lookup takes undefined for text that is no address. */
  compile(): (address: bigint | undefined) => string | undefined;
}
