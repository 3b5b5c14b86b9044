// Written by "deno task package". Edit runtime/ instead.
/** The request path makes a promise only where it has to wait. */
export type MaybePromise<T> = T | Promise<T>;
export declare function sleep(ms: number): Promise<void>;
/** Stops waiting after `ms`, while `work` goes on. It leaves no timer behind to hold up an exit. */
export declare function waitAtMost(ms: number, work: Promise<unknown>): Promise<void>;
export declare function ignore(): void;
export declare function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U>;
