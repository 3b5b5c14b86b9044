import assert from "node:assert/strict";
import { inLatin1, loadProject, savedForms } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { writeToml } from "../support/sites.ts";
import { hashOf, keyHashOf, route, site, STAFF } from "./support.ts";

const FILES = {
  "www/index.html": "",
  "empty": "# nothing yet\n",
  "bad.list": "10.0.0.1\n\n10.0.0.300\n",
  "bad.users": `ann:${hashOf("x")}\nbob:secret\n`,
};

const using = (names, more = "") => site("a.test", `root = "www"\npolicies = [${names}]\n${more}`);
const policy = (type, rest = "") => `[policies.p]\ntype = "${type}"\n${rest}\n${using('"p"')}`;
const other = (type, rest) => `[policies.q]\ntype = "${type}"\n${rest}\n`;

/** The line that is marked with "#!" is the one to blame, unless the message names another file. */
const MISTAKES = [
  [`${STAFF}\n${using('"staf"').replace('"staf"]', "$& #!")}`, /no policy "staf".*"staff"/],
  [site("a.test", 'root = "www"\npolicies = ["constructor"] #!'), /no policy "constructor"/],
  [`${STAFF}\n${using('"staff"', route("/a", 'policies = ["nope"] #!'))}`, /no policy "nope"/],
  [`${STAFF}\n${using('"staff"', route("/a", 'without_policies = ["nope"] #!'))}`, /no policy "nope"/],
  [`${STAFF}\n${using('"staff"', route("/a", "policies = [] #!"))}`, /use without_policies/],
  [`${STAFF}\n${using('"staff"', route("/a", 'policy = ["staff"] #!'))}`, /unknown key/],
  [`${STAFF}\n${using('"staff"', 'without_policies = ["staff"] #!')}`, /move this to a route/],
  [`${STAFF}\npolicies = ["staff"] #!`, /unknown key/],
  [`[policies.p] #!\n${using('"p"')}`, /type is one of .*"basic_auth"/],
  [`[policies.p]\ntype = "basic" #!\n${using('"p"')}`, /type is one of/],
  [`[policies.p] #!\ntype = "addresses"\n${using('"p"')}`, /has no address/],
  [policy("addresses", 'deny = ["10.0.0.1"]\nalow = ["10.0.0.2"] #!'), /unknown key.*alow.*"allow"/],
  [policy("addresses", "allow = [] #!"), /allow/],
  [policy("addresses", 'allow = ["all"] #!'), /invalid value "all"/],
  [policy("addresses", 'allow = ["10.0.0.0/33"] #!'), /invalid value/],
  [policy("addresses", 'deny = ["10.0.0.1"]\nallow_file = "empty" #!'), /holds no address/],
  [policy("addresses", 'deny_file = "gone" #!'), /cannot read/],
  [policy("addresses", 'deny_file = "bad.list"'), /bad\.list:3: invalid value "10.0.0.300"/],
  [`[policies.p] #!\ntype = "basic_auth"\nusers = {}\n${using('"p"')}`, /has no users/],
  [policy("basic_auth", 'users = { ann = "opensesame123" } #!'), /^(?!.*opensesame).*"ann" has no hash/],
  [policy("basic_auth", `users = { ann = "${hashOf("x")}" }\nrealm = "off" #!`), /other than "off"/],
  [policy("basic_auth", 'file = "gone" #!'), /cannot read/],
  [policy("basic_auth", 'file = "www" #!'), /cannot read/],
  [policy("basic_auth", 'file = "empty" #!'), /holds no user/],
  [policy("basic_auth", 'file = "bad.users"'), /bad\.users:2: the user "bob" has no hash/],
  [`${other("basic_auth", 'file = "gone" #!')}${site("a.test", 'root = "www"')}`, /cannot read/],
  [policy("api_key", "keys = {} #!"), /has no keys/],
  [policy("api_key", 'keys = { a = "" } #!'), /16 or more/],
  [policy("api_key", 'keys = { a = "sha256:0123456789abcdef" } #!'), /64 hex/],
  [policy("api_key", `keys = { a = "${keyHashOf("k")}", b = "${keyHashOf("k")}" } #!`), /same key/],
  [policy("rate_limit", 'rate = "0/s" #!'), /such as "10\/s"/],
  [policy("rate_limit", 'rate = "1/s"\nkey = "ip" #!'), /"address", "user"/],
  [policy("rate_limit", 'rate = "1/s"\nstatus = 200 #!'), /status/],
  [policy("rate_limit", 'rate = "1/s"\nmemory = "1k" #!'), /from 32k/],
  [policy("size_limit", "max_body = 0 #!"), /at least 1 byte/],
  [policy("shield", 'allow = ["office"] #!'), /invalid value "office"/],
  [policy("shield", "ban = 0 #!"), /above zero/],
  [policy("client_certificate", 'ca = "empty"').replace('["p"]', "$& #!"), /needs HTTPS/],
  [
    policy("upstream_certificate", 'certificate = "empty"\nkey = "empty"') + route("/a", 'proxy = "127.0.0.1:1" #!'),
    /over plain HTTP/,
  ],
  [
    `${STAFF}\n${other("basic_auth", 'file = "empty"')}${site("a.test", 'root = "www"\npolicies = ["staff", "q"] #!')}`,
    /both of type "basic_auth"/,
  ],
  [
    `${STAFF}\n${other("api_key", `header = "Authorization"\nkeys = { a = "${keyHashOf("k")}" }`)}` +
    using('"staff"', route("/a", 'policies = ["q"] #!')),
    /both read the Authorization header/,
  ],
];

test("a mistake in a policy stops the load, with its file and line", async () => {
  await using sandbox = new Sandbox(FILES);
  const wrong = [];
  for (const [toml, cause] of MISTAKES) {
    writeToml(sandbox, toml, 8080);
    const message = await loadProject(sandbox.dir).then(() => "it loaded", (error) => error.message);
    const line = toml.split("\n").findIndex((text) => text.endsWith("#!")) + 1;
    const isPlaced = line === 0 || message.includes(`bext.config.toml:${line}: `);
    if (!cause.test(message) || !isPlaced) wrong.push(`${cause} on line ${line}: ${message}`);
  }
  assert.deepEqual(wrong, []);
});

test("lists of addresses and users load however they were saved", async () => {
  await using sandbox = new Sandbox(FILES);
  for (
    const [keys, text] of [
      ['type = "addresses"\nallow_file = "list"', "10.0.0.1 # café\n::1\n"],
      ['type = "basic_auth"\nfile = "list"', `zoé:${hashOf("x")}\n# staff\nbob:${hashOf("y")}\n`],
    ]
  ) {
    writeToml(sandbox, `[policies.p]\n${keys}\n${using('"p"')}`, 8080);
    for (const list of [...savedForms(text), inLatin1(text)]) {
      sandbox.write({ list });
      await assert.doesNotReject(loadProject(sandbox.dir));
    }
  }
});
