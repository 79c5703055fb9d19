// Reads the console of a deployment with 24 chains and 552 pathways. Only alpha → beta has packets: one clean, one vetoed.
// Argument: the console's origin.

import assert from "node:assert/strict";

import { card, drive, follow, inspect, page, press, sees } from "./browser.mjs";

const origin = process.argv[2];
const rows = (within = page) => within.locator("tbody tr");
const focusedText = () => page.evaluate(() => document.activeElement.textContent);

async function readsTheOverview() {
  const [response] = await Promise.all([page.waitForResponse(/v1\/pathways/), page.goto(origin)]);
  const bytes = (await response.body()).length;
  assert(bytes < 200_000, `the pathways take ${bytes} bytes`);

  await sees("withheld packets", card("Attention is needed on 1 pathway"));
  assert.match(await card("All 552 pathways").innerText(), /1\s+pass\s+0\s+pending\s+0\s+hold\s+1\s+veto/);
  assert.equal(await page.locator(".chart").count(), 1);
  assert.equal(await page.locator(".routes td a").count(), 552);
  assert.equal(await page.locator(".routes .warn").getAttribute("title"), "alpha → beta: 2 packets, withheld packets");
  await inspect("wide-overview");
}

async function opensAChainByKeyboard() {
  await page.locator(".routes").getByRole("link", { name: "alpha", exact: true }).focus();
  await page.keyboard.press("Tab");
  assert.equal(await focusedText(), "beta");
  await page.keyboard.press("Enter");
  await sees("46 pathways");
  assert.match(await rows().first().innerText(), /alpha → beta/);
  await inspect("wide-pathways");

  await page.getByLabel("From or to").selectOption("");
  await page.getByLabel("Order").selectOption("name");
  await press("Apply");
  await sees("1 to 50 of 552");
  await follow("Next");
  await sees("51 to 100 of 552");
  assert.match(await rows().first().innerText(), /chain-3 → chain-6/);
}

/** The worker's answers are edited on their way, as if every pathway were busy and one chain were halted. */
async function staysShortInAnOutage() {
  await page.route(/v1\/pathways/, async (route) => {
    const json = await (await route.fetch()).json();
    for (const [index, pathway] of json.pathways.entries()) {
      pathway.verdicts.pass += (index % 7) ** 7;
      pathway.halted = pathway.src_eid === 60010;
    }
    await route.fulfill({ json });
  });
  await page.route(/readyz/, (route) => {
    const troubles = Array.from({ length: 23 }, (_, index) => `route ${index}: attestations are halted`);
    return route.fulfill({ json: { ready: false, troubles, lapses: [] } });
  });
  await follow("Overview");
  await sees("and 15 more");
  const attention = card("Attention is needed on 24 pathways");
  assert.equal(await rows(attention).count(), 8);
  assert.match(await rows(attention).first().innerText(), /chain-10 → .*halted/s);
  assert.equal(await page.locator(".routes .bad").count(), 23);
  await inspect("wide-outage");
  await page.unrouteAll({ behavior: "wait" });
}

await drive(async () => {
  await readsTheOverview();
  await opensAChainByKeyboard();
  await staysShortInAnOutage();
});
