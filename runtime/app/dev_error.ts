/** The error page of `bext dev`. */
import { pathToFileURL } from "node:url";
import { stripVTControlCharacters } from "node:util";
import type { Context } from "hono";
import { html, raw } from "hono/html";
import { messageOf, stackOf, UserError } from "../common/errors.ts";
import { findExcerpt, type SourceExcerpt } from "./source_excerpt.ts";
import type { Html } from "./types.ts";

const STYLE = `
  body { font: 1rem/1.5 system-ui, sans-serif; max-width: 60rem; margin: 3rem auto; padding: 0 1rem }
  h1 { font-size: 1.4rem; margin: 0 0 1.5rem; color: light-dark(#b3261e, #ff8a80); overflow-wrap: anywhere }
  h2 { font-size: 1rem; margin: 1.5rem 0 .5rem }
  p, footer { margin: .25rem 0; opacity: .7 }
  footer { margin-top: 1.5rem }
  pre { font: .85rem/1.6 ui-monospace, monospace; margin: 0; padding: .75rem 0; border-radius: .4rem;
    background: #8881; overflow-x: auto }
  pre > * { display: block; padding: 0 1rem; min-width: fit-content }
  pre > [data-line]::before { content: attr(data-line); display: inline-block; width: 4ch; margin-right: 2ch;
    text-align: right; opacity: .5 }
  mark { background: #f443; color: inherit }
  code { white-space: pre-wrap; overflow-wrap: anywhere; font: inherit }`;

const SERVER_FRAME = new RegExp(
  String.raw`^\s+at .*(${
    RegExp.escape(new URL("..", import.meta.url).href)
  }|/node_modules/hono/|\bext:|<anonymous>\)$)`,
);

export interface ErrorReport {
  headline: string;
  detail: string;
  source: SourceExcerpt | undefined;
}

function isLoopback(url: string): boolean {
  return /^((.+\.)?localhost\.?|127(\.\d+){3}|\[::1\])$/.test(URL.parse(url)?.hostname ?? "");
}

/** Another site can point its own name at 127.0.0.1, or be let in by the app's CORS, but cannot pose as localhost. */
export function isFromDeveloper({ req }: Context): boolean {
  return isLoopback(req.url) && isLoopback(req.header("origin") ?? req.url);
}

export function reportOn(error: unknown, dir: string): ErrorReport {
  const stack = stripVTControlCharacters(error instanceof UserError ? messageOf(error) : stackOf(error));
  const appFrames = stack.split("\n").filter((line) => !SERVER_FRAME.test(line)).join("\n");
  const detail = appFrames.replaceAll(`${pathToFileURL(dir).href}/`, "").replaceAll(`${dir}/`, "");
  return { headline: detail.split("\n")[0], detail, source: findExcerpt(stack, dir) };
}

function excerptMarkup({ file, faultyLine, lines }: SourceExcerpt): Html | Promise<Html> {
  const rows = lines.map(({ number, text }) =>
    number === faultyLine
      ? html`<mark data-line="${number}">${text}</mark>`
      : html`<span data-line="${number}">${text}</span>`
  );
  return html`
    <h2>${file}:${faultyLine}</h2>
    <pre>${rows}</pre>
  `;
}

export function errorPage(c: Context, { headline, detail, source }: ErrorReport): Html | Promise<Html> {
  return html`
    <!doctype html>
    <html lang="en">
    <meta charset="utf-8">
    <meta name="viewport" content="width=device-width">
    <meta name="color-scheme" content="light dark">
    <title>${headline}</title>
    <style>${raw(STYLE)}</style>
    <p>500 · ${c.req.method} ${c.req.path}</p>
    <h1>${headline}</h1>
    ${source && excerptMarkup(source)}
    ${detail !== headline && html`
      <h2>Details</h2>
      <pre><code>${detail}</code></pre>
    `}
    <footer>Only bext dev shows this page. It reloads when you save.</footer>
  `;
}
