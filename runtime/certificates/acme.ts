/** Orders a certificate from an ACME authority, and proves the names by HTTP-01. */
import { Agent } from "node:https";
import { join } from "node:path";
import acme from "acme-client";
import { locks } from "../cache/locks.ts";
import { messageOf } from "../common/errors.ts";
import { readOrCreate } from "./files.ts";
import { type CertificateRequest, Unavailable } from "./issuer.ts";
import { retryAfter } from "./schedule.ts";

export interface AcmeSettings {
  directory: string;
  /** Email addresses. */
  contacts: readonly string[];
  /** PEM text that replaces the usual roots, for the connection to the directory. */
  trusted?: string;
}

/** The part of a client that sends its requests, which the library's types leave out. */
interface Transport {
  request(url: string, method: string, options?: object): Promise<{
    status: number;
    headers: Record<string, string | undefined>;
    data?: { detail?: string };
  }>;
}

const TIMEOUT_MS = 30_000;
const MAX_ANSWER_BYTES = 1024 * 1024;
/** About three minutes of asking whether the authority has decided. */
const POLLING = { backoffAttempts: 40, backoffMin: 250, backoffMax: 5000 };

// The library's own retries would wait out any Retry-After in memory, and lose the cause of a failed connection.
acme.axios.interceptors.request.clear();
acme.axios.interceptors.response.clear();

/** The library has one set of options for all clients, but each directory has its own roots. */
function configureTransport(client: acme.Client, { trusted }: AcmeSettings): void {
  const transport = (client as unknown as { http: Transport }).http;
  const send = transport.request.bind(transport);
  const own = { httpsAgent: new Agent({ ca: trusted }), maxContentLength: MAX_ANSWER_BYTES };
  transport.request = async (url, method, options) => {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const answer = await send(url, method, { ...options, ...own, signal }).catch((error) => {
      const cause = signal.aborted ? `no answer in ${TIMEOUT_MS / 1000} s` : messageOf(error) || error.code;
      throw new Unavailable(`cannot reach ${url} (${cause})`);
    });
    const { status, headers, data } = answer;
    if (status !== 429 && status < 500) return answer;
    const wait = retryAfter(headers["retry-after"] ?? "", Date.now());
    throw new Unavailable(`${url} answered ${status}${data?.detail ? `: ${data.detail}` : ""}`, wait);
  };
}

async function newKey(): Promise<string> {
  return (await acme.crypto.createPrivateEcdsaKey()).toString();
}

async function signIn(settings: AcmeSettings, folder: string): Promise<acme.Client> {
  const accountKey = await readOrCreate(join(folder, "account.key"), newKey);
  const client = new acme.Client({ directoryUrl: settings.directory, accountKey, ...POLLING });
  configureTransport(client, settings);
  const contact = settings.contacts.map((address) => `mailto:${address}`);
  // Two orders that register one key at the same moment could get an account each.
  await locks.request(`account ${folder}`, {}, () => client.createAccount({ termsOfServiceAgreed: true, contact }));
  return client;
}

async function proveNames(
  client: acme.Client,
  order: acme.Order,
  key: string,
  request: CertificateRequest,
): Promise<void> {
  const open = (await client.getAuthorizations(order)).filter(({ status }) => status !== "valid");
  const proofs = await Promise.all(open.map(async ({ identifier: { value: name }, challenges }) => {
    const challenge = challenges.find(({ type }) => type === "http-01");
    if (!challenge) throw new Error(`the authority offers no HTTP-01 challenge for ${name}`);
    return { name, challenge, answer: await client.getChallengeKeyAuthorization(challenge) };
  }));
  const challenges = proofs.map(({ name, challenge: { token }, answer }) => ({ name, token, answer }));
  await request.saveOrder({ url: order.url, key, challenges });
  for (const { challenge } of proofs) if (challenge.status === "pending") await client.completeChallenge(challenge);
  for (const { name, challenge } of proofs) {
    await client.waitForValidStatus(challenge).catch((error) => {
      throw error instanceof Unavailable ? error : new Error(`${name} could not be validated: ${messageOf(error)}`);
    });
  }
}

export async function orderCertificate(settings: AcmeSettings, request: CertificateRequest): Promise<string> {
  const { names, unfinished } = request;
  const client = await signIn(settings, request.folder);
  const key = unfinished?.key ?? await newKey();
  let order = unfinished
    ? await client.getOrder({ url: unfinished.url } as acme.Order)
    : await client.createOrder({ identifiers: names.map((value) => ({ type: "dns", value })) });
  if (!unfinished) await request.saveOrder({ url: order.url, key, challenges: [] });
  // An invalid order's challenges tell why it is so.
  if (order.status === "pending" || order.status === "invalid") {
    await proveNames(client, order, key, request);
    order = { ...await client.waitForValidStatus(order), url: order.url };
  }
  await request.saveOrder({ url: order.url, key, challenges: [] });
  if (order.status === "ready") {
    const [, signingRequest] = await acme.crypto.createCsr({ altNames: [...names] }, key);
    order = await client.finalizeOrder(order, signingRequest);
  }
  return `${key}\n${await client.getCertificate(order)}`;
}
