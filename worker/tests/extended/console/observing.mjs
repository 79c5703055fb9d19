// Reads the console of a worker that only observes, and that has seen one clean transfer and one to a listed address.
// Argument: JSON with the console's `origin`, the `listed` address and the `guid` of the packet that pays it.

import assert from "node:assert/strict";

import { drive, follow, inspect, page, sees } from "./browser.mjs";

const { origin, listed, guid } = JSON.parse(process.argv[2]);

/** Checks that a page has the banner, and no control that would decide on a packet. */
async function inspectObserving(name) {
  await sees("Observing: nothing is enforced", page.getByRole("status"));
  await inspect(`observing-${name}`);
  assert.equal(
    await page.getByRole("button", { name: /Release|Reject|Take|Confirm|note/ }).count(),
    0,
    `${name} offers a review`,
  );
}

await drive(async () => {
  // The queue comes first, so that no other page has told the console the worker's mode.
  await page.goto(`${origin}/#/cases`);
  await sees("1 case with 1 packet would be withheld");
  await inspectObserving("cases");

  await page.locator("a.title").click();
  await sees("Then, when it was");
  await inspectObserving("case");

  await page.locator(`a[href$="${guid}"]`).click();
  await sees("would be withheld", page.locator(".badge"));
  await sees("not enforced", page.locator(".route"));
  await inspectObserving("packet");

  await follow("Overview");
  await sees("1 packet would be withheld");
  await inspectObserving("overview");
  assert.doesNotMatch(await page.locator("main").innerText(), /flowing|to review|Value withheld/);

  await follow("Packets");
  await sees("would pass", page.getByRole("table"));
  await inspectObserving("packets");

  await follow("Lists");
  await sees("In force");
  await inspectObserving("lists");

  await page.goto(`${origin}/#/address?q=${listed}`);
  await sees("Would be blocked");
  await inspectObserving("address");
});
