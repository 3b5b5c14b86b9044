import assert from "node:assert/strict";

/** A server whose own requests are not counted. It answers to the host "metrics". */
export const METRICS_SERVER =
  "server { %LISTEN%; server_name metrics; bext_metrics off; location / { bext_metrics_page; } }";

export const at = (host, options = {}) => ({ ...options, headers: { Host: host, ...options.headers } });

export class Scrape {
  constructor(text) {
    this.text = text;
    this.samples = text.split("\n").filter((line) => line && line[0] !== "#").map((line) => {
      const [, series, name, list = "", value] = /^((\w+)(?:\{(.*)\})?) (\S+)$/s.exec(line);
      const pairs = list.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/gs).map((
        [, label, quoted],
      ) => [label, quoted.replace(/\\(.)/g, (_, escaped) => escaped === "n" ? "\n" : escaped)]);
      return { series, name, labels: Object.fromEntries(pairs), value: Number(value) };
    });
    assert.equal(new Set(this.samples.map(({ series }) => series)).size, this.samples.length, "a series is repeated");
  }

  all(name, wanted = {}) {
    const fits = ({ labels }) => Object.entries(wanted).every(([label, value]) => labels[label] === value);
    return this.samples.filter((sample) => sample.name === name && fits(sample));
  }

  /** Undefined if there is no such series. */
  sum(name, wanted) {
    const found = this.all(name, wanted);
    return found.length > 0 ? found.reduce((total, { value }) => total + value, 0) : undefined;
  }

  /** Sums by one label. */
  by(label, name, wanted) {
    const sums = {};
    for (const { labels, value } of this.all(name, wanted)) sums[labels[label]] = (sums[labels[label]] ?? 0) + value;
    return sums;
  }

  assertNoCounterBelow(earlier) {
    const now = new Map(this.samples.map(({ series, value }) => [series, value]));
    for (const { series, name, value } of earlier.samples) {
      if (/_(total|bucket|sum|count)$/.test(name)) assert.ok(now.get(series) >= value, `${series} was ${value}`);
    }
  }
}

/** A request is counted just after its last byte is sent, so by default this waits until none is in progress. */
export function scrape(bext, isReady = (found) => found.sum("bext_active_requests") === 0) {
  return bext.until(`metrics for which ${isReady}`, async () => {
    const found = new Scrape((await bext.request("/metrics", at("metrics"))).text);
    return isReady(found) && found;
  });
}
