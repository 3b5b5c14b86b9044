import type { Explanation, Result, Source, Step } from "../../../../explain/explanation.ts";
import { type Child, h, submitting, type Tag, withValue } from "../dom.ts";
import { plural } from "../format.ts";
import { Action, type Context, type View } from "../view.ts";
import { card, code, empty, field, heading, muted, outcome, textInput } from "../widgets.ts";

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const ENDINGS: Record<Result["kind"], string> = {
  file: "with the file",
  answer: "",
  closed: "The connection is closed without an answer",
  upstream: "Passed to",
  route: "Answered by the route",
  write: "Writes to",
};

function placeOf({ file, line }: Partial<Source>): Child {
  return file && h("code.place", {}, line ? `${file}:${line}` : file);
}

function item(kind: string, what: Child, notes: string[], source: Partial<Source>): Child {
  return [h("span.kind", {}, kind), h("div", {}, what, notes.map((note) => h("p", {}, note))), placeOf(source)];
}

function stepItem(step: Step): Tag {
  const kind = "↳ ".repeat(step.depth) + step.kind;
  return h("li", {}, item(kind, code(step.directive), step.notes, step));
}

function resultItem(result: Result): Tag {
  const { kind, status, target, headers = [], details = {} } = result;
  const summary = [status && `Answered ${status}`, ENDINGS[kind], target].filter(Boolean).join(" ");
  const notes = [...headers, ...Object.entries(details)].map(([name, value]) => `${name}: ${value}`);
  return h("li.result", {}, item("result", h("strong", {}, summary), notes, result));
}

function trail({ request: { line, host, from, to }, steps, result }: Explanation): Tag {
  const list = h("ol.trail", {}, steps.map(stepItem), resultItem(result));
  return card(line, muted(`Host ${host}, from ${from} to ${to}`), list);
}

export function explainView({ api, redraw }: Context): View {
  const action = new Action(redraw);
  const asked = { method: "GET", url: "", from: "" };
  let explanation: Explanation | undefined;

  const ask = (): Promise<void> =>
    action.run("Working it out…", async () => {
      explanation = undefined;
      const question = { method: asked.method, url: asked.url.trim(), from: asked.from.trim() || undefined };
      explanation = await api.send<Explanation>("POST", "explain", question);
      return `Traced in ${plural(explanation.steps.length, "step")}.`;
    });

  function form(): Tag {
    const bound = (name: keyof typeof asked) => ({
      value: asked[name],
      oninput: withValue((text) => asked[name] = text),
    });
    const url = textInput({
      required: true,
      inputmode: "url",
      placeholder: "https://example.com/cart",
      ...bound("url"),
    });
    return h(
      "form.form.question",
      { onsubmit: submitting(ask) },
      field("Method", h("select", bound("method"), METHODS.map((method) => h("option", {}, method)))),
      field("URL", url),
      field("From address", textInput({ placeholder: "Optional", ...bound("from") })),
      h("button.button.primary", { "aria-disabled": action.isBusy }, "Explain"),
    );
  }

  return {
    title: "Explain",
    enter(query) {
      const url = query.get("url");
      if (!url) return;
      Object.assign(asked, { method: "GET", url });
      ask();
    },
    draw: () => [
      heading("Explain", "Follow a URL through the configuration, line by line. No backend or app is called."),
      h("section.card", {}, form(), outcome(action.verdict)),
      explanation ? trail(explanation) : !action.verdict && empty(
        "Which line answers this URL?",
        "Enter one to see the server, location, rewrites and access rules that it meets.",
      ),
    ],
  };
}
