import assert from "node:assert/strict";
import { parse, stringify } from "smol-toml";
import { readProject } from "../../runtime/config/project.ts";
import { packTree, unpackTree } from "../../runtime/config/packed_tree.ts";
import { hideSecrets } from "../../runtime/config/secrets.ts";
import { linesOfKeys } from "../../runtime/config/toml/key_lines.ts";
import { inLatin1, savedForms } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { fc, forAll, madeOf } from "../support/property.ts";
import { Sandbox } from "../support/sandbox.ts";
import { assertRefused, compileToml, site } from "./support.ts";

/** Its own keys start on line 5. */
const rooted = (rest, name = "a") => site(name, `root = "."\n${rest}`);
const routed = (...routes) => rooted(`routes = [\n${routes.map((route) => `{ ${route} },`).join("\n")}\n]`);

function directivesNamed({ directives, block = directives }, wanted) {
  return (block ?? []).flatMap((inner) => inner.name === wanted ? [inner] : directivesNamed(inner, wanted));
}
const argsOf = (tree, name) => directivesNamed(tree, name).map(({ args }) => args.join(" "));

test("each mistake in a site is refused with its line and mend", async () => {
  await using sandbox = new Sandbox();
  const guards = Array.from({ length: 30 }, (_, index) => `regex = "a${index}", policies = ["p"]`);
  await assertRefused(sandbox, {
    '[sites]\nroot = "."': "1: sites: expected a list of tables; write its heading in [[double brackets]]",
    '\n[[sites]]\nroot = "."': "2: sites.0.domains: this key is missing",
    '[[sites]]\ndomains = [\n"a.test",\n"https://b.test"]': "4: sites.0.domains.1: expected a name such as",
    '[[sites]]\ndomains = ["a.test:8080"]': "2: sites.0.domains.0: expected a name such as",
    '[[sites]]\ndomains = ["*.a.test"]\nroot = "."': "2: a wildcard gets no automatic certificate",
    [rooted('client =\u00a0"a"')]: "5: not valid TOML: invalid value; this line has a curly quote or an unusual space",
    [site("a", 'root = ""')]: "4: sites.0.root: expected a path, but it is empty",
    [site("a", "")]: "1: this site has nothing to serve",
    [rooted("") + rooted("prxy = 1", "b")]: '10: unknown key "sites.1.prxy"; did you mean "proxy"?',
    [rooted("") + rooted("")]: '7: "a.test" on 127.0.0.1:8000 is taken by bext.config.toml:2',
    [rooted('proxy = "a:1"')]: "5: root and proxy cannot both serve",
    [rooted('include = "a"')]: '5: unknown key "sites.0.include"; it belongs at the top of the file',
    [rooted('[[sites.routes]]\npath = "/a"\nclient = "x"')]:
      '7: unknown key "sites.0.routes.0.client"; it belongs under [[sites]]',
    [rooted('https = { certificate = "a" }')]: '5: https needs both "certificate" and "key"',
    [rooted('https = { cert = "a" }')]: '5: unknown key "sites.0.https.cert"',
    [rooted('https = "yes"')]: "5: sites.0.https: expected boolean or table",
    [rooted('listen_https = "127.0.0.1:8000"')]: "5: 127.0.0.1:8000 takes plain HTTP",
    [rooted('client = "${BEXT_TEST_UNSET}"')]: "5: sites.0.client: the environment variable BEXT_TEST_UNSET is not set",
    [rooted('client = "${a b}"')]: '5: sites.0.client: "${" starts no variable',
    [routed('path = "/a"', 'path = "/a/"')]: "7: the route on line 6 covers the same requests",
    [routed('path = "/a"', 'root = "."')]: "7: a route needs one of path, exact and regex",
    [routed('path = "/a/*"')]: '6: sites.0.routes.0.path: expected a path such as "/admin", without "*"',
    [routed('path = "/a%20b"')]: "6: sites.0.routes.0.path: expected a plain path",
    [routed('path = "/a", strip_prefix = true')]: "6: strip_prefix needs one of root,",
    [routed('path = "/a", upstream = "b"')]: '6: there is no upstream "b"',
    [routed('path = "/a", app = "shop"')]: "6: shop has neither app/ nor public/",
    [routed('path = "/a", when = "b"')]: '6: there is no condition "b"',
    [`${routed('path = "/a", when = "b"')}[conditions.b]\nmethods = ["GET"]`]: "6: say what requests get that fail",
    [`${rooted("")}[conditions.b]`]: '6: the condition "b" tests nothing',
    [`${rooted("")}[conditions.b]\naddresses = [\n"10.0.0"]`]: '8: invalid value "10.0.0"',
    [`${rooted("")}[upstreams.b]\nservers = [{ address = "a:1", wieght = 2 }]`]:
      '7: unknown key "upstreams.b.servers.0.wieght"; did you mean "weight"?',
    [`${rooted("")}[policies.p]\ntype = "addresses"\nalow = []`]:
      '8: unknown key "policies.p.alow"; did you mean "allow"?',
    [`${rooted("")}[site]`]: "6: [site] is for a single project",
    [`${routed(...guards)}[policies.p]\ntype = "addresses"\nallow = ["::1"]`]: "5: these routes can apply together in",
  });
});

test("three lines ask for both ports and a certificate, and flags put sites on one plain port", async () => {
  await using sandbox = new Sandbox();
  const toml = '[[sites]]\ndomains = ["example.test"]\nroot = "www"';
  const { tree, sites } = await compileToml(sandbox, toml);
  assert.deepEqual(sites.bindings(true).map(({ hostname, port, isTls }) => [hostname, port, isTls]), [
    ["::", 80, false],
    ["::", 443, true],
  ]);
  assert.deepEqual([argsOf(tree, "bext_auto_https"), argsOf(tree, "http2")], [["on"], ["on"]]);
  assert.match(sites.load.warnings.join(), /:3: the folder \S+www does not exist/);

  const dev = await compileToml(sandbox, toml, { isDev: true });
  assert.deepEqual([argsOf(dev.tree, "listen"), argsOf(dev.tree, "bext_auto_https")], [[
    "127.0.0.1:3000 default_server",
  ], []]);
});

test("a key without effect is warned of, and uploads do not make a folder a framework's", async () => {
  await using sandbox = new Sandbox({ "up/artisan": "", "up/public/index.php": "" });
  const policy = '[policies.p]\ntype = "api_key"\nkeys.a = "0123456789abcdefgh"';
  const { tree } = await compileToml(
    sandbox,
    site("a", `root = "up"\ncache = true\nwritable = true\npolicies = ["p"]\n${policy}`),
  );
  assert.deepEqual(argsOf(tree, "root"), [sandbox.path("up")]);
  assert.match(tree.warnings.join(), /:5: cache has no effect here, where requests go to files/);
});

test("an upstream's keys become its directives", async () => {
  await using sandbox = new Sandbox({ password: "sesame" });
  const { tree } = await compileToml(
    sandbox,
    `sites = []
    [upstreams.a]
    servers = [{ address = "127.0.0.1:1", max_fails = 0, fail_timeout = 5, max_conns = 9, down = false, drain = true }]
    balance = "jump_hash"
    discover = [{ dns = "a.test", service = "http", weight = 2 }, { redis = "redis://127.0.0.1:1", password_file = "password" }]
    resolver = "127.0.0.1:1"
    health_check = [{ type = "tcp", fall = 1 }, { type = "fastcgi", path = "/ping", body = "a b" }]
    circuit_breaker = { status = false }
    drain = ["127.0.0.1:2"]
    max_servers = 8
    max_websockets = 7
    keepalive = 0
    keepalive_timeout = "5s"`,
  );
  assert.deepEqual(directivesNamed(tree, "upstream")[0].block.map(({ name, args }) => [name, ...args].join(" ")), [
    "bext_jump_hash",
    "server 127.0.0.1:1 max_fails=0 fail_timeout=5 max_conns=9 drain",
    "bext_discover dns a.test service=http weight=2",
    `bext_discover redis redis://127.0.0.1:1 password_file=${sandbox.path("password")}`,
    "bext_health_check tcp fall=1",
    "bext_health_check fastcgi body=a b uri=/ping",
    "bext_circuit_breaker status=off",
    "resolver 127.0.0.1:1",
    "bext_drain 127.0.0.1:2",
    "bext_max_servers 8",
    "bext_max_websockets 7",
    "keepalive_timeout 5s",
  ]);
});

test("what the environment gives is data, and is not shown", async () => {
  await using sandbox = new Sandbox();
  Deno.env.set("BEXT_TEST_WORD", 'q.z"${HOME}');
  Deno.env.set("BEXT_TEST_SHORT", "qz");
  Deno.env.set("BEXT_TEST_NUMBER", "3");
  const { tree } = await compileToml(
    sandbox,
    `server.workers = "\${BEXT_TEST_NUMBER}"
    conditions.a.headers.X-A = "\${BEXT_TEST_WORD}"
    ${
      rooted(
        'client = "$${a} ${BEXT_TEST_NUMBER}"\nroutes = [{ path = "/a", proxy = "https://${BEXT_TEST_SHORT}.test", proxy_verify = false }]',
      )
    }`,
  );
  assert.deepEqual([argsOf(tree, "worker_processes"), argsOf(tree, "bext_client")], [["3"], ["${a} 3"]]);
  assert.deepEqual(tree.secrets, ['q.z"${HOME}']);
  assert.match(JSON.stringify(tree.directives), /HOME/);
  assert.doesNotMatch(JSON.stringify(hideSecrets(unpackTree(packTree(tree))).directives), /HOME|qz/);
});

test("sites give the same tree however the file was saved, or the cause is named", async () => {
  await using sandbox = new Sandbox();
  const text =
    `# café\n[[sites]]\ndomains = [\n  "a.test",\n]\nroot = "café"\n\n[[sites.routes]]\npath = """\n/é"""\nproxy = "a:1"\n`;
  const treeOf = (content) => (sandbox.write({ "bext.config.toml": content }), readProject({ dir: sandbox.dir }));
  const expected = await treeOf(text);
  assert.equal(directivesNamed(expected, "proxy_pass")[0].line, 11);
  for (const form of savedForms(text)) assert.deepEqual(await treeOf(form), expected);
  await assert.rejects(treeOf(inLatin1(text)), /:6: this line is not UTF-8; save the file as UTF-8/);
});

test("every key's line is found, whatever stands before it", async () => {
  const text = madeOf(["a", '"', "'", "#", "[", "]", "=", "\n", "\\", ",", "{", ".", " "]);
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      text,
      fc.double(),
      fc.date({ min: new Date(0), max: new Date(1e12), noInvalidDate: true }),
      fc.array(tie("value"), { maxLength: 3 }),
      fc.dictionary(text, tie("value"), { maxKeys: 3 }),
    ),
  }));
  await forAll(value, text, (anything, comment) => {
    const before = `s = """\n[[z]]\n"""" # ${comment.replaceAll("\n", "")}\n${
      stringify({ v: anything })
    }\n[[z]]\n[[z.y]]\n[[z]]\n[[z.y]]\n`;
    const source = `${before}x = 1`;
    assert.equal(parse(source).z[1].y[0].x, 1);
    assert.equal(linesOfKeys(source).get("z.1.y.0.x"), before.split("\n").length);
  });
});
