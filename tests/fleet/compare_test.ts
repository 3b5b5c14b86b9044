import assert from "node:assert/strict";
import { changesFor, compareSites } from "../../runtime/admin/hub/compare.ts";
import { fc, forAll } from "../support/property.ts";
import { facts } from "./support.ts";

const stored = (sites) => sites.map((facts, index) => ({ number: index + 1, facts, staleSince: null }));
const outcome = (here, hub) =>
  compareSites(here, stored(hub), true).map(({ state, stored }) => [state, stored?.number]);

Deno.test("a site is known by its domains, and never by its short id alone", () => {
  assert.deepEqual(outcome([facts("b")], [facts("a")]), [["new", undefined], ["stale", 1]]);
  assert.deepEqual(outcome([facts("a", { id: "abcde" })], [facts("a")]), [["drift", 1]]);
  const moved = facts("c", { domains: ["c", "a"] });
  assert.deepEqual(outcome([moved], [facts("a"), facts("c")]), [["drift", 2], ["stale", 1]]);
  const [plain, secure] = [facts("a", { listens: ["80"] }), facts("a", { id: "0123", listens: ["443"] })];
  assert.deepEqual(outcome([{ ...secure, id: "ffff" }], [plain, secure]), [["drift", 2], ["stale", 1]]);
});

Deno.test("a certificate that cannot be read keeps its known date, unless the site has none any more", () => {
  const known = { expires: "2031-01-01T00:00:00.000Z" };
  const sent = (certificate) =>
    changesFor(compareSites([facts("a", { certificate })], stored([facts("a", { certificate: known })]), true), 0)
      .sites[0].facts.certificate;
  const renewed = { expires: "2032-01-01T00:00:00.000Z" };
  assert.deepEqual([{ expires: null }, renewed, null].map(sent), [known, renewed, null]);
});

Deno.test("each site appears once, and a part of a configuration takes no domain from the hub", async () => {
  const sites = fc.array(
    fc.record({
      id: fc.constantFrom("aaaa", "bbbb"),
      domains: fc.subarray([..."abc"]),
      listens: fc.subarray(["1", "2"]),
    })
      .map((more) => facts("", more)),
  );
  await forAll(sites, sites, fc.boolean(), (here, hub, isComplete) => {
    const comparisons = compareSites(here, stored(hub), isComplete);
    assert.deepEqual(comparisons.slice(0, here.length).map(({ facts }) => facts), here);
    const numbers = comparisons.flatMap(({ stored }) => stored?.number ?? []).sort((a, b) => a - b);
    assert.deepEqual(numbers, hub.map((_, index) => index + 1));
    if (isComplete) return;
    const { sites, stale, remove } = changesFor(comparisons, 0, true);
    assert.deepEqual([stale, remove], [[], []]);
    for (const { replaces, facts } of sites) if (replaces) assert.deepEqual(facts.domains, hub[replaces - 1].domains);
  });
});
