/** The request path makes a promise only where it has to wait. */
export type MaybePromise<T> = T | Promise<T>;

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Stops waiting after `ms`, while `work` goes on. It leaves no timer behind to hold up an exit. */
export async function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  const { promise: timedOut, resolve } = Promise.withResolvers<void>();
  const timer = setTimeout(resolve, ms);
  await Promise.race([work, timedOut]).finally(() => clearTimeout(timer));
}

export function ignore(): void {}

export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
