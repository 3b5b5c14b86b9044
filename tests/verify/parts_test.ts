import assert from "node:assert/strict";
import { compilePcre } from "../../runtime/config/pcre.ts";
import { parseLogLine } from "../../runtime/migrate/verify/access_log.ts";
import { pathsMatching } from "../../runtime/migrate/verify/regex_samples.ts";
import { differenceFrom } from "../../runtime/migrate/verify/variation.ts";
import { byteString, fc, forAll, madeOf } from "../support/property.ts";

Deno.test("paths are made up for the patterns that people write", () => {
  const cases = {
    "\\.(js|css)$": ["/a.js", "/a.css"],
    "/\\.(?!well-known).*": ["/.a"],
    "^/(?P<lang>[a-z]{2})/post/(\\d+)$": ["/aa/post/1"],
    "[^/]\\.php(/|$)": ["/aa.php/", "/aa.php"],
    "(?i)^/(?:build|tests)\\z": ["/build", "/tests"],
    "^/[[:digit:]]++\\x41": ["/1A"],
    "^/(?=b)a": [],
  };
  for (const [source, paths] of Object.entries(cases)) assert.deepEqual(pathsMatching(source, false), paths, source);
  assert.deepEqual(pathsMatching("\\.php$", false, "/blog/"), ["/blog/a.php"]);
});

Deno.test("a made-up path always matches", async () => {
  const pieces = ["a", "/", "\\.", "(", ")", "(?:", "(?!", "|", "*", "+?", "{2}", "[^/]", "\\d", "^", "$", "[", "\\"];
  await forAll(madeOf(pieces), (source) => {
    for (const path of pathsMatching(source, false)) assert.ok(path[0] === "/" && compilePcre(source).exec(path));
  });
});

Deno.test("log lines are read by the configuration's own formats", () => {
  const json = '{"agent":"$http_user_agent","vhost":"$host","verb":"$request_method","uri":"$request_uri"}';
  const formats = [json, "$http_host $request $status"];
  const cases = [
    ['::1 - - [t] "GET /a?b=\\x22\\xC3\\xA9 HTTP/2.0" 200 1 "-" "-"', "GET", '/a?b="%C3%A9', undefined],
    ['{"agent":"x\\",\\"vhost\\":\\"y","vhost":"A.test","verb":"HEAD","uri":"/b"}', "HEAD", "/b", "a.test"],
    ["b.test:8080 GET /c HTTP/1.1 200", "GET", "/c", "b.test"],
  ];
  for (const [line, method, target, host] of cases) {
    assert.deepEqual(parseLogLine(line, formats), { method, target, host });
  }
  const ignored = ['- "POST /a HTTP/1.1" 200 "GET /b HTTP/1.1"', '- "GET http://else.test/ HTTP/1.1" 400', "\x16\x03"];
  for (const line of ignored) assert.equal(parseLogLine(line, formats), undefined);
});

Deno.test("no log line gives a target that could end its request line", async () => {
  await forAll(byteString(), madeOf(["\\x0d", "\\x0a", "\\x20", "\\u0000", "\\", "a"]), (bytes, escapes) => {
    assert.match(parseLogLine(`"GET /${escapes}${bytes} HTTP/1.1"`, ['"$request"'])?.target ?? "/", /^\/[!-~]*$/);
  });
});

Deno.test("what varies by itself is excused, and nothing beside it", async () => {
  const nonces = fc.uniqueArray(fc.stringMatching(/^[a-f0-9]{16}$/), { minLength: 4, maxLength: 4 });
  const page = (nonce) => `<link href="/v2/x${nonce}x.css"><p id=${nonce}>Price: 10</p>`;
  await forAll(nonces, ([own, ...others]) => {
    const samples = others.map(page);
    assert.equal(differenceFrom(samples, page(own)), undefined);
    const changes = [[": 10", ": 11"], ["/v2/", "/v3/"], [".css", ".js"], [`=${own}`, "="], [
      `=${own}`,
      `=${own} hidden`,
    ]];
    for (const change of changes) assert.ok(differenceFrom(samples, page(own).replace(...change))?.bext, `${change}`);
  });
  const noise = () => Array.from({ length: 800 }, () => Math.random()).join(" ");
  assert.equal(differenceFrom([noise(), noise()], noise()), "unknown");
});
