// The Chromium page that the scripts in this folder drive, and the checks that they share.
// With $SCREENSHOTS, each page is saved in that folder: light, dark, on a phone and in print.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

import axe from "axe-core";
import { chromium } from "playwright-core";

const PATIENCE_MS = 90000;
export const [DESK, PHONE] = [
  { width: 1180, height: 800 },
  { width: 375, height: 740 },
];

export async function until(what, holds) {
  for (const end = Date.now() + PATIENCE_MS; !(await holds()); await sleep(100))
    assert(Date.now() < end, `waited in vain for ${what}`);
}

const browser = await chromium.launch({
  executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  args: [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
  ],
});
const context = await browser.newContext({ viewport: DESK });
context.setDefaultTimeout(PATIENCE_MS);
export const page = await context.newPage();
export const dialog = page.getByRole("dialog");

// Chromium reports a breach of the Content-Security-Policy here too. It also reports the refusals that we provoke.
const complaints = [];
context.on("weberror", (failure) => complaints.push(failure.error().message));
context.on("console", (message) => {
  const isProvoked = /status of (400|401|404|409|503)/.test(message.text());
  if (message.type() === "error" && !isProvoked) complaints.push(`${message.text()} ${message.location().url}`);
});

export const sees = (text, within = page) => within.getByText(text).first().waitFor();
export const press = (name, within = page) => within.getByRole("button", { name, exact: true }).click();
export const card = (title) => page.locator(".card").filter({ has: page.getByRole("heading", { name: title }) });
export const follow = (name) => page.getByRole("link", { name, exact: true }).click();

/** Calls a method of a chain's node. */
export async function rpc(chain, method, params = []) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  const response = await fetch(chain.rpc, { method: "POST", headers: { "content-type": "application/json" }, body });
  const { result, error } = await response.json();
  if (error) throw new Error(error.message);
  return result;
}

/** Returns a line for each element of a tab that breaks one of axe's rules: all of them, or only those named. */
async function violations(tab, rules) {
  if (!(await tab.evaluate(() => "axe" in window))) await tab.evaluate(axe.source);
  const options = { resultTypes: ["violations"], preload: false, ...(rules && { runOnly: rules }) };
  const found = await tab.evaluate(async (options) => (await window.axe.run(options)).violations, options);
  return found.flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`));
}

/** Checks the page that has loaded: its width on a phone, and its accessibility in light and in dark colours. */
export async function inspect(name, tab = page) {
  const save = (look) =>
    process.env.SCREENSHOTS &&
    tab.screenshot({ path: `${process.env.SCREENSHOTS}/${name}-${look}.png`, fullPage: true });
  // The page behind the prompt for the token loads only once that is answered.
  await tab.locator("body:not(:has(dialog)) .loading").first().waitFor({ state: "detached" });
  assert.equal(await tab.locator("main img, dialog img").count(), 0, `markup came alive on ${name}`);
  await tab.setViewportSize(PHONE);
  await save("phone");
  assert(
    await tab.evaluate(() => document.documentElement.scrollWidth <= innerWidth),
    `${name} is too wide for a phone`,
  );
  await tab.setViewportSize(DESK);
  await tab.emulateMedia({ media: "print", colorScheme: "dark" });
  await save("print");
  // The two colour schemes differ in nothing but colours, so only the rules about those need to run twice.
  for (const [colorScheme, rules] of [["dark", ["color-contrast", "link-in-text-block"]], ["light"]]) {
    await tab.emulateMedia({ media: "screen", colorScheme });
    await save(colorScheme);
    assert.deepEqual(await violations(tab, rules), [], `${name} in ${colorScheme} colours`);
  }
  assert.deepEqual(complaints, []);
}

/** Presses "Printable page", and returns the tab in which the report has opened. */
export async function openReport(within) {
  const [tab] = await Promise.all([page.waitForEvent("popup"), press("Printable page", within)]);
  await tab.locator("h1").waitFor();
  return tab;
}

/** Presses a button that saves a file, and returns the file's text. */
export async function download(name, within) {
  const [file] = await Promise.all([page.waitForEvent("download"), press(name, within)]);
  return readFileSync(await file.path(), "utf8");
}

/** Runs a script's steps and closes the browser. If a step fails, it prints what the page says. */
export async function drive(steps) {
  try {
    await steps();
  } catch (error) {
    console.error(complaints, await page.locator("body").innerText());
    throw error;
  } finally {
    await browser.close();
  }
}
