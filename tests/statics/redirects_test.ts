import assert from "node:assert/strict";
import { compilePcre } from "../../runtime/config/pcre.ts";
import { normalizePath } from "../../runtime/http/uri.ts";
import { Target } from "../../runtime/modules/redirects/target.ts";
import { test } from "../support/packages.ts";
import { forAll, madeOf } from "../support/property.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveToml } from "../support/sites.ts";
import { problemsOf } from "./support.ts";

const MANY = Array.from({ length: 3000 }, (_, i) => `{ from = "/p/${i}", to = "/q/${i}" },`).join("\n");
const SITES = String.raw`
[policies.nobody]
type = "addresses"
allow = ["192.0.2.1"]

[[sites]]
domains = ["a.test", "www.a.test"]
%LISTEN%
root = "www"
canonical_host = "a.test"
redirects = [
  { from = "/old", to = "/new" },
  { from = "/café menu", to = "/menü$1?x=1#top", status = 302 },
  { from = "/plain", to = "https://b.test", keep_query = false },
  { from = "/blog/about", to = "/about" },
  { prefix = "/blog/", to = "/news/", status = 308 },
  { prefix = "/blog/2020", to = "https://old.test/archive?from=blog" },
  { prefix = "/docs", to = "/docs/v2" },
  { prefix = "/top", to = "/" },
  { regex = '^/post/(\d+)/(?<slug>[^/]+)$', to = "/p-$1/$slug" },
  { regex = '(?s)^/go(.*)', to = "/$1" },
  { regex = '(?s)^/out(.*)', to = "https://b.test$1" },
  { regex = '^/find/(.*)', to = "/search?q=$1" },
  { regex = "^/shop/", on = [404, 410], to = "/shop/index.html" },
]
[[sites.routes]]
path = "/blog/staff"
policies = ["nobody"]
[[sites.routes]]
path = "/shop/toys"
redirects = [{ from = "/shop/toys/car", to = "/cars" }, { prefix = "/shop/toys", on = 404, to = "/toys", status = 301 }]

[[sites]]
domains = ["moved.test"]
%LISTEN%
root = "www"
redirects = [{ prefix = "/", to = "https://a.test" }]

[[sites]]
domains = ["many.test"]
%LISTEN%
root = "www"
redirects = [${MANY} { on = 404, to = "/gone" }]
`;

test("redirects", async (t) => {
  await using sandbox = new Sandbox({ "www/shop/hat": "hat", "www/.well-known/acme-challenge/t": "proof" });
  const server = await serveToml(sandbox, SITES);
  const check = async (host, cases, options) => {
    for (const [target, expected] of Object.entries(cases)) {
      const answer = await server.site(host)(target, options);
      assert.equal([answer.status, ...answer.all("location")].join(" "), expected, target);
    }
  };

  await t.step("exact, prefix and regex, with the query", () =>
    check("a.test", {
      "/old?a=1&b=%20": "301 /new?a=1&b=%20",
      "/old/": "404",
      "/caf%C3%A9%20menu?y=2": "302 /men%C3%BC$1?x=1&y=2#top",
      "/plain?a=1": "301 https://b.test/",
      "/blog/about": "301 /about",
      "/blog": "308 /news/",
      "/blog/a/b?c": "308 /news/a/b?c",
      "/blog/staff/a": "403",
      "/blogger": "404",
      "/blog/2020/x?y": "301 https://old.test/archive/x?from=blog&y",
      "/docs/a": "301 /docs/v2/a",
      "/docs/v2/a": "404",
      "/post/7/hello": "301 /p-7/hello",
    }));

  await t.step(
    "what was encoded stays so, and a capture cannot choose the host or add a header",
    () =>
      check("a.test", {
        "/blog/a%2Fb%3F%25%2B%c3%a9": "308 /news/a%2Fb%3F%25%2B%c3%a9",
        "/blog/./x/../a%3Fb": "308 /news/a%3Fb",
        "/post/7/a%23%26b": "301 /p-7/a%23%26b",
        "/go/b.test": "301 /b.test",
        "/go//b.test": "301 /b.test",
        "/top//b.test": "301 /b.test",
        "/go\\b.test": "301 /%5Cb.test",
        "/go%09/b.test": "301 /%09/b.test",
        "/go/%0d%0aSet-Cookie:a": "301 /%0d%0aSet-Cookie:a",
        "/out.c.test": "301 https://b.test/.c.test",
        "/out@c.test": "301 https://b.test/@c.test",
        "/find/a&admin=1": "301 /search?q=a%26admin=1",
      }),
  );

  await t.step("on a status", async () => {
    await check("a.test", {
      "/shop/hat": "200",
      "/shop/cap?a": "302 /shop/index.html?a",
      "/shop/index.html": "404",
      "/shop/toys/car": "301 /cars",
      "/shop/toys/ball": "301 /toys/ball",
    });
  });

  await t.step("the canonical host", async () => {
    await check("WWW.a.test:8080", { "/a%2Fb?c": "301 http://a.test:8080/a%2Fb?c" });
    await check("www.a.test", { "/form": "308 http://a.test/form" }, { method: "POST", body: "a" });
    await check("moved.test", { "/": "301 https://a.test/", "/a/?b": "301 https://a.test/a/?b" });
  });

  await t.step("ACME challenges pass", async () => {
    for (const host of ["www.a.test", "moved.test", "many.test"]) {
      await check(host, { "/.well-known/acme-challenge/t": "200", "/.well-known/acme-challenge/u": "404" });
    }
  });

  await t.step("thousands", () => check("many.test", { "/p/2999": "301 /q/2999", "/p/3000": "302 /gone" }));
});

test("no path leads a redirect to another host", async () => {
  const pattern = compilePcre("(?s)^/(.*?)/?(.*)", false);
  const pieces = ["/", "\\", "%2f", "%5c", "%09", "%0d%0a", ".", "@", ":", "b.test", "%23", "%25", "\xe9", "#"];
  await forAll(madeOf(pieces), (tail) => {
    const request = { target: `/${tail}`, path: normalizePath(`/${tail}`, false), query: "" };
    if (request.path === undefined) return;
    for (const to of ["/$2", "$2", "https://a.test$2", "/x?$2#$2"]) {
      const location = new Target(to, true, pattern).render(request, pattern.exec(request.path), "") ?? "/";
      assert.match(location, /^[!-~]+$/);
      assert.equal(new URL(location, "https://a.test").host, "a.test");
    }
  });
});

test("a wrong redirect stops the load", async () => {
  const cases = {
    '{ from = "/a", to = "/a" }': /:5: "\/a" redirects to itself/,
    '{ from = "/a", to = "/b" }, { from = "/a", to = "/c" }': /redirected already/,
    '{ from = "/a?b", to = "/b" }': /without "\?"/,
    '{ from = "/a", to = "//b.test" }': /host written out/,
    '{ from = "/a", to = "b.html" }': /a target such as/,
    '{ regex = "(.*)", to = "https://$1.test/" }': /host written out/,
    '{ regex = "(.*)", to = "/$2" }': /no such group/,
    '{ from = "/a", prefix = "/a", to = "/b" }': /exactly one of/,
    '{ from = "/a", to = "/b", status = 200 }': /status/,
  };
  await using sandbox = new Sandbox({ "www/a": "" });
  for (const [rules, expected] of Object.entries(cases)) {
    assert.match(await problemsOf(sandbox, `redirects = [${rules}]`), expected);
  }
});
