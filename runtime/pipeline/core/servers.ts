import { hostname as machineName } from "node:os";
import { lowerAscii } from "../../common/bytes.ts";
import { STARTED_AS_ROOT } from "../../common/started_as_root.ts";
import type { Pattern } from "../../config/pcre.ts";
import type { Position } from "../../config/tree.ts";
import type { Load } from "../load.ts";
import { between, block, defineModule, many, type Place } from "../module.ts";
import type { Scope } from "../scope.ts";
import { ANY_IPV4, type Listen, readListen } from "./listen.ts";

export interface ServerName {
  text: string;
  pattern?: Pattern;
  position: Position;
}

function readName(name: string, { directive: position, load }: Place): ServerName {
  // Hosts are matched in lower case, so a pattern with capitals could otherwise never match.
  if (name[0] === "~") return { text: name, pattern: load.pattern(name.slice(1), /[A-Z]/.test(name)), position };
  return { text: lowerAscii(name === "$hostname" ? machineName() : name), position };
}

function narrowedBlocks(): Map<string, Scope> {
  return new Map();
}

/** What only the http block can hold, such as a zone or a policy's declaration, always reaches a server. */
function readServer(place: Place): Scope {
  const { directive, scope, load } = place;
  const names = directive.block?.find(({ name }) => name === "bext_inherit_only")?.args;
  if (!names) return load.readBlock(place, "server");
  const source = names.map((name) => name.split("*").map(RegExp.escape).join(".*")).join("|");
  const [known, inherited] = [load.shared(narrowedBlocks), new RegExp(`^(?:${source})$`)];
  const http = known.get(source) ??
    scope.narrowed((name, { contexts }) => !contexts.includes("server") || inherited.test(name));
  known.set(source, http);
  return load.readBlock({ ...place, scope: http }, "server");
}

/** Which server block answers on which address and to which names. */
export const servers = defineModule({
  name: "servers",
  directives: {
    http: { contexts: ["main"], args: block(0, 0, (_, at) => at.load.readBlock(at, "http")), inherit: "never" },
    server: {
      contexts: ["http"],
      args: block(0, 0, (_, at) => readServer(at)),
      collect: "servers",
      inherit: "never",
    },
    listen: {
      contexts: ["server"],
      args: between(1, Infinity, readListen),
      collect: "listens",
      approximated:
        "Socket tuning other than `backlog` has no effect. `[::]` also occupies the IPv4 port. A `quic` listener is skipped.",
    },
    server_name: { contexts: ["server"], args: many(readName), collect: "names" },
    bext_inherit_only: { contexts: ["server"], args: many((name) => name), inherit: "never" },
  },
  variables: { server_name: ({ server }) => server.name },
});

export function serversOf(load: Load): Scope[] {
  return load.main.settings(servers).http?.settings(servers).servers ?? [];
}

export function listensOf(server: Scope): Listen[] {
  const port = STARTED_AS_ROOT ? 80 : 8000;
  return server.settings(servers).listens?.flat() ??
    [{ hostname: ANY_IPV4, port, position: server.directive }];
}

export function namesOf(server: Scope): ServerName[] {
  return server.settings(servers).names?.flat() ?? [{ text: "", position: server.directive }];
}
