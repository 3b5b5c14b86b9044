import { Buffer } from "node:buffer";
import { hostname } from "node:os";
import { type Changes, LIMITS, MACHINE_NAME, MACHINE_PATH, MACHINE_STATE } from "../../admin/hub/protocol.ts";
import type { MachineState } from "../../admin/hub/protocol.ts";
import { type Answer, askListener } from "../../admin/request.ts";
import { systemCause, UserError } from "../../common/errors.ts";
import { printable } from "../../common/table.ts";
import { type Login, readLogins } from "./logins.ts";

const MAX_MESSAGE_LENGTH = 1000;

/** The hub goes by this only for an admin token, or to refuse a key that is another machine's. */
function queryFor({ machine, machineId }: Login): URLSearchParams {
  if (machine !== undefined) return new URLSearchParams({ machine });
  const id = machineId ?? readLogins()?.machineId;
  return new URLSearchParams(id ? { id, hostname: MACHINE_NAME.catch("machine").parse(hostname()) } : {});
}

function failureOf(cause: string): string {
  if (/wrong version number/.test(cause)) return "does not speak TLS; if it has none, write http://";
  return /cert|issuer/i.test(cause) ? `is not trusted (${cause}); see --certificate` : `does not answer (${cause})`;
}

function refusalOf({ status, json }: Answer, key: string): string {
  if (status >= 300 && status < 400) {
    return `answered with a redirect (${status}), which is not followed; give its own URL`;
  }
  if (status === 401) return "does not accept the key; it may have been revoked, or be for another hub";
  if (typeof json?.error !== "string") return `answered ${status}, and not as a bext hub does`;
  return `answered ${status}: ${json.error.replaceAll(key, "<hidden>").slice(0, MAX_MESSAGE_LENGTH)}`;
}

async function ask(login: Login, route: string, body?: object): Promise<MachineState> {
  const { url, key, certificate } = login;
  const fail = (what: string): never => {
    throw new UserError(`the hub at ${url} ${printable(what)}`);
  };
  const path = `${MACHINE_PATH}/${route}?${queryFor(login)}`;
  const answer = await askListener({ url: new URL(url), token: key, certificate }, path, body)
    .catch((error) => fail(failureOf(systemCause(error))));
  if (answer.status !== 200) fail(refusalOf(answer, key));
  return MACHINE_STATE.safeParse(answer.json).data ?? fail("did not answer as a bext hub does");
}

/** What the hub has of this machine. */
export function fetchState(login: Login): Promise<MachineState> {
  return ask(login, "machine");
}

/** The hub makes all of the changes, or none. */
export function sendChanges(login: Login, changes: Changes): Promise<MachineState> {
  if (changes.sites.length > LIMITS.sitesOfMachine || Buffer.byteLength(JSON.stringify(changes)) > LIMITS.uploadBytes) {
    const limits = `${LIMITS.sitesOfMachine} sites and ${LIMITS.bytesOfMachine} bytes`;
    throw new UserError(`that is too much for a hub, which keeps ${limits} for a machine; choose some with --only`);
  }
  return ask(login, "sync", changes);
}
