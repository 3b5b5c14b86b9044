/** Tells a watcher which files and patterns a reading of the configuration depends on, also one that fails. */

export type Source = { kind: "file" | "pattern"; path: string };

let listener: ((source: Source) => void) | undefined;

export function listenForSources(onSource: (source: Source) => void): void {
  listener = onSource;
}

/** Call this before reading, so that a save during the read is not missed. */
export function noteSource(kind: Source["kind"], path: string): void {
  listener?.({ kind, path });
}
