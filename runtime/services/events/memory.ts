/** The layout of an app's event log. It stands alone so that the supervisor can allot it. Untouched, it costs nothing. */
export const KEPT_EVENTS = 10_000;
export const KEPT_BYTES = 8 * 1024 * 1024;

/** One more than are kept, for the event that is being written. */
export const ENTRIES = KEPT_EVENTS + 1;
export const HEADER_FIELDS = 3;
export const ENTRY_FIELDS = 3;
export const FIELDS = HEADER_FIELDS + ENTRIES * ENTRY_FIELDS;

export const EVENT_MEMORY_BYTES = FIELDS * BigInt64Array.BYTES_PER_ELEMENT + KEPT_BYTES;
