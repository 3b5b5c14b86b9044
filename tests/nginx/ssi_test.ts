import assert from "node:assert/strict";
import { formatRequest } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

/** `[[command]]` stands for `<!--#command -->`. */
const page = (text) => text.replaceAll("[[", "<!--#").replaceAll("]]", " -->");

const PAGES = [
  `a <!-- plain --> <! <<!--#echo var="uri"--> <!--#\n\techo  var = 'ARG_A'\r\n--> b`,
  `[[echo var="none"]] [[echo var="none" default="<d>"]] [[echo var="http_x"]] [[echo var="args" default=""]]`,
  `[[echo var="http_x" encoding="url"]] [[echo var="http_x"]] [[echo var="http_x" encoding="none"]]`,
  String.raw`[[set var="V" value="$arg_a-` + "${arg_a}" + String.raw`x \$ \" \' \\ \n $none"]][[echo var="v"]]`,
  `[[set var="v" value="a$"]][[set var="uri" value="mine"]][[echo var="uri"]]`,
  `[[if expr="$arg_a"]]A[[elif expr="$arg_b"]]B[[else]]C[[echo var="uri"]][[endif]]`,
  `[[if expr="$arg_a = one"]]=[[endif]][[if expr="$arg_a!=one"]]![[endif]][[if expr="$arg_b = "]]empty[[endif]]`,
  String.raw`[[if expr="$arg_a = /^(o)(?P<Rest>.+)\$/"]][[echo var="1"]]-[[echo var="rest"]][[else]]no[[endif]]`,
  `[[if expr="$arg_a != /^t/"]]not t[[endif]] [[if expr="$arg_a < 1"]]x[[endif]] [[if expr="a = /("]]y[[endif]]`,
  `[[else]] [[endif]] [[if expr="1"]]a[[if expr="1"]]b[[endif]]c[[endif]] [[if expr=""]][[else]][[else]]d[[endif]]`,
  `[[exec cmd="id"]] [[echo]] [[echo var=uri]] [[echo var="a" var="b"]] [[echo nope="a"]] [[echo var="a"b]] end`,
  `[[config errmsg="<oops>" timefmt="%Y %C %% %z"]][[nope]] [[echo var="date_gmt"]]`,
  `[[set var="long" value="${"x".repeat(300)}"]] [[${"y".repeat(40)}]] <!--#echo var="uri" -x --> end`,
  `[[include virtual="/part.html?a=$arg_b"]] [[include file="part.html"]] [[include virtual="./p%61rt.html"]]`,
  `[[include virtual="/none"]] [[include virtual="/folder"]] [[include virtual="/raw/part.html"]]`,
  `[[include virtual="../secret"]] [[include virtual="/%2e%2e/secret"]] [[include virtual="/internal"]]`,
  `[[include]] [[include virtual="/a" file="a"]] [[include file="a" wait="yes"]] [[include virtual="/a" stub="s"]]`,
  `[[block name="b"]]([[echo var='arg_a']])[[endblock]][[include virtual="/none?a=1" stub="b"]]
    [[block name="c"]]stub[[endblock]] [[include virtual="/empty.html" stub="c"]] [[include virtual="/part.html" stub="b"]]`,
  `[[include virtual="/part.html?a=x" set="Got"]]([[echo var="got"]]) [[include virtual="/none" set="e"]][[echo var="e"]]`,
  `[[include virtual="/setter.html"]][[echo var="inner"]]`,
  `[[include virtual="/setter.html" wait="yes"]][[echo var="inner"]]`,
  `[[include virtual="/part.html"]]`.repeat(100),
  `text <!--#echo var="uri"`,
];

test("SSI pages come out as in nginx", ["nginx"], async (t) => {
  await using sandbox = new Sandbox({
    ...Object.fromEntries(PAGES.map((text, i) => [`www/${i}.html`, page(text)])),
    "www/part.html": page(`<part [[echo var="arg_a"]]>`),
    "www/setter.html": page(`[[set var="inner" value="set"]]`),
    "www/logged.html": page(`[[include virtual="/logged/part"]]`),
    "www/empty.html": "",
    "www/text.txt": page(`[[echo var="uri"]]`),
    "www/folder/file": "",
    "www/self.html": page(`x[[include virtual="/self.html"]]`),
    "secret": "secret",
  });
  const both = await SideBySide.start(
    sandbox,
    `log_format brief "$uri $status"; server { %LISTEN%; ssi on; gzip on;
      location /raw/ { alias %DIR%/www/; ssi off; }
      location /other/ { alias %DIR%/www/; ssi_silent_errors on; ssi_last_modified on; ssi_types text/plain;
        ssi_value_length 1k; }
      location /internal { internal; deny all; default_type text/html; alias %DIR%/www/part.html; }
      location /logged { access_log %DIR%/%NAME%.log brief; log_subrequest on; }
    }`,
  );

  await t.step("commands", () =>
    both.allSame([
      ...PAGES.flatMap((_, i) => [
        [`/${i}.html?a=one`, { headers: { X: '<a b="c">&\'%#?\xe9' } }],
        [`/${i}.html?b=two`, { headers: { "Accept-Encoding": "gzip", Range: "bytes=0-1" } }],
      ]),
      ...["text.txt", "other/text.txt", "other/10.html", "other/12.html", "empty.html", "self.html"].map((n) =>
        `/${n}`
      ),
      ["/0.html", { method: "HEAD" }],
    ]));

  await t.step("log_subrequest", async () => {
    await both.same("/logged.html");
    await until("the log lines", () => ["bext", "nginx"].every((name) => sandbox.read(`${name}.log`).includes("html")));
    assert.equal(sandbox.read("bext.log"), sandbox.read("nginx.log"));
  });
});

test("includes are fetched side by side, and runaway pages end", ["php-fpm"], async () => {
  await using sandbox = new Sandbox({
    "www/pair.html": page(`[[include virtual="/meet?me=a&other=b"]]+[[include virtual="/meet?me=b&other=a"]]`),
    "www/twice.html": page(`[[include virtual="/twice.html"]][[include virtual="/twice.html"]]`),
    "www/doubling.html": page(`[[set var="v" value="x"]]${`[[set var="v" value="$v$v"]]`.repeat(40)}`),
    "www/big.html": page(`[[include virtual="/big.txt" set="v"]]`),
    "www/big.txt": "x".repeat(5000),
    "meet.php": `<?php touch(__DIR__ . "/$_GET[me]");
      for ($i = 0; $i < 2000 && !file_exists(__DIR__ . "/$_GET[other]"); $i++) usleep(10000);
      echo $i < 2000 ? $_GET["me"] : "alone";`,
  });
  await startFpm(sandbox);
  const bext = await serveConfig(
    sandbox,
    `server { %LISTEN%; ssi on; ssi_silent_errors on; location /twice { error_log /dev/null; }
      location /meet { fastcgi_pass unix:%DIR%/fpm.sock; fastcgi_param SCRIPT_FILENAME %DIR%/meet.php;
        fastcgi_param REQUEST_METHOD GET; fastcgi_param QUERY_STRING $args; }
    }`,
  );
  assert.equal((await bext.request("/pair.html")).text, "a+b");
  for (const name of ["twice", "doubling", "big"]) {
    assert.equal(await bext.request(`/${name}.html`), undefined, `${name} is closed without an answer`);
  }
  await bext.printed(/raise subrequest_output_buffer_size/);
});

test("a client that leaves frees the files that its page had opened", ["coreutils"], async () => {
  await using sandbox = new Sandbox({
    "www/page.html": page(`[[include virtual="/inner.html"]]`.repeat(3)),
    "www/inner.html": page(`[[include virtual="/huge.txt"]]`.repeat(3)),
    "www/huge.txt": "",
  });
  Deno.truncateSync(sandbox.path("www/huge.txt"), 2 ** 30);
  const bext = await serveConfig(sandbox, "server { %LISTEN%; ssi on; }");
  const opened = async () =>
    (await sandbox.run("ls", ["-l", `/proc/${bext.pid}/fd`])).output.split("huge.txt").length - 1;
  {
    using client = await bext.connect();
    await client.send(formatRequest("/page.html"));
    await client.head();
    assert.equal(await opened(), 3);
  }
  await until("the files to be closed", async () => await opened() === 0);
});
