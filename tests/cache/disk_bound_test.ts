import assert from "node:assert/strict";
import { CacheDatabase } from "../../runtime/cache/database.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";

const BOUND = 1024 * 1024;

test("a full cache's file is about as large as its bound, whatever the size of its pages", async () => {
  await using sandbox = new Sandbox();
  for (const size of [100, 1200, 1900, 3000, 6000, 20_000]) {
    const path = sandbox.path(`${size}.sqlite`);
    const database = new CacheDatabase(path, { diskBytes: BOUND }, () => {});
    const page = { status: 200, headers: [], body: new Uint8Array(size), slots: [1, 2], renderedAt: 0, expiresAt: 0 };
    database.transaction(() => {
      for (let number = 0; number < 1.5 * BOUND / (size + 512); number++) {
        const address = { site: "", host: "shop.example", target: `/products/${number}` };
        database.write(`http://${address.host}${address.target}`, { ...page, address });
      }
    });
    database.close();
    const share = Deno.statSync(path).size / BOUND;
    assert.ok(share > 0.5 && share < 1.1, `pages of ${size} bytes took ${share} of the bound`);
  }
});
