import { InvalidValue } from "../config/tree.ts";
import { duration, invalid, splitOption } from "../config/values.ts";
import { TOKEN } from "../http/header_names.ts";
import type { Header, Reply } from "../http/reply.ts";
import { type IncomingRequest } from "../http/request.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule } from "../pipeline/module.ts";

interface Cors {
  /** Undefined: any. */
  origins: ((origin: string) => boolean)[] | undefined;
  methods: string;
  /** Undefined: whichever are asked for. */
  headers: string | undefined;
  exposed: string;
  allowsCredentials: boolean;
  maxAgeSeconds: number;
}

const ORIGIN = /^([a-z][a-z\d+.-]*:\/\/)(\*\.)?((?:[\w-]+(?:\.[\w-]+)*|\[[\da-f:]+\])(?::\d+)?)$/;
const SUBDOMAINS = /^([\w-]+\.)+$/;

function readOrigin(written: string): (origin: string) => boolean {
  // Browsers leave the usual port out.
  const text = written.toLowerCase().replace(/^(https:.*):443$|^(http:.*):80$/, "$1$2");
  const [, scheme, wildcard, host] = ORIGIN.exec(text) ??
    invalid(written, 'an origin without a path, such as "https://example.com" or "https://*.example.com"');
  if (!wildcard) return (origin) => origin === text;
  return (origin) =>
    origin.startsWith(scheme) && origin.endsWith(host) && SUBDOMAINS.test(origin.slice(scheme.length, -host.length));
}

function readNames(list: string): string {
  const names = list.split(/[ ,]+/).filter(Boolean);
  return names.map((name) => TOKEN.test(name) ? name : invalid(name, "a name")).join(", ");
}

function readCors(args: string[]): Cors | undefined {
  if (args.length === 1 && args[0] === "off") return undefined;
  const origins: string[] = [];
  const cors: Omit<Cors, "origins"> = {
    methods: "GET, HEAD, POST, PUT, PATCH, DELETE",
    headers: undefined,
    exposed: "",
    allowsCredentials: false,
    maxAgeSeconds: 600,
  };
  for (const arg of args) {
    const [name, value] = splitOption(arg);
    if (arg === "credentials") cors.allowsCredentials = true;
    else if (name === "methods") cors.methods = readNames(value.toUpperCase());
    else if (name === "headers") cors.headers = value === "*" ? undefined : readNames(value);
    else if (name === "expose") cors.exposed = readNames(value);
    else if (name === "max_age") cors.maxAgeSeconds = Math.floor(duration(value) / 1000);
    else if (!arg.includes("=")) origins.push(arg);
    else invalid(arg, 'an origin, "credentials", "methods=", "headers=", "expose=" or "max_age="');
  }
  if (origins.length === 0) throw new InvalidValue('CORS needs origins; name those that may call, or "*"');
  if (cors.allowsCredentials && origins.includes("*")) {
    throw new InvalidValue('CORS with credentials and "*" would let any site act as your users; name the origins');
  }
  if (cors.allowsCredentials && `${cors.methods}${cors.exposed}`.includes("*")) {
    throw new InvalidValue('with credentials, browsers do not read "*" as a wildcard; name the methods and headers');
  }
  return { ...cors, origins: origins.includes("*") ? undefined : origins.map(readOrigin) };
}

function isPreflight(request: IncomingRequest): boolean {
  return request.method === "OPTIONS" && request.header("origin") !== undefined &&
    request.header("access-control-request-method") !== undefined;
}

/** The filter adds the headers. */
function answerPreflight({ request, parent, errorStatus }: Exchange): number | undefined {
  return !parent && errorStatus === 0 && isPreflight(request) ? 204 : undefined;
}

function varyBy(reply: Reply, name: string): void {
  const isListed = ([field, value]: Header): boolean =>
    field.toLowerCase() === "vary" && value.toLowerCase().split(/\s*,\s*/).includes(name.toLowerCase());
  if (!reply.headers.some(isListed)) reply.headers.push(["Vary", name]);
}

function addHeaders(cors: Cors, reply: Reply, request: IncomingRequest): void {
  const add = (name: string, value: string | undefined): void =>
    void (value && reply.headers.push([`Access-Control-${name}`, value]));
  // A backend's own would be doubled, or come from the cache with another client's origin.
  reply.removeHeadersStartingWith("access-control-");
  const origin = request.header("origin") ?? "";
  if (cors.origins) varyBy(reply, "Origin");
  if (cors.origins?.some((matches) => matches(origin)) === false) return;
  add("Allow-Origin", cors.origins ? origin : "*");
  if (cors.allowsCredentials) add("Allow-Credentials", "true");
  if (!isPreflight(request)) return add("Expose-Headers", cors.exposed);
  add("Allow-Methods", cors.methods);
  add("Allow-Headers", cors.headers ?? request.header("access-control-request-headers"));
  add("Max-Age", String(cors.maxAgeSeconds));
  if (cors.headers === undefined) varyBy(reply, "Access-Control-Request-Headers");
}

/** Lets pages of other origins call. A preflight has no credentials, so it is answered before any are asked for. */
export const cors = defineModule({
  name: "CORS",
  directives: { bext_cors: { contexts: ANY_BLOCK, args: between(1, Infinity, readCors) } },
  access: ({ bext_cors }) => bext_cors && answerPreflight,
  // Under "satisfy any", an allowed address ends the access checks early.
  afterAccess: ({ bext_cors }) => bext_cors && answerPreflight,
  filter: ({ bext_cors }) => bext_cors && ((reply, { request }) => addHeaders(bext_cors, reply, request)),
});
