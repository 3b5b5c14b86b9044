import { fromByteString } from "../../common/bytes.ts";
import type { Directive } from "../../config/tree.ts";
import { flag, invalid, within } from "../../config/values.ts";
import { Reply } from "../../http/reply.ts";
import { CLIENT_LEFT, HEADER_TOO_LARGE, isRedirect, reasonPhrase } from "../../http/status.ts";
import type { Exchange } from "../exchange.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, between, defineModule, one, type Outcome, type Place } from "../module.ts";
import { type Template, template } from "../template.ts";

interface ErrorPage {
  statuses: number[];
  /** From `=200`. Zero, from a bare `=`, keeps the status that the page itself answers with. */
  answersWith: number | undefined;
  target: Template;
  directive: Directive;
}

const PAGE_TITLES: Record<number, string> = { 302: "Found", 401: "Authorization Required" };
/** nginx's own codes for kinds of 400, by which `error_page` can tell them apart. */
const BAD_REQUESTS: Record<number, string | undefined> = {
  [HEADER_TOO_LARGE]: "Request Header Or Cookie Too Large",
  495: "The SSL certificate error",
  496: "No required SSL certificate was sent",
  497: "The plain HTTP request was sent to HTTPS port",
};
/** nginx sends this status with the page for 404. */
const UNKNOWN_HOST = 498;
/** Browsers that hide an error page under 512 bytes behind their own. */
const HIDES_SHORT_PAGES = /MSIE |Chrome\//;
const PADDING = "<!-- a padding to disable MSIE and Chrome friendly error page -->\r\n".repeat(6);

function readErrorPage(args: string[], place: Place): ErrorPage {
  const codes = args.slice(0, -1);
  const override = codes.length > 1 && codes[codes.length - 1][0] === "=" ? codes.pop()?.slice(1) : undefined;
  if (codes.includes(String(CLIENT_LEFT))) invalid("499", "a status that is sent to clients");
  return {
    statuses: codes.map(within(300, 599)),
    answersWith: override === undefined ? undefined : within(0, 999)(override || "0"),
    target: template(args[args.length - 1], place),
    directive: place.directive,
  };
}

export const errorPages = defineModule({
  name: "error pages",
  directives: {
    error_page: { contexts: ANY_BLOCK_OR_IF, args: between(2, Infinity, readErrorPage), collect: "pages" },
    recursive_error_pages: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    msie_padding: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  },
});

export function findErrorPage(exchange: Exchange, status: number): ErrorPage | undefined {
  return exchange.location.scope.settings(errorPages).pages?.find(({ statuses }) => statuses.includes(status));
}

function statusOnWire(status: number): number {
  return status in BAD_REQUESTS ? 400 : status;
}

function builtInPage(exchange: Exchange, status: number): Reply {
  exchange.errorStatus = statusOnWire(status);
  exchange.pendingHeaders = exchange.pendingHeaders?.filter(([name]) => name.toLowerCase() !== "content-type");
  const shown = status === UNKNOWN_HOST ? 404 : exchange.errorStatus;
  const reason = PAGE_TITLES[status] ?? reasonPhrase(shown);
  if (status < 300 || status === 304 || reason === "") return new Reply(exchange.errorStatus);

  const heading = `${shown} ${reason}`;
  const detail = BAD_REQUESTS[status];
  const isPadded = status >= 400 && exchange.location.scope.settings(errorPages).msie_padding &&
    HIDES_SHORT_PAGES.test(exchange.request.header("user-agent") ?? "");
  const lines = [
    "<html>",
    `<head><title>${detail ? `400 ${detail}` : heading}</title></head>`,
    "<body>",
    `<center><h1>${heading}</h1></center>`,
    ...detail ? [`<center>${detail}</center>`] : [],
    `<hr><center>${exchange.location.identity.serverHeader}</center>`,
    "</body>",
    "</html>",
    isPadded ? PADDING : "",
  ];
  const reply = new Reply(exchange.errorStatus, fromByteString(lines.join("\r\n")));
  reply.type = "text/html";
  return reply;
}

/** Answers with a status: by the `error_page` for it, or else with the built-in page. */
export function answerStatus(exchange: Exchange, status: number): Outcome {
  const { pages, recursive_error_pages } = exchange.location.scope.settings(errorPages);
  if (!pages || exchange.isOnErrorPage || exchange.isInRedirectCycle) return builtInPage(exchange, status);
  exchange.isOnErrorPage = !recursive_error_pages;
  const page = findErrorPage(exchange, status);
  if (!page) return builtInPage(exchange, status);

  exchange.errorStatus = page.answersWith ?? statusOnWire(status);
  const target = page.target.render(exchange);
  exchange.trace?.sentToErrorPage(page.directive, status, target);
  if (target[0] === "/" && exchange.method !== "HEAD") exchange.method = "GET";
  if (target[0] === "/" || target[0] === "@") return exchange.redirectToTarget(target);
  return builtInPage(
    exchange,
    exchange.redirect(isRedirect(page.answersWith ?? 0) ? exchange.errorStatus : 302, target),
  );
}
