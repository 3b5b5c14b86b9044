import { Api } from "./api.ts";
import { h, render, submitting, withValue } from "./dom.ts";
import { logo } from "./icons.ts";
import { Action } from "./view.ts";
import { code, field, outcome, textInput } from "./widgets.ts";

/** Resolves to a token that the server has accepted. `reason` says why the last session ended. */
export function signIn(root: Element, reason?: string): Promise<string> {
  const { promise, resolve } = Promise.withResolvers<string>();
  const action = new Action(draw);
  let typed = "";

  async function check(): Promise<string> {
    const token = typed.trim();
    if (!/^[!-~]+$/.test(token)) throw new Error("a token has no spaces, and only plain letters, digits and signs");
    await new Api(token).get("upstreams");
    // After the action's last redraw, which would cover the dashboard.
    setTimeout(() => resolve(token));
    return "Signed in.";
  }

  function draw(): void {
    // It has no name, so no submission could carry it into a URL.
    const input = textInput({ type: "password", required: true, oninput: withValue((value) => typed = value) });
    const form = h(
      "form.card",
      { onsubmit: submitting(() => action.run("Signing in…", check)) },
      h("div.brand", {}, logo(), "bext"),
      h("div", {}, h("h1", {}, "Sign in"), h("p.muted", {}, `to the server at ${location.host}`)),
      field("Admin token", input),
      h("button.button.primary", { "aria-disabled": action.isBusy }, "Sign in"),
      outcome(action.verdict),
      h(
        "p.detail",
        {},
        ["Use a token or JWT from ", code("[admin]"), " or ", code("bext_admin_token"), "; there is no default. "],
        "It is kept until you close this tab.",
      ),
    );
    render(root, h("main.sign-in", { key: "sign in" }, form));
  }

  if (reason) action.verdict = { tone: "warning", text: reason };
  document.title = `Sign in · bext on ${location.host}`;
  draw();
  root.querySelector("input")?.focus();
  return promise;
}
