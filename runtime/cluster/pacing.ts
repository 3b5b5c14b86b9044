import { ignore } from "../common/async.ts";

/** The result, or undefined if it rejects or takes longer than `ms`. The work itself goes on. */
export function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), ms);
    work.then(resolve, () => resolve(undefined)).finally(() => clearTimeout(timer));
  });
}

/** Wraps `work` so that it never overlaps itself. A call gets the first run that starts after it, along with others. */
export function oneAtATime(work: () => Promise<void>): () => Promise<void> {
  let last = Promise.resolve();
  let next: Promise<void> | undefined;
  return () =>
    next ??= last = last.catch(ignore).then(() => {
      next = undefined;
      return work();
    });
}
