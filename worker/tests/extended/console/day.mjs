// A day's work of two reviewers, who must both approve each decision, at a worker whose API has a token.
// Argument: JSON with the facts that `console.rs` has set up.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";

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
import { installWallet } from "./wallet.mjs";

const { origin, token, folder, worker, accounts, mistaken, sanctioned, customer, held } = JSON.parse(process.argv[2]);
const [first, second, stranger] = accounts;
const { chains } = JSON.parse(readFileSync(`${folder}/devnet.json`));
const [alpha, beta] = chains;
const SANCTIONED = "EXAMPLE <img src=x> LTD";
const TOKEN = 10n ** 18n;

const wallet = await installWallet(chains);
const rows = page.locator("tbody tr");

/** Returns an account's balance on beta, in whole tokens. */
async function balance(account) {
  const call = { to: beta.oft, data: `0x70a08231${account.slice(2).padStart(64, "0")}` };
  return BigInt(await rpc(beta, "eth_call", [call, "latest"])) / TOKEN;
}

/** Hands the wallet to another person. */
const actAs = (account) => Object.assign(wallet, { account, confirmations: 0, declineAt: undefined });

/** Submits a decision's dialog, and waits for it to say `outcome`. */
async function submit(outcome) {
  await dialog.getByRole("button", { name: /with wallet/ }).click();
  await sees(outcome, dialog);
}

/** Presses the button of a decision, gives the reason and any authority, goes past any warning, and signs. */
async function decide(button, { reason, authority, warning }, outcome) {
  await press(button);
  await dialog.getByLabel("Reason").fill(reason);
  if (authority) {
    await dialog.getByLabel("Override the listing").check();
    await dialog.getByLabel("Authority").fill(authority);
  }
  if (warning) await submit(warning);
  await submit(outcome);
  await press("Close");
}

/** Presses the button of a case's action, writes its text if it has one, and signs. */
async function act(button, text) {
  await press(button);
  if (text) await dialog.getByRole("textbox").fill(text);
  await press("Sign with wallet");
  await dialog.waitFor({ state: "detached" });
}

async function signsIn() {
  await page.goto(`${origin}/#/cases`);
  await page.getByLabel("Token").fill("wrong");
  await press("Sign in");
  await sees("not accepted");
  await inspect("sign-in");
  await page.getByLabel("Token").fill(token);
  await press("Sign in");
  await sees("3 cases with 204 packets to review");
  await sees(SANCTIONED, rows.first());
}

/** One wrong entry has vetoed 201 packets. The list is corrected, and the first reviewer approves 200 releases. */
async function approvesTheFalsePositives() {
  await rows.filter({ hasText: "201" }).locator("a.title").click();
  await sees("Wrong entry", card("Now"));
  writeFileSync(`${folder}/denylist.txt`, "");
  await sees("The cause has gone");
  await sees("Wrong entry", card("Then"));

  actAs(stranger);
  await press("Release 200 packets");
  await dialog.getByLabel("Reason").fill("The entry was wrong");
  await submit("is not a reviewer");
  assert.equal(wallet.confirmations, 0);

  // A confirmation that is declined halfway costs only that one: the next press goes on from there.
  actAs(first).declineAt = 3;
  await submit("You declined in the wallet. You have signed for 100 of 200 packets.");
  await submit("Approved 200 packets");
  assert.equal(wallet.confirmations, 5);
  await press("Close");
  await sees("The release of 200 packets waits for a second approval");

  await decide("Approve the release", { reason: "Once more" }, "Not done");
  assert.equal(wallet.confirmations, 5);
  assert.equal(await balance(mistaken), 0n);
}

async function releasesThem() {
  await follow("Overview");
  await sees("A second approval is needed");
  await inspect("day-overview");
  await follow("See the 200 packets");
  await rows.filter({ hasText: "needs second approval" }).locator("a.title").click();
  actAs(second);
  await decide("Approve the release", { reason: "Checked against the list" }, "Released 200 packets");
  assert.equal(wallet.confirmations, 4);
}

/** The one packet that is left is rejected, against the console's advice. */
async function rejectsTheLast() {
  await until("one packet to be left", async () => (await rows.count()) === 1);
  // It was not among the packets that were first shown, so it is not selected.
  assert(await page.getByRole("button", { name: "Reject", exact: true }).isDisabled());
  await page.getByLabel("Select all").check();
  await press("Reject 1 packet");
  await sees("The cause has gone", dialog);
  await inspect("day-reject");
  await press("Close");
  const warning = "no list or policy objects to it any more";
  await decide("Reject 1 packet", { reason: "Sent twice", warning }, "Approved 1 packet");
  await sees("The rejection of 1 packet waits");
  await inspect("day-approval");
  actAs(first);
  await decide("Approve the rejection", { reason: "Agreed", warning }, "Rejected 1 packet");
  await sees("No packet is withheld under this case");
}

async function confirmsAndReportsTheHit() {
  await follow("Cases");
  await follow(SANCTIONED);
  await act("Take this case");
  await sees(first, card(SANCTIONED));
  await act("Add a note", "Asked counsel: “prüfen”");
  await sees("Asked counsel: “prüfen”", card("Notes and actions"));
  await act("Confirm: keep frozen", "The address is in the entry");
  await sees("A second must confirm it too");
  actAs(second);
  await act("Confirm: keep frozen", "So it is");
  await sees("kept frozen", page.locator(".badge"));
  await inspect("day-confirmed");

  const report = await openReport();
  await sees(SANCTIONED, report);
  await sees(sanctioned, report);
  assert.equal(await report.locator("img").count(), 0);
  await report.close();
  assert.match(await download("CSV"), new RegExp(sanctioned));
  assert.match(JSON.stringify(JSON.parse(await download("JSON"))), /Example Issuer/);

  await follow("Cases");
  await sees("1 case with 1 packet to review");
  await page.getByLabel("Status").selectOption("kept frozen");
  await press("Apply");
  await follow(SANCTIONED);
}

/** A licence comes for one of the two frozen packets. */
async function releasesUnderALicence() {
  await card("Packets").waitFor();
  await rows.last().getByRole("checkbox").uncheck();
  const packet = await rows.first().getByRole("link").first().getAttribute("href");
  actAs(first);
  await press("Release 1 packet");
  await dialog.getByLabel("Reason").fill("x");
  await submit("still listed");
  await dialog.getByLabel("Override the listing").check();
  await press("Release with wallet");
  assert.equal(await dialog.locator("[name=authority]:invalid").count(), 1);
  assert.equal(wallet.confirmations, 0);
  await inspect("day-override");
  await press("Close");

  const authority = "Licence 17";
  await decide("Release 1 packet", { reason: "It is licensed", authority }, "Approved 1 packet");
  actAs(second);
  await decide("Approve the release", { reason: "I have read the licence", authority }, "Released 1 packet");
  await page.goto(`${origin}/${packet}`);
  const release = page.getByRole("status").filter({ hasText: "Released by two reviewers" });
  for (const text of [first, second, `Authority: ${authority}`]) await sees(text, release);
  await sees("delivered", page.locator(".timeline"));
  assert.equal(await balance(sanctioned), 1n);
  await page.locator(`tr a[href="http://127.0.0.1:9/${beta.name}/address/${sanctioned}"]`).waitFor();
  await page.locator(`.timeline a[href^="http://127.0.0.1:9/${alpha.name}/tx/0x"]`).waitFor();
  await inspect("day-released");
}

/** A customer's transfer is held for its size, and goes through once the customer is exempt. */
async function exemptsACustomer() {
  await follow("Cases");
  await rows.filter({ hasText: "Policy breach" }).locator("a.title").click();
  await card("Why it was withheld").waitFor();
  assert.equal(await page.getByRole("button", { name: "Confirm: keep frozen" }).count(), 0);
  await inspect("day-hold");
  writeFileSync(
    `${folder}/exemptions.csv`,
    `address,policies,expires,reason\n${customer},cap,2999-01-01,Funds verified\n`,
  );
  await page.goto(`${origin}/#/packets/${held}`);
  await sees(/Lifted by an exemption.*Funds verified/, card("Findings"));
  await sees("delivered", page.locator(".timeline"));
  await inspect("day-exempt");
}

async function endsTheDay() {
  await until("the 200 deliveries", async () => (await balance(mistaken)) === 200n);
  await follow("Overview");
  await sees("Nothing to review");
  process.kill(worker);
  await sees("What you see may be out of date");
}

await drive(async () => {
  await signsIn();
  await approvesTheFalsePositives();
  await releasesThem();
  await rejectsTheLast();
  await confirmsAndReportsTheHit();
  await releasesUnderALicence();
  await exemptsACustomer();
  await endsTheDay();
});
