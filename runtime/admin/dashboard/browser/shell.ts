/** The frame around the views, for as long as someone is signed in. */
import { alertsOf } from "./alerts.ts";
import { Api } from "./api.ts";
import { type Child, h, render, selectedRange, type Tag } from "./dom.ts";
import { clock } from "./format.ts";
import { icon, logo } from "./icons.ts";
import { Monitor } from "./monitor.ts";
import { isDark, systemIsDark, toggleTheme } from "./theme.ts";
import type { View } from "./view.ts";
import { VIEWS } from "./views/mod.ts";
import { badge, empty, type Verdict } from "./widgets.ts";

function addressOf({ title }: View): string {
  return `#${title.toLowerCase()}`;
}

export class Shell {
  readonly #root: Element;
  readonly #onSignOut: (reason?: string) => void;
  readonly #monitor: Monitor;
  readonly #views: View[];
  readonly #ended = new AbortController();
  #view: View;

  constructor(root: Element, token: string, onSignOut: (reason?: string) => void) {
    this.#root = root;
    this.#onSignOut = onSignOut;
    const api = new Api(token, () => this.#signOut("You were signed out, because the token is no longer valid."));
    const [redraw, refresh] = [(): void => this.#draw(), (): void => this.#monitor.refresh()];
    this.#monitor = new Monitor(api, () => this.#draw(selectedRange()), () => this.#view.load?.());
    this.#views = VIEWS.map((create) => create({ api, redraw, refresh }));
    this.#view = this.#views[0];
    const { signal } = this.#ended;
    addEventListener("hashchange", () => this.#navigate(), { signal });
    document.addEventListener("visibilitychange", refresh, { signal });
    systemIsDark.addEventListener("change", redraw, { signal });
  }

  start(): void {
    this.#openView();
    this.#monitor.run();
  }

  #openView(): void {
    const [address, query] = location.hash.split("?");
    this.#view = this.#views.find((view) => addressOf(view) === address) ?? this.#views[0];
    this.#view.enter?.(new URLSearchParams(query));
    this.#draw();
  }

  #navigate(): void {
    this.#openView();
    this.#monitor.refresh();
    scrollTo(0, 0);
    // A link within a view has gone with that view.
    if (document.activeElement === document.body) this.#focusHeading();
  }

  #focusHeading(): void {
    this.#root.querySelector("h1")?.focus();
  }

  #signOut(reason?: string): void {
    if (this.#ended.signal.aborted) return;
    this.#ended.abort();
    this.#monitor.stop();
    this.#onSignOut(reason);
  }

  #draw(held?: Range): void {
    if (this.#ended.signal.aborted) return;
    const { live, problem } = this.#monitor;
    const alerts = live ? alertsOf(live).length : 0;
    const mark = problem ? "(Disconnected) " : alerts > 0 ? `(${alerts}) ` : "";
    document.title = `${mark}${this.#view.title} · bext on ${location.host}`;
    const content = live ? this.#view.draw(live) : !problem && empty("Loading…");
    render(this.#root, [
      h("button.button.skip", { onclick: () => this.#focusHeading() }, "Skip to content"),
      h("header.bar", {}, h("div.brand", {}, logo(), "bext"), this.#tabs(), this.#tools()),
      h("div", { role: "alert" }, this.#outage()),
      h("main", { key: this.#view.title }, content),
    ], held);
  }

  #tabs(): Tag {
    const { live } = this.#monitor;
    const offered = this.#views.filter(({ isOffered }) => !isOffered || (live && isOffered(live)));
    const links = offered.map((view) =>
      h("a", { key: view.title, href: addressOf(view), "aria-current": view === this.#view && "page" }, view.title)
    );
    return h("nav.tabs", { "aria-label": "Views" }, links);
  }

  #connection(): Verdict {
    const { live, problem } = this.#monitor;
    if (problem) return { tone: "bad", text: "Disconnected" };
    if (!live) return { tone: "idle", text: "Connecting" };
    return { tone: "good", text: live.status.caller.isReadOnly ? "Live, read-only" : "Live" };
  }

  #tools(): Tag {
    const label = `Switch to the ${isDark() ? "light" : "dark"} theme`;
    const onclick = (): void => {
      toggleTheme();
      this.#draw();
    };
    return h(
      "div.bar-tools",
      {},
      h("span", { role: "status" }, badge(this.#connection())),
      h("button.button.quiet", { "aria-label": label, title: label, onclick }, icon(isDark() ? "sun" : "moon")),
      h("button.button.quiet", { onclick: () => this.#signOut() }, "Sign out"),
    );
  }

  #outage(): Child {
    const { live, problem } = this.#monitor;
    const age = live ? ` What you see is from ${clock(live.time)}.` : "";
    return problem && h("p.outage", {}, badge({ tone: "bad", text: `${problem}${age} Trying again…` }));
  }
}
