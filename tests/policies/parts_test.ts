import assert from "node:assert/strict";
import { BanList } from "../../runtime/limits/ban_list.ts";
import { clientNetwork } from "../../runtime/limits/client_network.ts";
import { RateLimiter } from "../../runtime/limits/rate_limiter.ts";
import { MIN_ZONE_BYTES, Zone } from "../../runtime/limits/zone.ts";
import { commonNameOf } from "../../runtime/modules/policies/client_certificate.ts";
import { test } from "../support/packages.ts";
import { fc, forAll, madeOf } from "../support/property.ts";

const memory = new SharedArrayBuffer(MIN_ZONE_BYTES);

function emptyZone() {
  new Uint8Array(memory).fill(0);
  return new Zone("test", memory);
}

test("offences lapse with their window, and a ban with its time", () => {
  let now = 1000;
  const bans = new BanList(emptyZone(), { offences: 2, windowMs: 100, banMs: 500 }, () => now);
  assert.equal(bans.count("a"), false);
  now += 100;
  assert.deepEqual([bans.count("a"), bans.timeLeft("a"), bans.count("a"), bans.timeLeft("a")], [false, 0, true, 500]);
  now += 499;
  assert.deepEqual([bans.count("a"), bans.timeLeft("a"), bans.timeLeft("b")], [false, 1, 0]);
  now += 1;
  assert.deepEqual([bans.timeLeft("a"), bans.count("a"), bans.timeLeft("a")], [0, false, 0]);
});

test("a flood of new clients does not push a ban out", () => {
  const bans = new BanList(emptyZone(), { offences: 2, windowMs: 100, banMs: 500 }, () => 1000);
  for (const client of ["a", "a", ...Array(20_000).keys()]) bans.count(`${client}`);
  assert.equal(bans.timeLeft("a"), 500);
});

test("a refusal's wait is how long it takes until a request passes", async () => {
  const counts = fc.integer({ min: 1, max: 20 });
  await forAll(counts, fc.constantFrom(1, 60, 3600, 86_400), counts, (requests, seconds, burst) => {
    let now = 1e6;
    const limiter = new RateLimiter([{ zone: emptyZone(), requests, seconds, burst, undelayed: Infinity }], () => now);
    const ask = () => limiter.admit(() => "key");
    for (let i = 0; i <= burst; i++) assert.equal(ask().isRefused, false);
    now += ask().waitMs - 1;
    assert.equal(ask().isRefused, true);
    now += 2;
    assert.equal(ask().isRefused, false);
  });
});

test("a client is an IPv4 address or an IPv6 /64", () => {
  assert.deepEqual(
    ["10.0.0.1", "::ffff:10.0.0.1", "2001:db8::1", "2001:DB8:0:0:ffff::2", "fe80::1%eth0", "unix:"].map(clientNetwork),
    ["10.0.0.1", "10.0.0.1", "2001:db8:0:0::/64", "2001:db8:0:0::/64", "fe80:0:0:0::/64", "unix:"],
  );
});

test("no other field of a subject can pass for its common name", async () => {
  const value = madeOf(["a", ",", "+", "\\", "CN=", "2C", "\xe9"], 6);
  const escape = (text) => text.replace(/[,+\\]/g, "\\$&").replaceAll("\xe9", "\\E9");
  await forAll(value, value, (name, unit) => {
    assert.equal(commonNameOf(`OU=${escape(unit)},CN=${escape(name)},O=${escape(unit)}`), name);
    assert.equal(commonNameOf(`OU=${escape(unit)}`), undefined);
  });
  assert.equal(commonNameOf("CN=a,CN=b"), undefined);
});
