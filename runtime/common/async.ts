/** The request path makes a promise only where it has to wait. */
export type MaybePromise<T> = T | Promise<T>;

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export function ignore(): void {}
