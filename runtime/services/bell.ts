import { BroadcastChannel } from "node:worker_threads";

/** Tells every worker, this one included, that something they share has changed. It never keeps a process alive. */
export class Bell {
  readonly #channel: BroadcastChannel;
  #isClosed = false;

  constructor(name: string, readonly onRing: () => void) {
    this.#channel = new BroadcastChannel(`bext ${name}`);
    this.#channel.onmessage = onRing;
    this.#channel.unref();
  }

  ring(): void {
    if (this.#isClosed) return;
    this.#channel.postMessage(null);
    this.onRing();
  }

  close(): void {
    this.#isClosed = true;
    this.#channel.close();
  }
}
