import { Buffer } from "node:buffer";
import { createHash, timingSafeEqual } from "node:crypto";
import { InvalidValue } from "../../config/tree.ts";
import { invalid } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { ANY_BLOCK, between, defineModule, type Place } from "../../pipeline/module.ts";
import { noteFailedSignIn, reserveHeaders, signIn, untilPassed } from "../../pipeline/visitor.ts";
import { readOptions } from "../limits/zones.ts";
import { challenge } from "./challenge.ts";
import { concealer, concealInRequest, type KeyPlaces, keysIn, removeKeys } from "./key_places.ts";

const CLIENT_HEADER = "X-Bext-Client";

interface Client {
  name: string;
  digest: Buffer;
}

/** All that carry a key anywhere in the configuration. A key that is sent to the wrong address is no less secret. */
function parametersOf(): Set<string> {
  return new Set();
}

function concealerOf(load: Load): ((text: string) => string) | undefined {
  const parameters = load.shared(parametersOf);
  return parameters.size > 0 ? concealer(parameters) : undefined;
}

function readPlaces(words: string[], { load }: Place): KeyPlaces | undefined {
  if (words.join() === "off") return undefined;
  const options = readOptions(words, "header=NAME", "query=NAME");
  for (const name of options.values()) if (!/^[\w-]+$/.test(name)) invalid(name, "a name such as X-Api-Key or api_key");
  const parameter = options.get("query");
  if (parameter) load.shared(parametersOf).add(parameter);
  reserveHeaders(load, [CLIENT_HEADER]);
  return { header: options.get("header")?.toLowerCase(), parameter };
}

function readClient([name, hash]: string[]): Client {
  const hex = /^sha256:([\da-f]{64})$/i.exec(hash)?.[1];
  if (!hex) throw new InvalidValue(`the key of "${name}" must be given as "sha256:" and 64 hex digits`);
  return { name, digest: Buffer.from(hex, "hex") };
}

/** Takes as long whichever client it is, if any. */
function ownerOf(key: string, clients: readonly Client[]): Client | undefined {
  const digest = createHash("sha256").update(key, "latin1").digest();
  return clients.filter((client) => timingSafeEqual(client.digest, digest))[0];
}

/** Keys are taken out of the request, and needed again after an internal redirect. */
function takenKeys(): Map<KeyPlaces, string[]> {
  return new Map();
}

function authenticate(exchange: Exchange, places: KeyPlaces, clients: readonly Client[]): "allow" | number {
  const taken = exchange.note(takenKeys);
  const keys = taken.get(places) ?? keysIn(exchange, places);
  taken.set(places, keys);
  // With several, one request could make many guesses.
  const client = new Set(keys).size === 1 && keys[0] !== "" ? ownerOf(keys[0], clients) : undefined;
  if (keys.length > 0) removeKeys(exchange, places);
  if (client) {
    signIn(exchange, client.name, [[CLIENT_HEADER, client.name]]);
    return "allow";
  }
  const status = challenge(exchange, places.header === "authorization" ? "Bearer" : "ApiKey");
  if (keys.length === 0) return status;
  noteFailedSignIn(exchange);
  return exchange.fail(status, "client sent a wrong API key");
}

/** Whether the request has something where its block looks for a key. */
export function offersApiKey(exchange: Exchange): boolean {
  const places = exchange.location.scope.settings(apiKey).bext_api_auth;
  return places !== undefined && keysIn(exchange, places).length > 0;
}

/** Lets in the clients that send a known key. */
export const apiKey = defineModule({
  name: "bext api auth",
  directives: {
    bext_api_auth: { contexts: ANY_BLOCK, args: between(1, 2, readPlaces) },
    bext_api_key: { contexts: ANY_BLOCK, args: between(2, 2, readClient), collect: "clients" },
  },
  // The error log quotes the request line at any time.
  arrival(_, { load }) {
    const conceal = load.shared(concealerOf);
    return conceal && (({ request }) => void (request.line = conceal(request.line)));
  },
  authenticates: ({ bext_api_auth }) => bext_api_auth !== undefined,
  access: ({ bext_api_auth: places, clients }) => {
    if (!places) return;
    if (!clients) throw new InvalidValue('"bext_api_auth" has no keys; add "bext_api_key"');
    return untilPassed((exchange) => authenticate(exchange, places, clients));
  },
  log(_, { load }) {
    const conceal = load.shared(concealerOf);
    return conceal && ((exchange) => concealInRequest(exchange, conceal));
  },
});
