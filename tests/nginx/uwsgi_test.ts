import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { accepts, Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

const SCRIPT = `#!/bin/sh
case "$QUERY_STRING" in
  missing) printf 'Status: 404 Gone Away\\r\\nX-Hidden: 1\\r\\n\\r\\nmissing' ;;
  accel) printf 'X-Accel-Redirect: /file.txt\\r\\n\\r\\n' ;;
  *) text=$(env | grep -E '^(HTTP_|CONTENT_|REQUEST_|QUERY_|OWN)' | sort; head -c "\${CONTENT_LENGTH:-0}")
     printf 'Content-Length: %s\\r\\n\\r\\n%s' "\${#text}" "$text" ;;
esac
`;

test("uWSGI sees and answers the same as behind nginx, over uwsgi and SCGI", ["nginx", "uwsgi-core"], async () => {
  await using sandbox = new Sandbox({ "app.sh": SCRIPT, "www/file.txt": "a file" });
  Deno.chmodSync(sandbox.path("app.sh"), 0o755);
  const uwsgi = sandbox.start("uwsgi-core", [
    ...["--plugin", "cgi", "--cgi", sandbox.path("app.sh"), "--die-on-term", "--post-buffering", "4096"],
    ...[
      "--uwsgi-socket",
      sandbox.path("uwsgi.sock"),
      "--scgi-socket",
      sandbox.path("scgi.sock"),
      "--scgi-modifier1",
      "9",
    ],
  ]);
  await uwsgi.until("uWSGI to listen", () => accepts({ transport: "unix", path: sandbox.path("scgi.sock") }));
  const protocols = { uwsgi: "uwsgi_modifier1 9;", scgi: "" };
  const locations = Object.entries(protocols).map(([p, extra]) =>
    `location /${p}/ { ${extra} ${p}_pass unix:%DIR%/${p}.sock; include /etc/nginx/${p}_params; ${p}_hide_header X-Hidden;
       ${p}_param OWN $arg_own if_not_empty; ${p}_param HTTP_X_SET fixed; ${p}_param PATH_INFO /;
       location /${p}/stream/ { ${p}_pass ${p}-servers; ${p}_request_buffering off; }
       location /${p}/errors/ { ${p}_pass $${p}_address; ${p}_intercept_errors on; error_page 404 /file.txt; } }`
  );
  const groups = Object.keys(protocols).map((p) =>
    `upstream ${p}-servers { server unix:%DIR%/none.sock max_fails=0; server unix:%DIR%/${p}.sock; }
     map "" $${p}_address { default unix:%DIR%/${p}.sock; }`
  );
  const both = await SideBySide.start(sandbox, `${groups.join("\n")} server { %LISTEN%; ${locations.join("\n")} }`);

  for (const p of Object.keys(protocols)) {
    const { text } = await both.same(`/${p}/a%20b?own=1`, { headers: { "X-Set": "client", "X-Other": "1" } });
    assert.match(text, /^HTTP_X_OTHER=1\nHTTP_X_SET=fixed\nOWN=1$/m);
    await both.allSame([
      ...["?missing", "?accel", "errors/?missing", "errors/"].map((rest) => `/${p}/${rest}`),
      [`/${p}/`, { method: "HEAD" }],
      ...["", "stream/"].flatMap((rest) => [
        [`/${p}/${rest}`, { method: "POST", body: "short" }],
        [`POST /${p}/${rest} HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n`, "raw"],
      ]),
    ]);
    // nginx 1.22 cuts a streamed SCGI body short, so it is asked for the buffered one only.
    const long = { method: "POST", body: "long.".repeat(8000) };
    for (const answer of [await both.same(`/${p}/`, long), await both.bext.request(`/${p}/stream/`, long)]) {
      assert.ok(answer.text.endsWith(`\n${long.body}`));
    }
  }
});
