import assert from "node:assert/strict";
import { isIP } from "node:net";
import { parseRedisUrl } from "../../runtime/common/redis.ts";
import { groupsOf } from "../../runtime/modules/upstream/mod.ts";
import { tcpAddress } from "../../runtime/upstream/address.ts";
import { STRATEGIES } from "../../runtime/upstream/balancers.ts";
import { entryAddress } from "../../runtime/upstream/discovery/redis_set.ts";
import { jump } from "../../runtime/upstream/jump_hash.ts";
import { defaultMember } from "../../runtime/upstream/member.ts";
import { SharedGroup } from "../../runtime/upstream/shared_group.ts";
import { loadNginx } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { fc, forAll, madeOf } from "../support/property.ts";
import { ROOT, Sandbox } from "../support/sandbox.ts";

const member = (port, weight = 1) => ({ ...defaultMember(tcpAddress("127.0.0.1", port)), weight });
const exchangeOf = (clientAddress) => ({ clientAddress, request: { header() {} } });

/** Makes views of one group, as workers and reloads have them. Nothing here opens a connection. */
function sharedGroups(options) {
  const zones = new Map();
  const sharedMemory = (name, bytes) => zones.get(name) ?? zones.set(name, new SharedArrayBuffer(bytes)).get(name);
  return (members, generation = 1) => {
    const all = { slots: 16, sources: [], drained: [], report() {}, ...options };
    const group = new SharedGroup("app", members, { sharedMemory, generation }, all);
    group.begin();
    return group;
  };
}

function portsChosen(group, count) {
  return Array.from({ length: count }, (_, key) => {
    const hold = group.pick(exchangeOf(`client ${key}`), []);
    if (hold) group.release(hold);
    return hold?.options.address.port;
  });
}

test("members and the strategy can be changed while a group serves", () => {
  const view = sharedGroups({ slots: 3 });
  const [one, other] = [view([member(1), member(2)]), view([member(1), member(2)])];
  const { control } = one;
  const counts = (group) =>
    group.control.list().map(({ address, connections }) => `${address.slice(10)}:${connections}`);
  control.add(member(3));
  assert.deepEqual(portsChosen(other, 3), [1, 2, 3]);
  assert.throws(() => control.add(member(3)), /a member already/);
  assert.throws(() => control.add(member(4)), /is full/);

  const held = other.pick(exchangeOf(""), []);
  control.useStrategy("least_conn");
  assert.deepEqual(portsChosen(other, 4).sort(), [2, 2, 3, 3]);
  assert.deepEqual([control.drain("127.0.0.1:2", true), control.drain("nobody", true)], [true, false]);
  assert.deepEqual(portsChosen(other, 2), [3, 3]);

  // The newcomer gets the slot of a member that still has a request open.
  assert.deepEqual([control.remove("127.0.0.1:1"), control.remove("127.0.0.1:1")], [true, false]);
  control.add(member(4));
  other.recordFailure(held);
  other.release(held);
  assert.deepEqual([counts(other), portsChosen(other, 2).sort()], [["2:0", "3:0", "4:0"], [3, 4]]);

  control.remove("127.0.0.1:4");
  const reloaded = view([member(1), member(2)], 2);
  view([member(9)], 1);
  assert.deepEqual([counts(reloaded), portsChosen(reloaded, 2)], [["1:0", "2:0", "3:0"], [1, 3]]);
  for (const { address } of control.list()) control.remove(address);
  assert.deepEqual(portsChosen(reloaded, 1), [undefined]);
});

test("a jump hash spreads by weight, and moves only the keys that it must", () => {
  assert.deepEqual([jump(42n, 57), jump(0xdead10ccn, 666), jump(256n, 1024)], [43, 361, 520]);
  const KEYS = 3000;
  const members = [member(1, 3), ...[2, 3, 4, 5, 6, 7].map((port) => member(port))];
  const group = sharedGroups({ balancing: STRATEGIES.jump_hash })(members);
  let owners = portsChosen(group, KEYS);
  const assertShare = (port, share) => {
    const found = owners.filter((owner) => owner === port).length / KEYS;
    assert.ok(Math.abs(found - share) < 0.03, `${port} has ${found} of the keys`);
  };
  const assertOnlyMoves = (port, change) => {
    const before = owners;
    change();
    owners = portsChosen(group, KEYS);
    assert.ok(owners.every((owner, key) => owner === before[key] || owner === port || before[key] === port));
  };
  assertShare(1, 3 / 9);
  assertOnlyMoves(8, () => group.control.add(member(8)));
  assertShare(8, 1 / 10);
  assertOnlyMoves(3, () => group.control.remove("127.0.0.1:3"));
  assertOnlyMoves(5, () => group.control.drain("127.0.0.1:5", true));
  assertShare(1, 3 / 8);
  assertOnlyMoves(10, () => group.control.add(member(10)));
  assertShare(10, 1 / 9);
});

test("an entry of a set is a host and a port, or nothing", async () => {
  const names = [
    " 10.0.0.1:80\r\n",
    "HTTP://Web_1.test/",
    "[0:0::1]:9000",
    "10.0.0.256:80",
    "web",
    "web:0",
    "https://a:1",
  ];
  assert.deepEqual(
    names.map((entry) => entryAddress(entry)?.name),
    ["10.0.0.1:80", "web_1.test:80", "[::1]:9000", undefined, undefined, undefined, undefined],
  );
  await forAll(
    madeOf(["http://", "unix:", "a", "1", "10.0.0.1", ".", ":", ":80", "[::1]", "/", "@", " ", "\n"], 4),
    (entry) => {
      const address = entryAddress(entry);
      if (!address) return;
      assert.ok(isIP(address.hostname) || /^[\w.-]+$/.test(address.hostname));
      assert.deepEqual(entryAddress(address.name), address);
    },
  );
});

test("a Redis URL gives back any password, and its name never has it", async () => {
  await forAll(fc.string({ minLength: 1, unit: "grapheme" }), fc.constantFrom("", "me"), (password, user) => {
    const server = parseRedisUrl(`rediss://${user}:${encodeURIComponent(password)}@[::1]/2`);
    assert.deepEqual(server, {
      name: "rediss://[::1]:6379/2",
      host: "::1",
      port: 6379,
      isTls: true,
      database: 2,
      user,
      password,
    });
  });
  await forAll(madeOf(["1", "/", "?", "#", "@", ":", "%", " "], 4), fc.constantFrom("", "me"), (start, user) => {
    assert.doesNotMatch(parseRedisUrl(`redis://${user}:${start}secret@host`)?.name ?? "", /secret|me/);
  });
});

test("the manual's examples load", async () => {
  const examples = [...Deno.readTextFileSync(`${ROOT}/docs/balancing.md`).matchAll(/```nginx\n(.*?)```/gs)];
  await using sandbox = new Sandbox({ "nginx.conf": `http { ${examples.map(([, text]) => text).join("")} }` });
  assert.deepEqual([...loadNginx(sandbox.path("nginx.conf")).load.shared(groupsOf).keys()], ["app", "php", "workers"]);
});

test("mistakes in balancing are refused with their file, line and mend", async () => {
  const inUpstream = {
    "server a; bext_health_check ftp;": 'expected "http"',
    "server a; bext_health_check http intervall=5s;": 'expected "interval="',
    "server a; bext_health_check http interval=0;": "a time from 10ms",
    "server a; bext_health_check http uri=health;": "a path such as /health",
    "server a; bext_health_check http status=399-200;": "statuses such as",
    "server a; bext_health_check tcp uri=/;": '"uri=" means nothing',
    "server a; bext_circuit_breaker trials=0;": "a number from 1",
    "server a; server b; bext_max_servers 1;": "raise it",
    "server a service=http;": 'needs "resolve"',
    "server a resolve service=http;": 'add a "resolver"',
    "server a resolve; server A resolve;": "twice",
    "bext_discover dns 10.0.0.1;": "a host name to look up",
    "bext_discover redis redis://:se/cret@a;": "the Redis URL is invalid",
    "bext_discover redis a redis://:secret@a;": '"***@a"',
    "bext_discover redis://:secret@a web;": '"dns" or "redis"',
  };
  const cases = [
    ...Object.entries(inUpstream).map(([text, cause]) => [`upstream other { ${text} }`, cause]),
    ["server { location / { proxy_pass http://127.0.0.1:1; health_check; } }", "names an upstream"],
    ["server { location / { proxy_pass http://app; health_check match=none; } }", 'one "match none"'],
    ["match m { require $a; }", "is not supported"],
    ["match m { body = a; }", "one of ~ !~"],
  ];
  await using sandbox = new Sandbox();
  const path = sandbox.path("nginx.conf");
  for (const [text, cause] of cases) {
    sandbox.write({ "nginx.conf": `http {\n${text}\nupstream app { server 127.0.0.1:3000; } }` });
    assert.throws(() => loadNginx(path), ({ message }) => {
      assert.ok(message.startsWith(`${path}:2: `) && message.includes(cause), `${text} gave: ${message}`);
      return !message.includes("cret");
    }, text);
  }
});
