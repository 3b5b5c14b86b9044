import assert from "node:assert/strict";
import { isRunning } from "../support/processes.ts";
import { DebianRoot, succeeded } from "../masquerade/support.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { request } from "../support/client.ts";
import { NGINX, test } from "../support/packages.ts";
import { accepts, freePort, ROOT, until } from "../support/sandbox.ts";
import { startFpm } from "../support/servers.ts";
import { installWordPress, prepareWordPress, WORDPRESS_NEEDS } from "../support/wordpress.ts";
import { serverOf } from "./load.ts";

const GUIDE = Deno.readTextFileSync(`${ROOT}/docs/migrating.md`);

const sitesOf = (dir, backend) => ({
  blog: `server_name blog.test; root ${dir}/www; index index.php; gzip_types text/css application/json;
    rewrite /wp-admin$ $scheme://$host:$server_port$uri/ permanent;
    location ~ /\\. { deny all; }
    location ~* \\.(js|css|png|jpg|jpeg|gif|ico)$ { expires 30d; }
    location / { try_files $uri $uri/ /index.php?$args; }
    location ~* /uploads/.*\\.php$ { deny all; }
    location ~ \\.php$ { include snippets/fastcgi-php.conf; fastcgi_pass unix:${dir}/php8.2-fpm.sock; }`,
  app: `server_name app.test; location / { include proxy_params; proxy_pass http://${backend.address}; }`,
  docs: `server_name docs.test; root ${dir}/var/www/docs; location / { try_files $uri $uri/ =404; }`,
});

/** Moves the copy's paths and its port to where they are the test's own. */
function layOut(machine, port, backend) {
  const { dir } = machine;
  const moved = (text) =>
    text.replace(/(?<=\s)\/(etc\/nginx|run|var)\//g, `${dir}/$1/`).replace(/(listen (\[::\]:)?)80\b/g, `$1${port}`);
  for (const [name, site] of Object.entries(sitesOf(dir, backend))) {
    machine.write({ [`etc/nginx/sites-available/${name}`]: `server { listen ${port}; listen [::]:${port}; ${site} }` });
  }
  const temporary = ["client_body", "fastcgi", "proxy", "uwsgi", "scgi"];
  machine.write({
    "etc/nginx/nginx.conf": moved(machine.read("etc/nginx/nginx.conf")),
    "etc/nginx/sites-available/default": moved(machine.read("etc/nginx/sites-available/default")),
    "etc/nginx/conf.d/temp.conf": temporary.map((kind) => `${kind}_temp_path ${dir}/var/lib/nginx/${kind};`).join("\n"),
    "etc/nginx/conf.d/who.conf": "map $arg_who $who { yes $pid; }\nadd_header X-Pid $who;",
    "var/www/html/index.html": "It works",
    "var/www/docs/index.html": "The manual",
  });
  machine.shell(`rm -f etc/nginx/modules-enabled/* etc/nginx/sites-enabled/*
    cd etc/nginx/sites-enabled && ln -s ../sites-available/* .`);
  // Under --root, the moved paths have to lead to the same files.
  machine.shell(`mkdir -p ".\${0%/*}" && ln -s / ".$0"`);
}

/** The guide's commands are typed as they stand. These two add only what points them at the copy, and say yes. */
function installCommands({ dir }) {
  Deno.mkdirSync(`${dir}/commands`);
  const scripts = {
    sudo: 'shift; exec "$@"',
    bext: `case $2 in
        masquerade) set -- "$@" --root ${dir} ;;
        *) set -- "$@" --nginx-config ${dir}/etc/nginx/nginx.conf ;;
      esac
      case $* in *verify* | *takeover*) set -- "$@" --rate 1000 ;; esac
      case $* in *verify* | *takeover* | *rollback* | *install*) set -- "$@" --yes ;; esac
      exec ${Deno.execPath()} run -A ${ROOT}/main.ts "$@"`,
  };
  for (const [name, text] of Object.entries(scripts)) {
    Deno.writeTextFileSync(`${dir}/commands/${name}`, `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  }
}

test(
  "the guide finds WordPress clean, and ends with bext serving, then with nginx",
  [...WORDPRESS_NEEDS, "root"],
  async () => {
    await using machine = new DebianRoot();
    using backend = startBackend(({ target }) => answerWith(`The app at ${target}`));
    const port = freePort();
    layOut(machine, port, backend);
    installCommands(machine);
    await Promise.all([prepareWordPress(machine), startFpm(machine, { name: "php8.2-fpm" })]);
    await installWordPress(machine, `http://blog.test:${port}`);
    const flags = ["-g", "daemon on; master_process on;", "-c", machine.path("etc/nginx/nginx.conf")];
    assert.equal(await machine.start(NGINX, ["-e", "stderr", ...flags]).exited, 0);
    await until("nginx to listen", () => machine.pid() && accepts({ hostname: "127.0.0.1", port }));

    async function expectServing(server) {
      const pages = {
        "blog.test/hello-world/": /Hello world!/,
        "app.test/a": /The app at \/a/,
        "docs.test/": /manual/,
      };
      for (const [url, text] of Object.entries(pages)) {
        const [, host, path] = /([^/]*)(.*)/.exec(url);
        const answer = await request(port, `${path}?who=yes`, { headers: { Host: `${host}:${port}` } });
        assert.match(answer.text, text);
        assert.deepEqual([answer.status, serverOf(answer)], [200, server], url);
      }
    }

    await expectServing("nginx");
    // The guide's verify replays them from the log.
    for (const path of ["/wp-login.php", "/feed/", "/wp-json/"]) {
      assert.equal((await request(port, path, { headers: { Host: `blog.test:${port}` } })).status, 200, path);
    }
    const env = { PATH: `${machine.path("commands")}:${Deno.env.get("PATH")}` };
    const seen = [];
    let output = "";
    for (const [, block, server] of GUIDE.matchAll(/```sh\n([^`]*)```|^(bext|nginx) is now serving/gm)) {
      for (const command of block?.trim().split("\n") ?? []) {
        const typed = command.replaceAll(" /var/", ` ${machine.dir}/var/`);
        output += succeeded(await machine.run("sh", ["-c", typed], { env }));
      }
      if (!server) continue;
      seen.push({ server, pid: machine.pid() });
      await expectServing(server);
    }
    assert.deepEqual(seen.map(({ server }) => server), ["bext", "nginx"]);
    assert.match(output, /WordPress +8\.2 .*blog\.test/);
    assert.match(output, /real backends: .*fastcgi:\/\/unix:\S+php8\.2-fpm\.sock/);
    assert.match(output, /Not sent.*wp-activate\.php.*\nNo differences\. (\d{3}) of \1 probes/);
    assert.doesNotMatch(output, /varies too much/);
    assert.match(machine.read("preflight.html"), /blog\.test/);
    assert.equal(machine.status().state, "not-installed");
    await until("bext to end", () => !isRunning(seen[0].pid));
  },
);
