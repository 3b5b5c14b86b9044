/** Connects once to each backend that the configuration names, and sends nothing. */
import { constants } from "node:fs";
import { encodeUtf8 } from "../../common/bytes.ts";
import { messageOf, systemCause } from "../../common/errors.ts";
import { type Directive, InvalidValue } from "../../config/tree.ts";
import { USUAL_PORTS } from "../../modules/proxy/url.ts";
import { ANY_IPV4, ANY_IPV6 } from "../../pipeline/core/listen.ts";
import { listensOf } from "../../pipeline/core/servers.ts";
import type { Account } from "../../process/account.ts";
import { type UpstreamAddress, upstreamAddress } from "../../upstream/address.ts";
import { targetsOf } from "../list.ts";
import { isForbidden } from "./files.ts";
import type { Survey } from "./survey.ts";

const TIMEOUT_MS = 2000;
const AT_ONCE = 250;
const CHOSEN_LATER = "Backends that are chosen, or looked up, only when a request comes.";

interface Backend {
  address: UpstreamAddress;
  uses: { at: Directive; site: string }[];
}

/** An upstream's name, `host[:port]` or `unix:/path`. */
function serverIn(target: string): string {
  const rest = target.replace(/^[^/]*:\/\//, "");
  return (/^unix:[^:]+/i.exec(rest) ?? /^.*?(?=[/?]|\$\{?(?:request_uri|uri|is_args)\b|$)/s.exec(rest))?.[0] ?? rest;
}

/** Undefined for one that the load has refused. */
function addressOf(name: string, port: number): UpstreamAddress | undefined {
  try {
    return upstreamAddress(name, port);
  } catch (error) {
    if (!(error instanceof InvalidValue)) throw error;
  }
}

function backendsOf({ load, vhosts, findings }: Survey): Backend[] {
  const targets = load.shared(targetsOf);
  const backends = new Map<string, Backend>();
  const add = (address: UpstreamAddress | undefined, at: Directive, site: string): void => {
    if (!address) return;
    const backend = backends.get(address.name) ?? { address, uses: [] };
    backend.uses.push({ at, site });
    backends.set(address.name, backend);
  };
  for (const { blocks, server, site } of vhosts) {
    for (const pass of blocks.flatMap((block) => block.pass ?? [])) {
      for (const target of targets.valuesOf(pass.args[0], server.directive)) {
        const name = serverIn(target);
        const members = targets.membersOf(name);
        for (const member of members ?? []) {
          if (member.args.includes("resolve")) findings.unchecked.add(CHOSEN_LATER);
          else add(addressOf(member.args[0], USUAL_PORTS.http), member, site.id);
        }
        if (members) continue;
        const address = name.includes("$")
          ? undefined
          : addressOf(name, USUAL_PORTS[/^https:/i.test(target) ? "https" : "http"]);
        // With variables, a name goes to the `resolver`, whose answer may not be the system's.
        const isLate = pass.args[0].includes("$") && (!address || ("isNamed" in address && address.isNamed));
        if (isLate) findings.unchecked.add(CHOSEN_LATER);
        else add(address, pass, site.id);
      }
    }
  }
  return [...backends.values()];
}

/** Why it cannot be reached, if so. */
async function failureOf(address: UpstreamAddress): Promise<unknown> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const connecting = "path" in address
    ? Deno.connect({ transport: "unix", path: address.path })
    : Deno.connect({ hostname: address.hostname, port: address.port, signal });
  const late = new Error(`no answer within ${TIMEOUT_MS / 1000} s`);
  return await Promise.race([
    connecting.then((connection) => connection.close(), (error) => signal.aborted ? late : error),
    new Promise((resolve) => signal.addEventListener("abort", () => resolve(late))),
  ]);
}

/** A site may pass to another of the same configuration, which is there whenever that is served. */
function ownAddresses({ vhosts }: Survey): Set<string> {
  return new Set(
    vhosts.flatMap(({ scope }) => listensOf(scope)).flatMap(({ hostname, port }) => {
      if (port === 0) return hostname;
      const isLocal = [ANY_IPV4, ANY_IPV6, "127.0.0.1", "::1"].includes(hostname);
      return (isLocal ? ["127.0.0.1", "[::1]", "localhost"] : [hostname]).map((host) => `${host}:${port}`);
    }),
  );
}

export async function checkBackends(survey: Survey, account: Account | undefined): Promise<void> {
  const own = ownAddresses(survey);
  const backends = backendsOf(survey).filter(({ address }) => !own.has(address.name));
  const failures = new Map<Backend, unknown>();
  const queue = backends.values();
  await Promise.all(Array.from({ length: AT_ONCE }, async () => {
    for (const backend of queue) failures.set(backend, await failureOf(backend.address));
  }));
  for (const backend of backends) {
    const { address, uses } = backend;
    const failure = failures.get(backend);
    if (failure instanceof Deno.errors.PermissionDenied && Deno.uid() !== 0) {
      survey.findings.unchecked.add("Sockets that this user may not connect to: run as root.");
      continue;
    }
    let cause = `Nothing answers at ${address.name} (${encodeUtf8(systemCause(messageOf(failure)))}).`;
    let mend = "Start what should listen there, or correct the address.";
    if (!failure) {
      if (!account || !("path" in address) || !isForbidden(account, encodeUtf8(address.path), constants.O_WRONLY)) {
        continue;
      }
      cause = `The user ${account.name} may not connect to ${address.name}.`;
      mend = `Let ${account.name} write to the socket. In a PHP-FPM pool, set listen.owner and listen.group.`;
    }
    for (const { at, site } of uses) survey.findings.add({ check: "unreachable", at, cause, mend }, [site]);
  }
}
