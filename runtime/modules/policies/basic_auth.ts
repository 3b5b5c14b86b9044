import { ignore, type MaybePromise } from "../../common/async.ts";
import { asUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { plainText } from "../../config/text_file.ts";
import { InvalidValue } from "../../config/tree.ts";
import { invalid } from "../../config/values.ts";
import { checkPassword, isKnownHash, type PasswordVerdict } from "../../passwords/check.ts";
import { parseUsers, type Users } from "../../passwords/user_file.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { perSettings } from "../../pipeline/load.ts";
import { ANY_BLOCK, between, defineModule, one, type Place } from "../../pipeline/module.ts";
import { noteFailedSignIn, reserveHeaders, signIn, untilPassed } from "../../pipeline/visitor.ts";
import { pathOf } from "../ssl/files.ts";
import { challenge } from "./challenge.ts";
import { credentialsOf } from "./credentials.ts";

const NOT_A_HASH = "has no hash that bext knows; make one with htpasswd -nB NAME";

/** As the value of WWW-Authenticate. */
function readRealm(realm: string, { load }: Place): string | undefined {
  if (realm === "off") return undefined;
  if (/[\x00-\x1f\x7f]/.test(realm)) invalid(realm, "a realm of one line");
  reserveHeaders(load, []);
  return `Basic realm="${realm.replace(/["\\]/g, "\\$&")}", charset="UTF-8"`;
}

function readUser([name, hash]: string[]): () => Users {
  if (!/^[^:]+$/.test(name)) invalid(name, 'a user\'s name without ":"');
  if (!isKnownHash(hash)) throw new InvalidValue(`the user "${name}" ${NOT_A_HASH}`);
  const users = new Map([[name, hash]]);
  return () => users;
}

const usersIn = perSettings((content: Uint8Array): Users => parseUsers(plainText(content)));

/** A later change is taken as it is: refusing it would leave a removed user in. */
function readUserFile(name: string, { load }: Place): () => Users {
  const file = pathOf(load, name);
  const contents = load.followFiles([file], ignore);
  const users = (): Users => usersIn(contents()[0]);
  // A worker may start long after the load, and get a later state of the file.
  if (load.host.generation !== undefined) return users;
  plainText(contents()[0]).split("\n").forEach((line, index) => {
    if (/^\s*(#|$)/.test(line)) return;
    const [[user, hash] = []] = parseUsers(line);
    if (hash !== undefined && isKnownHash(hash)) return;
    const cause = user === undefined ? "expected NAME:HASH" : `the user "${asUtf8(user)}" ${NOT_A_HASH}`;
    load.complain({ file, line: index + 1 }, cause);
  });
  if (users().size === 0) throw new InvalidValue(`"${encodeUtf8(file)}" holds no user; add one with htpasswd -B`);
  return users;
}

function authenticate(exchange: Exchange, realm: string, lists: readonly Users[]): MaybePromise<"allow" | number> {
  const credentials = credentialsOf(exchange);
  if (!credentials) return challenge(exchange, realm);
  const { user, password } = credentials;
  const stored = lists.find((users) => users.has(user))?.get(user);
  const conclude = (verdict: PasswordVerdict): "allow" | number => {
    if (verdict === "busy") return exchange.fail(503, "too many passwords are waiting to be checked");
    if (verdict === "right" && stored !== undefined) {
      signIn(exchange, user);
      return "allow";
    }
    noteFailedSignIn(exchange);
    const why = stored === undefined ? " was not found" : ": password mismatch";
    return exchange.fail(challenge(exchange, realm), `user ${JSON.stringify(user)}${why}`);
  };
  // An unknown name takes as long as a known one, so that the time does not tell which names exist.
  const verdict = checkPassword(password, stored ?? lists[0].values().next().value ?? "");
  return verdict instanceof Promise ? verdict.then(conclude) : conclude(verdict);
}

/** Like `auth_basic`, but its users are checked at load, backends learn the name, and answers are not cached. */
export const basicAuth = defineModule({
  name: "bext auth",
  directives: {
    bext_auth: { contexts: ANY_BLOCK, args: one(readRealm) },
    bext_auth_user: { contexts: ANY_BLOCK, args: between(2, 2, readUser), collect: "sources" },
    bext_auth_user_file: { contexts: ANY_BLOCK, args: one(readUserFile), collect: "sources" },
  },
  authenticates: ({ bext_auth }) => bext_auth !== undefined,
  access: ({ bext_auth: realm, sources }) => {
    if (realm === undefined) return;
    if (!sources) throw new InvalidValue('"bext_auth" has no users; add "bext_auth_user" or "bext_auth_user_file"');
    return untilPassed((exchange) => authenticate(exchange, realm, sources.map((users) => users())));
  },
});
