import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

const CONFIG = String.raw`
map $arg_k $plain { default none; "" empty; \default escaped; Mixed mixed; ~^r(?<rest>.*) "$rest-$1"; ~*^C(.) $1; }
map $arg_k $by_host { hostnames; .a.test dot; *.b.test star; www.* www; www.b.test exact; }
map $uri $kept { ~^/map/(.*) $1; }
map $uri $fresh { volatile; ~^/map/(.*) $1; }
server { %LISTEN%; server_name "~^(?<number>\p{N}+)\.(\pL[\P{Lu}]*)$"; return 200 "$number $2 $server_name"; }
server { %LISTEN%; server_name .dot.test first.*; return 200 "$server_name $host"; }
server { %LISTEN% default_server;
  location /show { return 200 "$uri|$args|$request_uri|$request_method|$1"; }
  location /map { set $before $kept$fresh; rewrite ^/map/old /map/new last; return 200 "$plain $by_host $kept $fresh"; }

  location /path { rewrite ^/path/(.*) /show/$1; }
  location /query { rewrite ^/query/(.*) /show?q=$1&u=$uri; }
  location /named { rewrite ^/named/(?<tail>.*) /show?q=$tail?; }
  location /away { rewrite ^/away/(.*) http://example.test/$1?x=$1; }
  location /moved { rewrite ^/moved/(.*) /new/$1 permanent; }
  location /whole { rewrite ^ https://example.test$request_uri? permanent; }
  location /copy { rewrite ^/copy/(.*) /show; set $copy $1; return 200 $copy; }
  location /tested { if ($uri ~ ^/tested/(.*)) { set $copy $1; return 200 "$copy $1"; } }
  location ~ ^/captured/(.*) { set $copy $1; return 200 "$copy $1"; }
  location ~ ^/compared/(.*) { if ($uri = /compared/$1) { return 200 same; } }
  location /then { rewrite ^/then/(.*) /show?a=$1; set $copy $1; return 200 "$copy"; }
  location /args { set $args a=1; rewrite ^ /show; }
  location /relative { rewrite ^ other redirect; }
  location /loop { rewrite ^ /loop last; }
  location /twice { rewrite ^ /show/1?a; rewrite ^ /show/2?b; }
  location /stay { rewrite ^ /file; break; return 500; }

  location /if {
    if ( $arg_a ) { return 200 truthy; }
    if ($arg_b != "") { add_header B b; }
    if ($arg_c ~* "^(x|y)$") { add_header C $1; }
    if ($arg_f) { set $file $document_root/$arg_f; }
    if (-x $file) { return 200 executable; }
    if (!-e $file) { return 200 absent; }
    return 200 present;
  }

  location = /204 { return 204 text; } 
  location = /305 { return 305 text; } location = /308 { return 308 /a?b; }
  location = /402 { return 402; } location = /404 { return 404 ""; } location = /408 { return 408 text; }
  location = /418 { return 418; } location = /444 { return 444 text; } location = /494 { return 494; }
  location = /495 { return 495; } location = /496 { return 496; } location = /497 { return 497; }
  location = /507 { return 507; } location = /999 { return 999; }
  location = /empty { return 404 $arg_none; } location = /421 { return 421; } location = /429 { return 429; }

  location /page { error_page 404 $arg_to; return 404; }
  location /page/own { error_page 404 = $arg_to; return 404; }
  location /page/301 { error_page 404 =301 $arg_to; return 404; }
  location /page/200 { error_page 404 =200 $arg_to; return 404; }
  location /page/302 { error_page 302 $arg_to; return 302 /first; }
  location /page/497 { error_page 497 $arg_to; return 497; }
  location /page/deep { recursive_error_pages on; error_page 404 /page/deep; return 404; }
  location /page/text { error_page 404 /show; return 404 text; }
  location @named { return 200 "named $uri $args $request_method"; }
}`;

test("rewrites, maps, server names and error pages do what nginx's do", ["nginx"], async (t) => {
  await using sandbox = new Sandbox({ "www/file": "content", "www/dir/a": "" });
  const both = await SideBySide.start(sandbox, CONFIG);
  const each = (firsts, seconds) => firsts.flatMap((first) => seconds.map((second) => first + second));

  await t.step("rewrite", () =>
    both.allSame(each(
      "path query named away moved whole copy tested captured compared then args relative loop twice stay".split(" ")
        .map((name) => `/${name}/`),
      ["a", "a?z=1", "a%20b+c%26d%3Fe%25f%23g?z=%20", "%C3%A9", "a;b&c", "\xe9"],
    )));

  await t.step(
    "if",
    () => both.allSame(each(["/if?"], ["a=0", "a=00", "b=1", "b=1&c=Y", "f=file", "f=dir", "f=file/x", "f=none"])),
  );

  await t.step("map", () =>
    both.allSame(each(
      ["/map/old?k="],
      ["", "default", "MIXED", "rst", "Rst", "cd", "a.test", "x.A.test.", "b.test", "x.b.test", "www.b.test", "www.c"],
    )));

  await t.step("server names", () =>
    both.allSame(
      ["12.ab", "12.AB:80", "x.ab", "dot.test", "a.b.dot.test.", "first.a.b", "first"]
        .map((Host) => ["/show", { headers: { Host } }]),
    ));

  await t.step(
    "return",
    () =>
      both.allSame(
        each(["/"], "204 305 308 402 404 408 418 421 429 444 494 495 496 497 507 999 empty".split(" ")),
      ),
  );

  await t.step("error_page", () =>
    both.allSame(
      each(
        ["", "/own", "/301", "/200", "/302", "/497", "/deep", "/text"].map((kind) => `/page${kind}?to=`),
        [
          "/show?x",
          "/file",
          "/none",
          "/dir",
          "@named",
          "@none",
          "http://example.test/",
          "word",
          "/308",
          "/page/deep",
        ],
      ).flatMap((target) => [target, [target, { method: "POST", body: "a" }]]),
    ));
});
