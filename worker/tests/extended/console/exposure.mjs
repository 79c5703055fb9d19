// Reads the exposure of a party that two paths reach from a thief, each through one mule and over a bridge.
// Argument: JSON with the console's `origin`, the `guid` of the party's packet, and the `thief`, `mule` and `party`.

import assert from "node:assert/strict";

import { DESK, drive, inspect, PHONE, page, sees } from "./browser.mjs";

const { origin, guid, thief, mule, party } = JSON.parse(process.argv[2]);
const EXPLORER = "http://127.0.0.1:9";

const drawing = page.locator(".graph svg:visible");
const node = (address) => drawing.locator(`.node[href$="${address}"]`);

/** Checks that the thief, the mule and the party follow each other along the axis `x` or `y`. */
async function runsAlong(axis) {
  const places = [];
  for (const address of [thief, mule, party]) places.push((await node(address).boundingBox())[axis]);
  assert(places[0] < places[1] && places[1] < places[2], `the nodes are at ${axis} = ${places}`);
}

async function readsThePaths() {
  await sees("45 tokens came from listed addresses. The shortest path has 3 hops.");
  // The two paths share the thief, the mule, the transfer between those two, and the party.
  assert.equal(await drawing.locator(".node").count(), 5);
  const amounts = await drawing.locator(".amount text:not(.caption)").allTextContents();
  assert.deepEqual(amounts.toSorted(), ["100", "15", "30", "30", "60"]);
  assert.equal(await drawing.locator(".edge.bridged").count(), 2);
  assert.equal(await drawing.locator(`.amount[href^="${EXPLORER}/alpha/tx/0x"]`).count(), 3);
  assert.equal(await drawing.locator(`.amount[href^="${EXPLORER}/beta/tx/0x"]`).count(), 2);
  assert.match(await node(thief).textContent(), /Listed · alpha/);
  assert.match(await node(party).textContent(), /Party · beta/);
  await runsAlong("x");
  await page.setViewportSize(PHONE);
  await runsAlong("y");
  await page.setViewportSize(DESK);

  const rows = page.locator(".paths tbody tr");
  assert.equal(await rows.count(), 6);
  assert.match(await rows.first().innerText(), new RegExp(`From\\s*${thief}.*To\\s*${mule}.*alpha.*100`, "s"));
  assert.match(await rows.nth(1).innerText(), /alpha → beta\s+bridged/);
}

/** Lays out two paths that pass the same two addresses in opposite orders, which merged would make a loop. */
async function laysOutALoop() {
  const { nodes, edges } = await page.evaluate(async () => {
    const { layOut } = await import("./console/graph-layout.js");
    const link = (from, to) => ({ from, to, src_eid: 1, dst_eid: 1, amount: "1", tx_hash: from + to });
    const path = (stops) => ({ links: [...stops.slice(1)].map((to, index) => link(stops[index], to)) });
    return layOut([path("LabP"), path("LbaP")]);
  });
  assert.equal(edges.length, 6);
  assert(edges.every(({ from, to }) => from.depth > to.depth));
  assert.equal(new Set(nodes.map(({ depth, lane }) => `${depth} ${lane}`)).size, 5);
}

await drive(async () => {
  await page.goto(`${origin}/#/packets?verdict=hold`);
  await page.locator(`a[href$="${guid}"]`).click();
  await readsThePaths();
  await inspect("exposure-packet");
  assert.equal(await page.getByText("Observing").count(), 0);

  await node(party).click();
  await sees("On no list");
  await sees("Up to 3 hops, within 1 day");
  await readsThePaths();
  await inspect("exposure-address");
  await laysOutALoop();
});
