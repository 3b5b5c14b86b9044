import assert from "node:assert/strict";
import { missingFeature } from "../../runtime/modules/missing.ts";
import { registry } from "../../runtime/modules/mod.ts";
import { loadNginx } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";

async function problemsOf(text) {
  await using sandbox = new Sandbox({ "nginx.conf": text });
  try {
    loadNginx(sandbox.path("nginx.conf"));
    return [];
  } catch ({ message }) {
    return message.replaceAll(`${sandbox.dir}/nginx.conf:`, "").split("\n");
  }
}

test("nothing that bext has is listed as missing", () => {
  const names = registry.modules.flatMap(({ directives, variables = {} }) => [
    ...Object.keys(directives),
    ...Object.keys(variables).map((name) => `$${name}`),
  ]);
  assert.deepEqual(names.filter(missingFeature), []);
});

test("Lua is refused by name whatever it holds, and so is what follows it", async () => {
  const lua = [
    "ngx.say(\"}\", '{') -- it's a }",
    "local t = { a = { #x } }; t[1] = [==[ ]] } ]==]",
    '--[[ {\n ]] if a then ngx.say("\\"}"..b) end',
  ];
  assert.deepEqual(
    await problemsOf(
      `http { server {\naccess_by_lua_block { ${lua.join("\n")} }\nset_by_lua_block $a {}\n} }\nmail {}`,
    ),
    [
      '2: "access_by_lua_block" is not supported: bext does not have Lua',
      '6: "set_by_lua_block" is not supported: bext does not have Lua',
      '8: "mail" is not supported: bext does not have the mail proxy',
    ],
  );
  assert.deepEqual(await problemsOf("http {\ninit_by_lua_block { [[ }\n}"), [
    '2: "init_by_lua_block" is not supported: bext does not have Lua',
  ]);
});

test("a missing variable is named, and a typing mistake gets its suggestion", async () => {
  const directives = await problemsOf("http {\nproxy_set_heder a b;\nssl_certficate a;\nlimit_rq a; }");
  assert.deepEqual(directives.map((line) => /did you mean "(\w+)"/.exec(line)?.[1]), [
    "proxy_set_header",
    "ssl_certificate",
    "limit_req",
  ]);
  assert.deepEqual(await problemsOf("http { add_header A $geoip_country_code; }"), [
    '1: "$geoip_country_code" is not supported: bext does not have the GeoIP modules',
  ]);
});
