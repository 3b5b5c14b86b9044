import { until } from "../support/sandbox.ts";
import { formatRequest } from "../support/client.ts";

/** Reads an event stream as a browser would, into `events`. With `paused`, nothing is read before `resume()`. */
export async function listen(server, query, { headers, client, paused, path = "/_bext/events" } = {}) {
  client ??= await server.connect();
  await client.send(formatRequest(`${path}?${query}`, { headers }));
  const head = await client.head();
  const stream = { head, events: [], lastId: undefined, ending: undefined, close: () => client[Symbol.dispose]() };
  const decoder = new TextDecoder();
  let text = "";
  const read = async () => {
    for (let chunk; (chunk = await client.chunk()).length > 0;) {
      const blocks = (text + decoder.decode(chunk, { stream: true })).split("\n\n");
      text = blocks.pop();
      for (const block of blocks) {
        const fields = Object.fromEntries(block.split(/\r\n?|\n/).map((line) => /^(\w+): (.*)$/s.exec(line).slice(1)));
        stream.lastId = fields.id;
        if (fields.data) stream.events.push([fields.event, JSON.parse(fields.data)]);
      }
    }
  };
  stream.resume = () => void read().then(() => stream.ending = "clean", () => stream.ending = "cut");
  stream.heard = (count) => until(`${count} events`, () => stream.events.length >= count && stream.events);
  if (head.status !== 200) stream.close();
  else if (!paused) {
    stream.resume();
    await until("the stream's first id", () => stream.lastId);
  }
  return stream;
}

/** Publishes each [topic, data] of the body, in turn. */
export const PUBLISH_ROUTE = {
  "app/api/publish.ts": `export async function POST(c) {
    try { await Promise.all((await c.req.json()).map(([topic, data]) => Bext.publish(topic, data))); }
    catch (error) { return c.text(error.message, 422); }
  }`,
};

export function publish(through, events, headers) {
  return through.request("/api/publish", { method: "POST", body: JSON.stringify(events), headers });
}

/** Resolves when new workers have taken over, which is when the old ones close an idle connection. */
export async function reload(bext) {
  using idle = await bext.connect();
  await idle.request("/", { method: "HEAD" });
  bext.signal("SIGHUP");
  await bext.until(
    "the reload",
    async () => (await idle.request("/", { method: "HEAD" }))?.header("connection") !== "keep-alive",
  );
}
