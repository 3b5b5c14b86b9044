interface LockManager {
  /** With `ifAvailable`, `work` gets null instead of waiting. */
  request<T>(name: string, options: { ifAvailable?: boolean }, work: (lock: object | null) => T): Promise<Awaited<T>>;
}

/** Web Locks, which Deno has but does not declare. They span the process's threads, and a dead holder's are released. */
export const locks: LockManager = (navigator as Navigator & { locks: LockManager }).locks;
