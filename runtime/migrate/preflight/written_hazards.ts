/** Hazards that show in one block and what it inherits. */
import type { Directive } from "../../config/tree.ts";
import type { Block } from "./block.ts";
import type { Finding } from "./findings.ts";

/** `takesAnyHost` holds for the default server of an address. */
type Hazard = (block: Block, takesAnyHost: boolean) => Iterable<Finding>;

const DECODED_URI = /\$(?:(?:document_)?uri\b|\{(?:document_)?uri\})/;
/** A group such as `([^/]+)`, which unlike `(.+)` also takes a line break. */
const TAKES_LINE_BREAKS = /\((?!\?[:=!])[^()]*\[\^(?![^\]]*\\[sn])[^\]]*\][*+]/;
const FROM_CLIENT = /\$\{?(http_\w+|arg_\w+|cookie_\w+|args|query_string)\b/;
/** Directives of which a block inherits none once it has one, and the pass that they matter to. */
const LISTS = [["add_header", ""], ["proxy_set_header", "proxy_pass"], ["fastcgi_param", "fastcgi_pass"]];
const NAMES_SHOWN = 6;

const aliasTraversal: Hazard = function* (block) {
  const { prefix } = block;
  if (!prefix || prefix.endsWith("/") || block.isInternal || block.own("return").length > 0) return;
  for (const at of block.own("alias", "proxy_pass")) {
    const isAlias = at.name === "alias";
    if (!(isAlias ? /.\/$/ : /^https?:\/\/(?!unix:)[^/$]+\/[^$]+\/$/).test(at.args[0])) continue;
    const above = isAlias ? `the folder above ${at.args[0]}. bext refuses it, but nginx does not` : "the path above";
    yield {
      check: "alias-traversal",
      at,
      cause: `A request for ${prefix}../ reaches ${above}${isAlias ? "" : " the one that is passed to"}.`,
      mend: `End the location with a slash too: "location ${prefix}/".`,
    };
  }
};

const droppedLists: Hazard = function* (block) {
  for (const [name, pass] of LISTS) {
    const own = block.own(name);
    if (own.length === 0) continue;
    const kept = new Set(own.map(({ args }) => args[0].toLowerCase()));
    const lost = block.parent?.inForce(name).map(({ args }) => args[0]).filter((key) => !kept.has(key.toLowerCase()));
    if (!lost?.length) continue;
    const uses = (inner: Block): boolean => inner.own(pass).length > 0 && inner.inForce(name)[0] === own[0];
    if (pass && !block.all().some(uses)) continue;
    const names = [...new Set(lost)];
    yield {
      check: "dropped-headers",
      at: own[0],
      cause: `A block with its own "${name}" inherits none, so this one loses ` +
        `${names.slice(0, NAMES_SHOWN).join(", ")}${names.length > NAMES_SHOWN ? " and more" : ""}.`,
      mend: `Repeat the outer "${name}" lines here, best by including one file in both places.`,
    };
  }
};

/** The argument that goes into a header or a request line as it is. */
function headerTextOf({ name, args }: Directive): string | undefined {
  if (name === "return") return /^30[12378]$/.test(args[0]) ? args[1] : args.length === 1 ? args[0] : undefined;
  if (name !== "rewrite") return name === "proxy_pass" ? args[0] : args[1];
  const redirects = /^(https?:\/\/|\$scheme)/.test(args[1]) || /^(redirect|permanent)$/.test(args[2]);
  return redirects ? args[1] : undefined;
}

const headerInjection: Hazard = function* (block) {
  const { modifier = "", text: pattern = "" } = block.location?.selector ?? {};
  const isRegex = modifier[0] === "~";
  // A pattern that spells out the whole path leaves no room for a line break.
  const isClosed = isRegex && /^\^.*\$$/.test(pattern) && !/\[\^|\\[sSWD]/.test(pattern);
  if (modifier === "=" || isClosed || block.isInternal) return;
  for (const at of block.own("return", "rewrite", "proxy_pass", "add_header", "proxy_set_header")) {
    const text = headerTextOf(at) ?? "";
    // `rewrite` escapes its captures, and an `if` may have captured something else.
    const mayCapture = isRegex && at.name !== "rewrite" && block.selector && TAKES_LINE_BREAKS.test(pattern);
    const isAnchored = at.name === "rewrite" && /^\^.*\$$/.test(at.args[0]) && !at.args[0].includes("[^");
    const variable = (isAnchored ? undefined : DECODED_URI.exec(text)?.[0]) ?? (mayCapture && /\$\d/.exec(text)?.[0]);
    if (!variable) continue;
    yield {
      check: "header-injection",
      at,
      cause: `${variable} is decoded, so under nginx %0d%0a in a URL becomes a line break in what "${at.name}" sends.`,
      mend: /\d/.test(variable) ? 'Keep line breaks out of the group, as in "[^/\\s]".' : "Use $request_uri instead.",
    };
  }
};

const openProxy: Hazard = function* (block, takesAnyHost) {
  if (block.isInternal || block.guards.length > 0) return;
  for (const at of block.own("proxy_pass")) {
    const url = at.args[0].replace(/\$\{?(\w+)\}?/g, (all, name) => {
      const sets = block.inForce("set").filter(({ args }) => args[0] === `$${name}`);
      return sets.length === 1 ? sets[0].args[1] ?? all : all;
    });
    const server = url.replace(/^[^/]*:\/\//, "").split(/\/|\$\{?(?:request_uri|uri|is_args)\b/)[0];
    const takesAnything = /\((\.|\[\^[^\]]*\])[*+]\??\)/.test(block.selector?.text ?? "") && /^\$\d/.test(server);
    const isHost = takesAnyHost && /^\$\{?host\}?(:|$)/.test(server);
    const variable = FROM_CLIENT.exec(server)?.[0] ?? (isHost ? "$host" : takesAnything && server.slice(0, 2));
    if (!variable || isTested(block, variable)) continue;
    yield {
      check: "open-proxy",
      at,
      cause: `The client chooses ${variable}, and with it the server to connect to, also one in the private network.`,
      mend: 'Name the backend outright, or choose it with a "map" of the known values.',
    };
  }
};

/** Whether an `if` looks at the variable, which is taken to be a check of it. */
function isTested(block: Block | undefined, variable: string): boolean {
  if (!block) return false;
  const tests = [block.directive, ...block.own("if")].filter(({ name }) => name === "if");
  return tests.some(({ args }) => args.length > 2 && args.join(" ").includes(`${variable} `)) ||
    isTested(block.parent, variable);
}

const returnBeforeAccess: Hazard = function* (block) {
  const [at] = block.own("return");
  const guard = block.guards.find((rule) => block.own(rule.name).includes(rule));
  const discloses = at && (/^2\d\d$/.test(at.args[0]) || (block.selector && !/^[45]\d\d$/.test(at.args[0])));
  if (!guard || !discloses) return;
  yield {
    check: "return-before-access",
    at,
    cause:
      `"return" answers before "${guard.name}" is looked at, wherever in the block it stands, so anyone gets this answer.`,
    mend: 'Move the "return" into a named location, and reach that with "try_files /nonexistent @name;".',
  };
};

const authWithoutUsers: Hazard = function* (block) {
  const [at] = block.inForce("auth_basic");
  if (!at || at.args[0] === "off" || block.inForce("auth_basic_user_file").length > 0) return;
  const isCovered = !block.selector && block.all().some(({ prefix }) => prefix === "/");
  if (isCovered || block.directive.name === "if" || block.own("return").length > 0) return;
  yield {
    check: "auth-without-users",
    at,
    cause: '"auth_basic" has no "auth_basic_user_file", so everyone gets in without a password.',
    mend: 'Add "auth_basic_user_file" beside it.',
  };
};

const allowWithoutDeny: Hazard = function* (block) {
  const rules = block.inForce("allow", "deny");
  if (rules.length === 0 || rules.some(({ name, args }) => name === "deny" || args[0] === "all")) return;
  if (block.inForce("satisfy")[0]?.args[0] === "any" || block.guards.length > 0) return;
  if (block.all().some((inner) => inner.inForce("satisfy")[0]?.args[0] === "any")) return;
  yield {
    check: "allow-without-deny",
    at: rules[0],
    cause: 'An address that no rule matches is let in, so "allow" alone keeps nobody out.',
    mend: 'End the list with "deny all;".',
  };
};

const openDav: Hazard = function* (block) {
  const [at] = block.own("dav_methods");
  if (!at || at.args[0] === "off" || block.isInternal || block.all().some(({ guards }) => guards.length > 0)) return;
  if (block.inForce("if", "secure_link").length > 0 || block.inForce("ssl_verify_client")[0]?.args[0] === "on") return;
  yield {
    check: "open-dav",
    at,
    cause: '"dav_methods" lets files be changed, and no access rule says by whom.',
    mend: 'Add "limit_except GET { … }" with "auth_basic", or with "allow" and "deny all".',
  };
};

const spoofedAddress: Hazard = function* (block) {
  for (const at of block.inForce("set_real_ip_from").filter(({ args }) => args[0].endsWith("/0"))) {
    yield {
      check: "spoofed-address",
      at,
      cause: "Every client is trusted to say what its address is, which defeats allow lists and rate limits.",
      mend: "List only the addresses of your own proxies.",
    };
  }
};

const reflectedOrigin: Hazard = function* (block) {
  const header = (name: string): Directive | undefined =>
    block.inForce("add_header").find(({ args }) => args[0].toLowerCase() === `access-control-allow-${name}`);
  const at = header("origin");
  if (at?.args[1] !== "$http_origin" || header("credentials")?.args[1] !== "true") return;
  if (isTested(block, "$http_origin") || block.directive.name === "if") return;
  yield {
    check: "reflected-origin",
    at,
    cause: "Every origin is allowed with credentials, so any website can read these pages as a signed-in visitor.",
    mend: 'Let a "map" of $http_origin give the value, for known origins only.',
  };
};

export const WRITTEN_HAZARDS: readonly Hazard[] = [
  aliasTraversal,
  droppedLists,
  headerInjection,
  openProxy,
  returnBeforeAccess,
  authWithoutUsers,
  allowWithoutDeny,
  openDav,
  spoofedAddress,
  reflectedOrigin,
];
