/** In nginx's wording, which for some is older than the standard's. */
const REASONS: Record<number, string> = {
  200: "OK",
  201: "Created",
  202: "Accepted",
  204: "No Content",
  206: "Partial Content",
  301: "Moved Permanently",
  302: "Moved Temporarily",
  303: "See Other",
  304: "Not Modified",
  307: "Temporary Redirect",
  308: "Permanent Redirect",
  400: "Bad Request",
  401: "Unauthorized",
  402: "Payment Required",
  403: "Forbidden",
  404: "Not Found",
  405: "Not Allowed",
  406: "Not Acceptable",
  408: "Request Time-out",
  409: "Conflict",
  410: "Gone",
  411: "Length Required",
  412: "Precondition Failed",
  413: "Request Entity Too Large",
  414: "Request-URI Too Large",
  415: "Unsupported Media Type",
  416: "Requested Range Not Satisfiable",
  421: "Misdirected Request",
  429: "Too Many Requests",
  500: "Internal Server Error",
  501: "Not Implemented",
  502: "Bad Gateway",
  503: "Service Temporarily Unavailable",
  504: "Gateway Time-out",
  505: "HTTP Version Not Supported",
  507: "Insufficient Storage",
};

/** nginx's own codes. They reach logs and `error_page`, but never the client. */
export const CLOSE_WITHOUT_ANSWER = 444;
export const HEADER_TOO_LARGE = 494;
export const CLIENT_LEFT = 499;

export function reasonPhrase(status: number): string {
  return REASONS[status] ?? "";
}

export function isRedirect(status: number): boolean {
  return status === 301 || status === 302 || status === 303 || status === 307 || status === 308;
}

export function forbidsBody(status: number): boolean {
  return status === 204 || status === 304 || status < 200;
}

/** Ends a request with `status`. The message is for the error log, never for the client. */
export class HttpError extends Error {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

export function bodyTooLarge(size: number): HttpError {
  return new HttpError(413, `client intended to send too large body: ${size} bytes or more`);
}
