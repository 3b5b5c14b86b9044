import assert from "node:assert/strict";
import { freshnessOf } from "../../runtime/modules/cache/freshness.ts";
import { test } from "../support/packages.ts";
import { byteString, fc, forAll, madeOf } from "../support/property.ts";

const NONE = new Set();
const directives = fc.array(fc.constantFrom("public", "max-age=60", "s-maxage=5", "stale-if-error=9", "immutable"));

test("an answer that says it is private is never stored, however it says so", async () => {
  const refusal = fc.constantFrom("private", "No-Store", "no-cache", 'private="x"');
  await forAll(directives, refusal, directives, fc.constantFrom(",", " , ", "\n"), (before, word, after, separator) => {
    const headers = [...before, word, ...after].join(separator).split("\n").map((value) => ["cache-CONTROL", value]);
    assert.equal(freshnessOf([["Expires", "Thu, 31 Dec 2037 23:55:55 GMT"], ...headers], NONE), undefined);
  });
});

test("any header text gives a refusal, or times that can be stored", async () => {
  const name = fc.constantFrom("Cache-Control", "Expires", "X-Accel-Expires", "Vary");
  const pieces = ["max-age=", "stale-while-revalidate=", "@", "9".repeat(400), "1", "-", ",", " ", "e"];
  await forAll(fc.array(fc.tuple(name, fc.oneof(madeOf(pieces, 4), byteString()))), (headers) => {
    const { expiresAt = 0, staleWhileUpdatingMs = 0, staleOnErrorMs = 0 } = freshnessOf(headers, NONE) ?? {};
    assert.ok([expiresAt, staleWhileUpdatingMs, staleOnErrorMs].every((ms) => Number.isSafeInteger(ms) && ms >= 0));
  });
});
