import assert from "node:assert/strict";
import { sendChanges } from "../../runtime/migrate/fleet/hub_client.ts";
import { adminClient, TOKEN } from "../admin/support.ts";
import { accessibilityFaults, launchBrowser, openDashboard, signIn } from "../dashboard/support.ts";
import { facts, READER } from "./support.ts";

const HOSTILE = `<img src=x onerror="console.log('ran')">`;

/** The hub must have no machines yet. */
export async function useDashboard(sandbox, hub) {
  const certificate = { expires: new Date(Date.now() + 5.5 * 864e5).toISOString() };
  const shop = facts("shop.example", { client: "Acme", certificate, php: { socket: "unix:/p.sock", version: "8.2" } });
  const hostile = facts(HOSTILE, { client: HOSTILE, php: { socket: HOSTILE, version: null } });
  for (const [machine, sites] of [["box-1", [shop, hostile]], ["box-2", [shop]]] as const) {
    const changes = { revision: 0, sites: sites.map((facts) => ({ replaces: null, facts })), stale: [], remove: [] };
    await sendChanges(await hub.join(machine), changes);
  }

  await using browser = await launchBrowser();
  const page = await openDashboard(browser, hub.port, TOKEN);
  await page.getByRole("link", { name: "Fleet" }).click();
  const sites = page.getByRole("table", { name: "Sites" });
  const rowsOf = (client) =>
    sites.locator("tbody", { has: page.locator(".group", { hasText: client }) }).locator("tr + tr");
  await page.getByText("4 sites of 2 clients on 3 machines.").waitFor();
  const [first, second] = await rowsOf("Acme").allInnerTexts();
  assert.match(first, /shop\.example.*box-1.*8\.2.*unix:\/p\.sock.*5 days left.* ago/s);
  assert.match(second, /shop\.example.*box-2/s);
  assert.match(await rowsOf("No client").innerText(), /agency\.example.*hub.*Live/s);
  assert.equal((await rowsOf(HOSTILE).innerText()).split(HOSTILE).length - 1, 3);
  assert.equal(await sites.locator("img").count(), 0);

  page.on("dialog", (dialog) => dialog.accept("Bäcker"));
  await page.getByRole("button", { name: "Set client of shop.example on box-2" }).click();
  assert.match(await rowsOf("Bäcker").innerText(), /box-2/);

  await page.getByLabel("Machine, new or known").fill("box-3");
  await page.keyboard.press("Enter");
  const asMachine = adminClient(hub.port, await page.locator(".issued .key").innerText());
  assert.equal((await asMachine("GET /fleet/v1/machine")).json.machine.name, "box-3");
  await page.setViewportSize({ width: 375, height: 700 });
  assert.deepEqual(await accessibilityFaults(page), []);
  await page.getByRole("button", { name: /^Revoke .* of box-3/ }).click();
  await page.getByText("is revoked").waitFor();
  assert.equal((await asMachine("GET /fleet/v1/machine")).status, 401);

  await page.getByRole("button", { name: "Sign out" }).click();
  await signIn(page, READER);
  await rowsOf("Bäcker").waitFor();
  assert.equal(await page.getByRole("button", { name: /Set client|Revoke|Remove|Rename|Issue/ }).count(), 0);
  assert.deepEqual(page.complaints, []);

  const good = Deno.readFileSync(sandbox.path(".bext/hub/fleet.sqlite"));
  sandbox.write({ ".bext/hub/fleet.sqlite": "some notes ".repeat(50) });
  await page.getByText("The hub's file fleet.sqlite is damaged").waitFor();
  sandbox.write({ ".bext/hub/fleet.sqlite": good });
}
