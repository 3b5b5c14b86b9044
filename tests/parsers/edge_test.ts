import assert from "node:assert/strict";
import { fromByteString } from "../../runtime/common/bytes.ts";
import { forwardedElements } from "../../runtime/http/forwarded_header.ts";
import { formatTraceParent, parseTraceParent } from "../../runtime/http/trace_context.ts";
import { RECORD_FORMATS } from "../../runtime/pipeline/core/log_record.ts";
import { byteString, fc, forAll, madeOf } from "../support/property.ts";

const noise = madeOf(['"', "\\", ",", ";", "=", " ", "for", "a", "1.2.3.4", "\xff"]);
const element = fc.dictionary(fc.constantFrom("for", "by", "proto", "host"), noise, { minKeys: 1 });
const written = (pairs) =>
  Object.entries(pairs).map(([name, value]) =>
    `${name.toUpperCase()}=${/^[\w.]+$/.test(value) ? value : `"${value.replace(/["\\]/g, "\\$&")}"`}`
  ).join(";");
const read = (header) => [...forwardedElements(header)].map((pairs) => Object.fromEntries(pairs));

Deno.test("Forwarded: what proxies add is read back, whatever the client wrote before it", async () => {
  await forAll(noise, fc.array(element, { minLength: 1, maxLength: 4 }), (forged, added) => {
    const nearestFirst = added.toReversed().map((pairs) => ({ ...pairs }));
    assert.deepEqual(read(added.map(written).join(" , ")), nearestFirst);
    assert.deepEqual(read([forged, ...added.map(written)].join(", ")).slice(0, added.length), nearestFirst);
  });
  for (const bad of ["for=a;for=b", "for=", "for", 'for="a', "for=a b"]) {
    assert.deepEqual(read(`for=x, ${bad}`), [], bad);
  }
});

Deno.test("traceparent: a valid one survives, and a damaged one is refused", async () => {
  const hex = (length) => fc.stringMatching(new RegExp(`^[1-9a-f][0-9a-f]{${length - 1}}$`));
  await forAll(hex(32), hex(16), fc.nat(54), fc.constantFrom("", "G", "A", "00", " "), (traceId, spanId, at, junk) => {
    const header = formatTraceParent({ traceId, spanId, flags: "01" });
    assert.deepEqual(parseTraceParent(header), { traceId, spanId, flags: "01" });
    assert.equal(parseTraceParent(header.slice(0, at) + junk + header.slice(at + 1)), undefined);
  });
  const [trace, span] = ["a".repeat(32), "b".repeat(16)];
  assert.equal(parseTraceParent(`01-${trace}-${span}-ff-more`).flags, "03");
  const bad = [`ff-${trace}-${span}-01`, `00-${trace}-${span}-01-more`, `00-${"0".repeat(32)}-${span}-01`];
  for (const header of [...bad, `00-${trace}-${"0".repeat(16)}-01`]) assert.equal(parseTraceParent(header), undefined);
});

Deno.test("a log record is one line of UTF-8, from which the value can be read back", async () => {
  const decode = (bytes) => new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(fromByteString(bytes));
  await forAll(fc.oneof(byteString(), madeOf(["\xe2\x80\xa8", "\xc2\x85", "\xc3\xa9", " b=", "a"])), (value) => {
    const [json, text] = [RECORD_FORMATS.json, RECORD_FORMATS.text].map((format) => decode(format({ a: value, b: 1 })));
    for (const line of [json, text]) assert.match(line, /^[^\0-\x1f\x7f-\x9f\u2028\u2029]*\n$/);
    const { a } = JSON.parse(json);
    assert.ok(a === value || a === decode(value));
    const [, quoted, bare] = /^a=(?:(".*")|([^ "]+)) b=1\n$/.exec(text);
    assert.equal(bare ?? JSON.parse(quoted), a);
  });
});
