import assert from "node:assert/strict";
import { addressRange, canonicalAddress, parseAddress } from "../../runtime/config/addresses.ts";
import { InvalidValue } from "../../runtime/config/tree.ts";
import { RangeTable } from "../../runtime/pipeline/range_table.ts";
import { Client, formatRequest } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { fc, forAll, madeOf } from "../support/property.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

const sending = (target, headers) => [target, { headers }];

test("an address means the same in its canonical form, and lies in its own networks", async () => {
  await forAll(fc.oneof(fc.ipV4(), fc.ipV6()), fc.nat(32), (text, bits) => {
    const address = parseAddress(text);
    assert.equal(parseAddress(canonicalAddress(text)), address);
    const { first, last } = addressRange(`${text}/${bits}`);
    assert.ok(canonicalAddress(text).startsWith("::ffff:") || (first <= address && address <= last));
  });
  await forAll(madeOf(["1", "255", "256", ".", ".", ":", "::", "ffff", "/", "%", "g", " "]), (text) => {
    try {
      addressRange(text);
      assert.notEqual(parseAddress(text.split("/")[0]), undefined);
    } catch (error) {
      assert.ok(error instanceof InvalidValue, error.stack);
    }
  });
});

test("a range table finds what a search from the top would", () => {
  const network = fc.tuple(fc.nat(255), fc.integer({ min: 24, max: 32 }));
  return forAll(fc.array(network), (networks) => {
    const ranges = networks.map(([last, bits], value) => ({ ...addressRange(`0.0.0.${last}/${bits}`), value }));
    const table = new RangeTable(ranges, Math.min);
    for (let address = -1n; address <= 256n; address++) {
      assert.equal(table.find(address), ranges.find(({ first, last }) => first <= address && address <= last)?.value);
    }
  });
});

test("real IP, and the rules that see it, agree with nginx", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/a": "a" });
  const file = "try_files /a =404;";
  const both = await SideBySide.start(
    sandbox,
    `map $remote_port $port { "~^\\d{5}$" own; default $remote_port; }
    add_header X-Client "$remote_addr $port $realip_remote_addr" always;
    server { %LISTEN%;
      location /xff { set_real_ip_from 127.0.0.1; set_real_ip_from 10.0.0.0/8; set_real_ip_from fd00::/8;
        real_ip_header X-Forwarded-For; ${file}
        location /xff/deep { real_ip_recursive on; ${file} }
        location /xff/again { try_files /none /xff; } }
      location /named { set_real_ip_from localhost; ${file} }
      location /stranger { set_real_ip_from 10.0.0.0/8; set_real_ip_from unix:; ${file} }
      location /custom { set_real_ip_from 127.0.0.0/8; real_ip_header CF-Connecting-IP; ${file} } }
    server { %LISTEN%; server_name rules; set_real_ip_from 127.0.0.1;
      if ($remote_addr = 10.9.9.9) { return 200 early; }
      location / { deny 10.0.0.1; allow 10.0.0.0/24; deny 10.0.0.2; deny 10.0.0.0/8; allow 2001:db8::1; deny 2001:db8::/32;
        deny unix:; ${file} } }`,
  );
  const lists = [
    ..."1.2.3.4|1.2.3.4, 10.0.0.1|5.5.5.5,1.2.3.4 10.0.0.2,,10.0.0.1,|10.0.0.2, 10.0.0.1|1.2.3.4, junk, 10.0.0.1|unknown||,"
      .split("|"),
    ..."1.2.3.4:81 1.2.3.4:0 1.2.3.4:70000 1.2.3.256 001.2.3.4 1.2.3 2001:DB8:0:0:1:0:0:1 [2001:db8::1]:82 [::1] fe80::1%eth0"
      .split(" "),
    "1.2.3.4, ::ffff:10.0.0.1, fd00::1",
    "::ffff:1.2.3.4",
    ["5.5.5.5", "1.2.3.4, 10.0.0.2", "10.0.0.1"],
  ];
  const clients = "10.0.0.1 10.0.0.2 10.0.1.1 10.9.9.9 11.0.0.0 ::ffff:10.0.0.1 2001:db8::1 2001:db8::2 2001:db9::";
  await both.allSame([
    ...["/xff", "/xff/deep", "/xff/again"].flatMap((target) =>
      lists.map((list) => sending(target, { "X-Forwarded-For": list }))
    ),
    ...["/named", "/stranger", "/custom", "/xff"].flatMap((target) => [
      sending(target, { "X-Real-IP": ["1.2.3.4", "5.5.5.5"] }),
      sending(target, { "cf-connecting-ip": "1.2.3.4" }),
    ]),
    ...clients.split(" ").map((address) => sending("/", { Host: "rules", "X-Real-IP": address })),
  ]);
  assert.equal((await both.bext.request("/", { headers: { Host: "rules", "X-Real-IP": "10.0.0.1" } })).status, 403);
});

test("clients on Unix sockets and behind the PROXY protocol are seen as by nginx", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/a": "a" });
  const file = "try_files /a =404;";
  const both = await SideBySide.start(
    sandbox,
    `geo $kind { default other; 255.255.255.255 none; 192.0.2.0/24 test; }
    server { listen 127.0.0.1:%PORT% proxy_protocol; listen unix:%DIR%/%NAME%.sock;
      add_header X-Client "$remote_addr $kind" always;
      location /unix { allow unix:; deny all; ${file} }
      location /ip { allow 0.0.0.0/0; allow ::/0; deny all; ${file} }
      location /header { set_real_ip_from unix:; ${file} }
      location /proxied { set_real_ip_from 127.0.0.1; real_ip_header proxy_protocol; deny 192.0.2.1; ${file} } }`,
  );
  const options = { headers: { "X-Real-IP": "192.0.2.7" } };
  const seen = [];
  for (const target of ["/unix", "/ip", "/header", "/proxied"]) {
    for (const line of ["TCP4 192.0.2.1 192.0.2.2 1234 80", "TCP6 2001:DB8::0:1 ::1 1234 80", "UNKNOWN"]) {
      await both.sameRaw(`PROXY ${line}\r\n${formatRequest(target, options)}`);
    }
    const [ours, theirs] = await Promise.all(["bext", "nginx"].map(async (name) => {
      using client = new Client(await Deno.connect({ transport: "unix", path: sandbox.path(`${name}.sock`) }));
      const answer = await client.request(target, options);
      return `${answer.status} ${answer.header("x-client")}`;
    }));
    assert.equal(ours, theirs);
    seen.push(ours);
  }
  assert.deepEqual(seen, ["200 unix: none", "403 unix: none", "200 192.0.2.7 test", "200 unix: none"]);
});

test("geo looks addresses up as nginx does", ["nginx"], async () => {
  const many = Array.from({ length: 5000 }, (_, i) => i * 7919 % 5000).map((i) => [`20.${i >> 8}.${i & 255}`, i]);
  await using sandbox = new Sandbox({
    "networks.conf": many.map(([start, i]) => `${start}.0/25 n${i};\n`).join(""),
    "ranges.conf": many.map(([start, i]) => `${start}.3-${start}.9 r${i};\n`).join(""),
  });
  const both = await SideBySide.start(
    sandbox,
    `geo $arg_ip $network { 10.1.0.0/16 inner; 10.0.0.0/8 outer; 10.1.2.3 host; 10.2.0.0/16 gone; delete 10.2.0.0/16;
      10.3.0.0/16 first; 10.3.0.9/16 second; 2001:db8::/32 six; ::1 "$literal"; default none; include networks.conf; }
    geo $arg_ip $range { ranges; default none; 10.0.0.0-10.2.0.255 wide; 10.1.2.0-10.1.2.9 cut; 10.1.2.3-10.1.2.3 host;
      delete 10.1.2.4-10.1.2.9; delete 10.2.0.0-10.2.0.9; include ranges.conf; }
    geo $client { 127.0.0.0/8 near; }
    geo $last { proxy 127.0.0.1; proxy 10.0.0.0/8; 10.0.0.0/8 proxy; 1.0.0.0/8 far; 127.0.0.1 near; }
    geo $first { proxy_recursive; proxy 127.0.0.1; proxy 10.0.0.0/8; 10.0.0.0/8 proxy; 1.0.0.0/8 far; }
    server { %LISTEN%; return 200 "$network|$range|$client|$last|$first"; }`,
  );
  const addresses =
    "9.255.255.255 10.0.0.0 10.1.2.2 10.1.2.3 10.1.2.4 10.1.2.10 10.2.0.5 10.2.0.255 10.2.1.0 10.3.1.1 " +
    "20.0.0.3 20.7.7.2 20.7.7.9 20.7.7.128 20.19.135.5 2001:db8::5 ::1 ::2 ::ffff:10.1.2.3 ::10.1.2.3 10.1 junk ";
  await both.allSame([
    ...addresses.split(" ").map((address) => `/?ip=${address}`),
    ...["1.1.1.1", "1.1.1.1, 10.0.0.1", "10.0.0.1, 2.2.2.2", "junk"].map((list) =>
      sending("/", { "X-Forwarded-For": list })
    ),
  ]);
  assert.equal((await both.bext.request("/?ip=20.7.7.9")).text, "n1799|r1799|near|near|");
});
