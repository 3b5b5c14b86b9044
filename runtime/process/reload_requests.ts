/** The admin API's way to a reload: from a worker to its process, and from a serving child to its parent. */

/** Resolves, once the reload is over, to why it failed, if it did. */
export type AskForReload = () => Promise<string | undefined>;

export interface ReloadRequest {
  kind: "reload";
}

export interface ReloadAnswer {
  kind: "reloaded";
  failure?: string;
}

/** The asking side. It has one request open at a time, and those who come meanwhile share the next. */
export class ReloadRequests {
  #open: PromiseWithResolvers<string | undefined> | undefined;
  #next: PromiseWithResolvers<string | undefined> | undefined;

  constructor(readonly send: (request: ReloadRequest) => void) {}

  readonly ask: AskForReload = () => {
    // The reload that is under way may have read the files before this caller changed them.
    const { promise } = this.#next ??= Promise.withResolvers();
    if (!this.#open) this.#sendNext();
    return promise;
  };

  hear({ failure }: ReloadAnswer): void {
    this.#open?.resolve(failure);
    this.#sendNext();
  }

  #sendNext(): void {
    [this.#open, this.#next] = [this.#next, undefined];
    if (this.#open) this.send({ kind: "reload" });
  }
}
