// The Chromium page that the scripts in this folder drive, and the checks that they share.
// With $SCREENSHOTS, each page is saved in that folder: light, dark, on a phone and in print.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";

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
export const page = await browser.newPage({ viewport: DESK });
page.setDefaultTimeout(PATIENCE_MS);

// Chromium reports a breach of the Content-Security-Policy here too. It also reports the refusals that we provoke.
const complaints = [];
page.on("pageerror", (error) => complaints.push(error.message));
page.on("console", (message) => {
  const isProvoked = /status of (400|401|409|503)/.test(message.text());
  if (message.type() === "error" && !isProvoked) complaints.push(`${message.text()} ${message.location().url}`);
});

export const sees = (text, within = page) => within.getByText(text).first().waitFor();
export const press = (name, within = page) => within.getByRole("button", { name, exact: true }).click();
export const follow = (name) => page.getByRole("link", { name, exact: true }).click();

/** Checks the page that has loaded, at the size of a desktop and of a phone. */
export async function inspect(name) {
  const save = (look) =>
    process.env.SCREENSHOTS &&
    page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}-${look}.png`, fullPage: true });
  await page.locator(".loading").first().waitFor({ state: "detached" });
  assert.equal(await page.locator("main img").count(), 0, `markup came alive on ${name}`);
  await page.setViewportSize(PHONE);
  await save("phone");
  assert(
    await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth),
    `${name} is too wide for a phone`,
  );
  await page.setViewportSize(DESK);
  for (const [look, media, colorScheme] of [
    ["print", "print", "dark"],
    ["dark", "screen", "dark"],
    ["light", "screen", "light"],
  ]) {
    await page.emulateMedia({ media, colorScheme });
    await save(look);
  }
  assert.deepEqual(complaints, []);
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
