/** What a page of the dashboard is, and what it is given. */
import type { Api } from "./api.ts";
import type { Child } from "./dom.ts";
import { failureText } from "./format.ts";
import type { Live } from "./monitor.ts";
import type { Verdict } from "./widgets.ts";

export interface Context {
  api: Api;
  /** Call it after changing what `draw` depends on. */
  redraw(): void;
  /** Call it after changing the server. */
  refresh(): void;
}

/** One is made at sign-in, and keeps its state until sign-out. */
export interface View {
  /** Its address is this in lower case, such as `#sites`. */
  title: string;
  /** Whether it has a tab. By default it has. */
  isOffered?(live: Live): boolean;
  /** Runs when it is opened, with the query of an address such as `#sites?search=shop`. */
  enter?(query: URLSearchParams): void;
  /** Fetches what `Live` lacks, at each poll while it is open. */
  load?(): Promise<void>;
  draw(live: Live): Child;
}

/** Something that the user asks of the server: one at a time, and with a word on how it went. */
export class Action {
  isBusy = false;
  verdict: Verdict | undefined;
  readonly #redraw: () => void;

  constructor(redraw: () => void) {
    this.#redraw = redraw;
  }

  /** `work` resolves to what was done. */
  async run(whileBusy: string, work: () => Promise<string>): Promise<void> {
    if (this.isBusy) return;
    this.#report(true, { tone: "idle", text: whileBusy });
    try {
      this.#report(false, { tone: "good", text: await work() });
    } catch (error) {
      this.#report(false, { tone: "bad", text: failureText(error) });
    }
  }

  #report(isBusy: boolean, verdict: Verdict): void {
    this.isBusy = isBusy;
    this.verdict = verdict;
    this.#redraw();
  }
}
