import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { CHROMIUM, test } from "../support/packages.ts";
import { ROOT, Sandbox } from "../support/sandbox.ts";
import { serveProject, startBext } from "../support/servers.ts";

function copyOfShop() {
  const sandbox = new Sandbox();
  for (const name of ["app", "public", "bext.config.toml"]) {
    cpSync(`${ROOT}/${name}`, sandbox.path(name), { recursive: true });
  }
  return sandbox;
}

const edit = (bext, fields, headers) =>
  bext.request("/api/products/1", { method: "PUT", body: JSON.stringify(fields), headers });

test("editing a product clears its pages and no others", async () => {
  await using sandbox = copyOfShop();
  const bext = await serveProject(sandbox, 2);
  const look = () =>
    Promise.all(["/", "/products", "/products/1", "/products/2"].map(async (path) => {
      const answer = await bext.request(path);
      return `${answer.header("x-bext-cache")} ${answer.text.includes("&lt;Renamed&gt;")}`;
    }));
  await look();
  assert.deepEqual(await look(), Array(4).fill("HIT false"));
  assert.equal((await edit(bext, { name: "<Renamed>" })).status, 200);
  assert.deepEqual(await look(), ["MISS true", "MISS true", "MISS true", "HIT false"]);
  assert.equal((await edit(bext, { glaze: "red; background: url(x)" })).status, 422);
  assert.equal((await bext.request("/products/01")).status, 404);
  for (const headers of [{ Host: "rebound.test" }, { "X-Forwarded-For": "192.0.2.1" }]) {
    assert.deepEqual([(await edit(bext, {}, headers)).status, (await bext.request("/admin/1", { headers })).status], [
      403,
      403,
    ]);
  }
});

test("with SHOP_PASSWORD, editing takes it", async () => {
  await using sandbox = copyOfShop();
  const bext = await startBext(sandbox, ["dev", "--port", "0"], { env: { SHOP_PASSWORD: "clay" } });
  const withPassword = async (password) =>
    (await edit(bext, {}, { Authorization: `Basic ${btoa(`admin:${password}`)}` })).status;
  assert.deepEqual([(await edit(bext, {})).status, await withPassword("mud"), await withPassword("clay")], [
    401,
    401,
    200,
  ]);
});

test("a product can be edited in a browser", ["chromium"], async () => {
  await using sandbox = copyOfShop();
  const bext = await serveProject(sandbox, 2);
  const { chromium } = await import("playwright-core");
  await using browser = await chromium.launch({ executablePath: CHROMIUM });
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${bext.port}/`);
  await page.getByText("Morning mug").click();
  await page.getByText("Edit this product").click();
  await page.waitForLoadState("load");
  await page.getByLabel("Price in euros").fill("19.99");
  await page.getByRole("button", { name: "Save" }).click();
  await page.waitForURL("**/products/2");
  assert.deepEqual([await page.title(), await page.locator(".price").innerText()], ["Morning mug · Kiln", "€19.99"]);
  await page.getByRole("link", { name: "Shop" }).click();
  assert.match(await page.locator("li", { hasText: "Morning mug" }).innerText(), /€19\.99/);
});
