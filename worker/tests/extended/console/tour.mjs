// Explores the desk of `demo --keep` as a newcomer would, in a browser that has no wallet.
// Arguments: the binary, and the last line of `demo --keep --json`.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { dirname } from "node:path";

import {
  card,
  dialog,
  download,
  drive,
  follow,
  inspect,
  openReport,
  page,
  press,
  rpc,
  sees,
  until,
} from "./browser.mjs";

const SANCTIONED = "EXAMPLE SHIPPING LTD";
const DELISTED = "SAMPLE TRADING CO";

const [binary, kept] = process.argv.slice(2);
const { console: origin, folder } = JSON.parse(kept);
const { chains, owner } = JSON.parse(readFileSync(`${folder}/devnet.json`));

const rows = page.locator("tbody tr");
const hasRows = (count) => until(`${count} rows`, async () => (await rows.count()) === count);

/** Fills in a dialog's fields, and runs the command that it then shows, as pasted into a shell. */
async function runCommand(fields, extra = "") {
  for (const [label, text] of Object.entries(fields)) await dialog.getByLabel(label).fill(text);
  await press("Show the command");
  const command = await dialog.locator("pre").textContent();
  const env = { ...process.env, PATH: `${dirname(binary)}:${process.env.PATH}` };
  execFileSync("sh", ["-c", `${command} ${extra}`], { cwd: folder, env });
}

async function readsTheOverview() {
  await page.goto(origin);
  await sees("Screening is running");
  await sees("7 cases to review");
  await sees("no longer listed", card("First in the queue"));
  await sees("on sanctions", card("Listed after delivery"));
  await inspect("overview");
}

async function filtersTheQueue() {
  // This is where the queue was in the first release.
  await page.goto(`${origin}/#/review`);
  await sees("7 cases with");
  await hasRows(7);
  // The two vetoes of the demo's own denylist are older, but are no sanctions hits.
  const titles = await page.locator("a.title").allTextContents();
  assert.deepEqual(titles.slice(0, 2).toSorted(), [SANCTIONED, DELISTED]);
  await inspect("cases");
  await page.getByLabel("Order").selectOption("largest value");
  await press("Apply");
  await sees("120,000 toy", rows.first());
  await page.getByRole("combobox", { name: "Cause" }).selectOption("Policy breach");
  await press("Apply");
  await hasRows(3);
  await follow("Show the queue");
  await hasRows(7);
  await page.getByRole("searchbox").fill("example ship");
  await press("Apply");
  await hasRows(1);
}

async function notesAndReportsTheHit() {
  await follow(SANCTIONED);
  await sees("Programmes: DEMO", card("Now"));
  const text = `it's "case" $17 <img src=x>`;
  await press("Add a note");
  await runCommand({ Note: text });
  await inspect("command");
  await press("Close");
  await sees(text, card("Notes and actions"));
  await inspect("case");

  const report = await openReport();
  await sees("Example Issuer", report);
  await inspect("report-blocked", report);
  await report.close();
}

async function releasesTheFalsePositive() {
  await follow("Cases");
  await follow(DELISTED);
  await sees("The cause has gone");
  await sees(DELISTED, card("Then"));
  await sees("No list names this party today", card("Now"));
  await inspect("case-delisted");

  await rows.first().getByRole("link").first().click();
  await sees("No longer listed", page.locator(".route"));
  assert.equal(await page.getByText("Listed", { exact: true }).count(), 0);
  await inspect("packet");
  await follow("Open its case");
  await press("Release 5 packets");
  await runCommand({ Reason: "Delisted" }, "--yes");
  await press("Close");
  await sees("No packet is withheld under this case");
}

async function searchesThePackets() {
  await page.goto(`${origin}/#/packets?limit=4`);
  await hasRows(4);
  const newest = await rows.first().getByRole("link").first().getAttribute("href");
  const link = page.locator(`a[href="${newest}"]`);
  await follow("Older");
  await page.getByRole("link", { name: "Newest" }).waitFor();
  assert.equal(await link.count(), 0);

  await follow("Packets");
  await link.waitFor();
  await inspect("packets");
  const search = async (text, count) => {
    await page.getByRole("searchbox").fill(text);
    await press("Search");
    await hasRows(count);
  };
  await search(newest.match(/0x.{10}/)[0], 1);
  await search("sample trading", 5);
  await search(`0x${"9876".repeat(10)}`, 0);
  await sees("No packet matches");
  await page.getByLabel("History").selectOption("released by a reviewer");
  await search("", 6);
  await search("specimen", 1);
  await sees("released", rows);
  await rows.getByRole("link").first().click();
  await sees("Authority: Licence DEMO-1");
  await sees("let through by the release", page.locator(".timeline"));
  await inspect("released");
  await page.pdf();
  assert.match(await page.locator(".printed").textContent(), /^Printed .* UTC$/);
}

async function looksUpTheRecipient() {
  await rows.filter({ hasText: "Recipient" }).getByRole("link", { name: "Look up" }).click();
  await sees("Blocked");
  await sees("beta → alpha");
  await inspect("address");
  await page.getByLabel("Address").fill("0x12");
  await press("Look up");
  await sees("This could not be loaded");
  await follow("Lists");
  await sees("sanctions", card("Latest changes"));
  await inspect("lists");
}

async function makesTheReports() {
  await follow("Reports");
  await sees("not legal advice");
  await inspect("reports");
  for (const [name, title] of Object.entries({ annual: "Property held on a date", activity: "Activity" })) {
    const report = await openReport(card(title));
    await inspect(`report-${name}`, report);
    await report.close();
  }
  assert.match(await download("CSV", card("Property held on a date")), new RegExp(SANCTIONED));
  await page.getByLabel("From").fill("2999-01-01");
  await press("JSON", card("Activity"));
  await sees("The report could not be made");
}

/** The issuer takes the delegate back from the guard, and then returns it. */
async function seesEnforcementLapse() {
  const [, beta] = chains;
  const setDelegate = (delegate) => {
    const data = `0xca5eb5e1${delegate.slice(2).padStart(64, "0")}`;
    return rpc(beta, "eth_sendTransaction", [{ from: owner, to: beta.oft, data }]);
  };
  const banner = page.getByRole("alert").filter({ hasText: "Screening is not enforced" });
  await follow("Overview");
  assert.equal(await banner.count(), 0);
  await setDelegate(owner);
  await sees("alpha to beta: the OApp's delegate is no guard", banner);
  await sees("1 lapse of enforcement");
  await inspect("lapse");
  await follow("Packets");
  await page.getByRole("heading", { name: "Packets" }).waitFor();
  assert(await banner.isVisible());
  await setDelegate(beta.guard);
  await banner.waitFor({ state: "detached" });
}

await drive(async () => {
  await readsTheOverview();
  await filtersTheQueue();
  await notesAndReportsTheHit();
  await releasesTheFalsePositive();
  await searchesThePackets();
  await looksUpTheRecipient();
  await makesTheReports();
  await seesEnforcementLapse();
});
