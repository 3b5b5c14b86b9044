/** A server to kill. It writes down each POST before it answers, so the record outlives it. */
const [name, port] = Deno.args;
const record = Deno.openSync(`posts-${name}.log`, { create: true, append: true });

Deno.serve({ hostname: "127.0.0.1", port: Number(port) }, async (request) => {
  const body = await request.text();
  if (request.method === "POST") record.writeSync(new TextEncoder().encode(`${body}\n`));
  // These are sure to be in flight when it dies.
  if (request.headers.get("x-stall-at") === name) {
    console.log(`stalled ${request.method}`);
    await new Promise(() => {});
  }
  await new Promise((resolve) => setTimeout(resolve, 2));
  return new Response(name);
});
