/** The traceparent header of W3C Trace Context. */

export interface TraceParent {
  traceId: string;
  spanId: string;
  /** Two hex digits. */
  flags: string;
}

/** A later version may add fields, and "ff" is none. */
const TRACEPARENT = /^(?!ff)([\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(-[^,]*)?$/;
/** "Sampled" and "random". Others must not be passed on by a version that does not know them. */
const KNOWN_FLAGS = 0b11;

export function parseTraceParent(header: string): TraceParent | undefined {
  const [, version, traceId, spanId, flags, rest] = TRACEPARENT.exec(header) ?? [];
  if (version === undefined || (version === "00" && rest !== undefined)) return undefined;
  return { traceId, spanId, flags: `0${parseInt(flags, 16) & KNOWN_FLAGS}` };
}

export function formatTraceParent({ traceId, spanId, flags }: TraceParent): string {
  return `00-${traceId}-${spanId}-${flags}`;
}
