// Written by "deno task package". Edit runtime/ instead.
import type { Context } from "hono";
import type { HtmlEscapedString } from "hono/utils/html";
/** Markup that is already safe. It goes in unchanged, in a template string and in JSX alike. */
export type Html = HtmlEscapedString;
/** A page's exports, as its layout gets them. A `title` that is a function has been called. */
export interface Meta {
    title?: string;
    [name: string]: unknown;
}
/** What a page or layout may return. */
export type Content = string | Html | Response;
export type PageHandler = (c: Context) => Content | Promise<Content>;
export type Layout = (html: Html, meta: Meta, c: Context) => Content | Promise<Content>;
export type Exports = Record<string, unknown>;
