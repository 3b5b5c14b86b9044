import assert from "node:assert/strict";
import { parseNginx } from "../../runtime/config/nginx_parser.ts";
import { printDirectives, printTree } from "../../runtime/config/printer.ts";
import { secretHider } from "../../runtime/config/secret_text.ts";
import { plainText } from "../../runtime/config/text_file.ts";
import { fromByteString } from "../../runtime/common/bytes.ts";
import { test } from "../support/packages.ts";
import { byteString, fc, forAll, madeOf } from "../support/property.ts";

const bare = (directives) => directives.map(({ name, args, block }) => ({ name, args, block: block && bare(block) }));
const treeOf = (text, secrets) => ({ file: "/a/x.conf", prefix: "/a", directives: parseNginx(text, "x"), secrets });

test("printed directives parse to the same tree", async () => {
  const word = fc.oneof(madeOf([..."\\\"'#;{}$ \t\r\n()trn.", "${a}", "\xa0"], 6), byteString(6));
  const line = fc.record({ name: word, args: fc.array(word, { maxLength: 3 }) });
  const directive = fc.tuple(line, fc.option(fc.array(line, { maxLength: 2 }), { nil: undefined }))
    .map(([head, block]) => ({ ...head, block }));
  await forAll(fc.array(directive, { maxLength: 3 }), (directives) => {
    const saved = plainText(fromByteString(`# a dump\n${printDirectives(directives)}`));
    assert.deepEqual(bare(parseNginx(saved, "x")), bare(directives));
  });
});

test("secrets are hidden wherever a configuration holds them", () => {
  for (
    const text of [
      "secure_link_secret S3CRET;",
      'secure_link_md5 "$uri S3CRET";',
      "bext_admin_token S3CRET;",
      "bext_anything client_secret=S3CRET;",
      "bext_discover redis://:S3CRET@127.0.0.1/0;",
      "bext_discover redis://me:S3@CRET@127.0.0.1/0;",
      'proxy_set_header Authorization "Bearer S3CRET";',
      "proxy_set_header X-Api-Key S3CRET;",
      "proxy_set_header X-Repo https://S3CRET@a.test/;",
      "proxy_set_header Cookie a=S3CRET;",
      'more_set_headers "X-Token: S3CRET";',
      "proxy_pass http://a/b?c=d&key=S3CRET;",
      "fastcgi_param DB_PASS S3CRET;",
      "set $secret S3CRET;",
      "env API_TOKEN=S3CRET;",
      'if ($http_x_token = "S3CRET") { }',
      "if ( $arg_key != S3CRET) { }",
      "map $http_x_api_key $client { S3CRET ann; }",
      "map $host $backend_password { a S3CRET; }",
      `bext_plugin ./a.ts '{"apiKey":"S3\\\\"CRET"}';`,
      `bext_plugin ./a.ts '{"token": ["S3", "CRET"], "api.key":"S3CRET"}';`,
      `bext_plugin ./a.ts '{"credentials":{"a":[{"b":1}],"value":"S3CRET"}}';`,
      'if ($args !~ "(^|&)token=S3CRET") { }',
      'if ($request ~ "a=1; auth=S3CRET") { }',
      `fastcgi_param PHP_VALUE 'a=1\nmysqli.default_password = "S3 CRET"';`,
      "return 200 from-S3CRET-of-the-environment;",
    ]
  ) {
    const tree = treeOf(`http { ${text} }`, ["S3CRET-of-the-environment"]);
    assert.doesNotMatch(printTree(tree), /S3|CRET/, text);
    assert.match(printTree(tree), /bext_dump_hides_secrets;/);
    assert.match(printTree(tree, { showsSecrets: true }), /S3.*CRET/);
  }
});

test("in JSON, a secret ends where its value does", () => {
  const tree = treeOf(`return 200 '{"a":{"password":1234},"b":5,"keys":["x"],"c":"d"}';`);
  const shown = printTree(tree).replaceAll("\\", "");
  assert.ok(shown.includes('{"a":{"password":<hidden>},"b":5,"keys":["<hidden>"],"c":"d"}'), shown);
});

test("each of a long list of secrets is hidden in other text", () => {
  const token = Array.from({ length: 100 }, (_, i) => `S3CRET-${i}.`);
  const hide = secretHider(treeOf(`bext_plugin ./a.ts '${JSON.stringify({ token })}';`));
  assert.equal(hide(token.join("")), "<hidden>".repeat(100));
});

test("what only names a secret is shown", () => {
  const tree = treeOf(`ssl_certificate_key a.key; ssl_password_file p; server_tokens off; proxy_pass http://a:80/@b;
    proxy_set_header Authorization $http_authorization; proxy_set_header Cookie ""; proxy_cache_key a$uri;
    proxy_cache_path c keys_zone=a:1m; if ($http_cookie) { } fastcgi_pass unix:/a; proxy_hide_header Set-Cookie;`);
  assert.equal(printTree(tree), printTree(tree, { showsSecrets: true }));
});

test("a directive that is marked secret shows no value", () => {
  const tree = treeOf("add_header X-A UzNDUkVU; return 200 UzNDUkVU;");
  for (const directive of tree.directives) directive.secret = true;
  assert.match(printTree(tree), /add_header X-A <hidden>;\nreturn <hidden> <hidden>;\n$/);
});
