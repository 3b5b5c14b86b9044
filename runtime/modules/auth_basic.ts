import { dirname } from "node:path";
import type { MaybePromise } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { checkPassword, type PasswordVerdict } from "../passwords/check.ts";
import { readUsers } from "../passwords/user_file.ts";
import { countClimbs } from "../pipeline/core/paths.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK_OR_LIMIT, defineModule, one, type Place } from "../pipeline/module.ts";
import { template } from "../pipeline/template.ts";
import { credentialsOf } from "./policies/credentials.ts";

/** Undefined if the request has made the path climb out of its folder. */
type UserFile = (exchange: Exchange) => string | undefined;

function readUserFile(source: string, place: Place): UserFile {
  const name = template(source, place);
  const folder = encodeUtf8(dirname(place.load.tree.file));
  return (exchange) => {
    const path = name.render(exchange);
    if (countClimbs(path) <= countClimbs(source)) return path[0] === "/" ? path : `${folder}/${path}`;
  };
}

function challenge(exchange: Exchange, realm: string): number {
  exchange.addPendingHeader("WWW-Authenticate", `Basic realm="${realm}"`);
  return 401;
}

/** The messages are nginx's, since fail2ban looks for them. */
function authenticate(exchange: Exchange, realm: string, userFile: UserFile): MaybePromise<"allow" | number> {
  const credentials = credentialsOf(exchange);
  if (!credentials) {
    exchange.log("info", "no user/password was provided for basic authentication");
    return challenge(exchange, realm);
  }
  const path = userFile(exchange);
  if (path === undefined) return exchange.fail(403, 'the request put ".." into the path of auth_basic_user_file');
  const users = readUsers(path);
  if ("cause" in users) {
    exchange.log(users.kind === "missing" ? "error" : "crit", `open() "${path}" failed (${users.cause})`);
    return users.kind === "missing" ? 403 : 500;
  }
  const { user, password } = credentials;
  const refuse = (why: string): number => exchange.fail(challenge(exchange, realm), `user "${user}"${why}`);
  const stored = users.get(user);
  if (stored === undefined) return refuse(` was not found in "${path}"`);

  const conclude = (verdict: PasswordVerdict): "allow" | number => {
    if (verdict === "right") return "allow";
    if (verdict === "busy") return exchange.fail(503, "too many passwords are waiting to be checked");
    if (verdict === "wrong") return refuse(": password mismatch");
    return refuse(` has a damaged or unsupported hash in "${path}"; set the password again with htpasswd -B`);
  };
  const verdict = checkPassword(password, stored);
  return verdict instanceof Promise ? verdict.then(conclude) : conclude(verdict);
}

/** Asks for a name and password from an htpasswd file. */
export const authBasic = defineModule({
  name: "auth_basic",
  directives: {
    auth_basic: { contexts: ANY_BLOCK_OR_LIMIT, args: one(template) },
    auth_basic_user_file: { contexts: ANY_BLOCK_OR_LIMIT, args: one(readUserFile) },
  },
  authenticates: ({ auth_basic: realm, auth_basic_user_file: userFile }) =>
    !!userFile && !!realm?.isConstant && realm.source !== "off",
  access: ({ auth_basic: realm, auth_basic_user_file: userFile }, scope) => {
    if (!realm || realm.source === "off") return;
    if (!userFile) {
      const place = scope.find("auth_basic") ?? scope.directive;
      return void scope.load.warn(place, '"auth_basic" asks nobody for a password here; add "auth_basic_user_file"');
    }
    return (exchange) => {
      const name = realm.render(exchange);
      return name === "off" ? undefined : authenticate(exchange, name, userFile);
    };
  },
});
