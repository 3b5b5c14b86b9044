/** The few answers that signing in and out makes by itself. */
import { encodeUtf8, fromByteString } from "../../common/bytes.ts";
import { Reply } from "../../http/reply.ts";
import { escapeHtml } from "../filtering/html.ts";

const STYLE =
  `:root{color-scheme:light dark}body{font:1.05rem/1.5 system-ui,sans-serif;max-width:30rem;margin:18vh auto;
padding:0 1.5rem;overflow-wrap:anywhere}h1{font-size:1.5rem}button{font:inherit;padding:.4rem 1.2rem}`;

export interface Page {
  title: string;
  text: string;
  link?: [label: string, url: string];
  /** Posts to the page's own address. */
  button?: string;
}

export function page(status: number, { title, text, link, button }: Page): Reply {
  const html = [
    '<!doctype html><html lang="en"><meta name="viewport" content="width=device-width">',
    `<title>${title}</title><style>${STYLE}</style><h1>${title}</h1><p>${escapeHtml(text)}</p>`,
    link ? `<p><a href="${escapeHtml(link[1])}">${link[0]}</a></p>` : "",
    button ? `<form method="post"><button>${button}</button></form>` : "",
  ];
  const reply = new Reply(status, fromByteString(encodeUtf8(html.join("\n"))));
  reply.type = "text/html; charset=utf-8";
  reply.headers.push(["Content-Security-Policy", "frame-ancestors 'none'"], ["Referrer-Policy", "same-origin"]);
  return reply;
}

export function seeOther(url: string): Reply {
  const reply = new Reply(303);
  reply.headers.push(["Location", url]);
  return reply;
}
