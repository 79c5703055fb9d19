// Drives the console in Chromium as a compliance officer would use it.
// Arguments: the binary, and the last line of `demo --keep --json`.

import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { appendFileSync, copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";

import { drive, follow, inspect, page, press, sees, until } from "./browser.mjs";

const MARKUP = "<img src=x><b>Acme</b>";
const TOKEN = "sixteen-or-more-characters";
const EXPLORER = "http://127.0.0.1:9/explorer";
const LISTED = `0x${"1234".repeat(10)}`;

const [binary, kept] = process.argv.slice(2);
const { console: origin, folder } = JSON.parse(kept);
const {
  chains: [alpha, beta],
  owner,
  reviewer,
} = JSON.parse(readFileSync(`${folder}/devnet.json`));

async function rpc(chain, method, params) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  const response = await fetch(chain.rpc, { method: "POST", headers: { "content-type": "application/json" }, body });
  const { result, error } = await response.json();
  if (error) throw new Error(error.message);
  return result;
}

const height = async (tag) => Number((await rpc(alpha, "eth_getBlockByNumber", [tag, false])).number);

const dialog = page.getByRole("dialog");
let guarded;

async function readsTheOverview() {
  await page.goto(origin);
  await sees("Screening is running");
  await sees("2 packets to review");
  await sees("alpha → beta");
  await inspect("overview");
}

/**
 * Sends a transfer to a listed address, waits for its veto to appear, and returns its guid. It is sent from beta, since
 * the demo has left an inspector on alpha that would refuse it.
 */
async function watchesAVetoArrive() {
  await follow("Packets");
  await sees("delivered", page.getByRole("table"));
  appendFileSync(`${folder}/denylist.txt`, `${LISTED} # ${MARKUP}\n`);
  await until("the listing", async () => (await (await fetch(`${origin}/v1/assess/${LISTED}`)).json()).blocked);
  const order = ["send", "--from", "beta", "--to", "alpha", "--recipient", LISTED, "--amount", "7.5", "--json"];
  const sent = spawnSync(binary, order, { cwd: folder, encoding: "utf8" });
  assert.equal(sent.status, 0, sent.stderr);
  const { guid } = JSON.parse(sent.stdout);
  await sees("withheld", page.getByRole("row").filter({ has: page.locator(`a[href$="${guid}"]`) }));
  await inspect("packets");
  return guid;
}

async function turnsThePages() {
  await page.goto(`${origin}/#/packets?limit=4`);
  const rows = (count) => until(`${count} rows`, async () => (await page.locator("tbody tr").count()) === count);
  await rows(4);
  await follow("Older");
  await rows(2);
  await follow("Newest");
  await rows(4);
}

async function looksUpTheAddress() {
  await follow("Lists");
  await sees(LISTED);
  await inspect("lists");
  await follow(LISTED);
  await sees(MARKUP);
  await sees("beta → alpha");
  await inspect("address");
  await page.getByLabel("Address").fill("0x12");
  await press("Look up");
  await sees("This could not be loaded");
}

async function findsTheCase(guid) {
  await follow("Packets");
  const search = page.getByLabel("Address, transaction hash or guid");
  await search.fill(`0x${"9876".repeat(10)}`);
  await search.press("Enter");
  await sees("No packet matches");
  await search.fill(LISTED);
  await search.press("Enter");
  await page.locator(`a[href$="${guid}"]`).click();
  await sees(MARKUP, page.getByRole("row").filter({ hasText: "Look up" }));
  await sees("Recipient on alpha", page.locator(".route li").filter({ hasText: "Listed" }));
  await inspect("packet");
}

async function asksToRelease(guid, reason, label) {
  await press("Release", page.locator(".card").filter({ has: page.locator(`[value="${guid}"]`) }));
  await page.getByLabel("Reason").fill(reason);
  await press(label);
  await sees("still listed", dialog);
  await page.getByLabel("Release it all the same").check();
  await press(label);
}

async function getsTheCommand(guid) {
  await follow("Review");
  await page.getByRole("heading", { name: "Review", exact: true }).waitFor();
  await sees(MARKUP);
  await inspect("review");
  const reason = `it's "case" $17`;
  await asksToRelease(guid, reason, "Show the command");
  const command = await dialog.locator("pre").textContent();
  const words = execFileSync("sh", ["-c", `printf '%s\\n' ${command}`], { encoding: "utf8" });
  const [decision] = words.match(/(?<=--decision\n)0x[0-9a-f]{64}/);
  assert.deepEqual(words.trimEnd().split("\n"), [
    "compliance-dvn",
    "release",
    guid,
    `--reason=${reason}`,
    "--decision",
    decision,
    "--force",
  ]);
  await inspect("command");
  await page.keyboard.press("Escape");
}

/** Releases a packet through a stand-in wallet, which starts on the wrong chain and has anvil sign for the reviewer. */
async function releasesWithAWallet(guid) {
  let chain = beta;
  await page.exposeFunction("wallet", ({ method, params }) => {
    if (method === "eth_requestAccounts") return [reviewer];
    if (method !== "wallet_switchEthereumChain") return rpc(chain, method, params);
    chain = [alpha, beta].find(({ chain_id }) => chain_id === Number(params[0].chainId));
    return null;
  });
  await page.evaluate(() => (window.ethereum = { request: (call) => window.wallet(call) }));
  const balanceOf = { to: alpha.oft, data: `0x70a08231${LISTED.slice(2).padStart(64, "0")}` };
  const balance = async () => BigInt(await rpc(alpha, "eth_call", [balanceOf, "latest"]));
  assert.equal(await balance(), 0n);

  await asksToRelease(guid, "Licence 17 covers it", "Release with wallet");
  await dialog.getByText("Released", { exact: true }).waitFor();
  await press("Close");
  await page.goto(`${origin}/#/packets/${guid}`);
  await sees("delivered", page.locator(".timeline"));
  await sees("Licence 17 covers it", page.locator(".timeline"));
  assert.equal(await balance(), 75n * 10n ** 17n);
  await sees("by a reviewer", page.locator(".route"));
  await inspect("released");
  await page.pdf();
  assert.match(await page.locator(".printed").textContent(), /^Printed .* UTC$/);
}

/** Rejects a packet through the wallet. It first waits for finality, since only then can a packet be rejected. */
async function rejectsWithAWallet(sentBy) {
  await until("finality", async () => (await height("finalized")) >= sentBy);
  await follow("Review");
  await page.getByRole("link", { name: "Details" }).first().click();
  await page.locator(".route").waitFor();
  await press("Reject");
  await page.getByLabel("Reason").fill("Confirmed match");
  await press("Reject with wallet");
  await dialog.getByText("Rejected", { exact: true }).waitFor();
  await press("Close");
  await sees("Confirmed match", page.locator(".timeline"));
  await follow("Overview");
  await sees("1 packet to review");
}

/** The issuer takes the delegate back from the guard, and then returns it. */
async function seesEnforcementLapse() {
  const setDelegate = (delegate) => {
    const data = `0xca5eb5e1${delegate.slice(2).padStart(64, "0")}`;
    return rpc(beta, "eth_sendTransaction", [{ from: owner, to: beta.oft, data }]);
  };
  const banner = page.getByRole("alert").filter({ hasText: "Screening is not enforced" });
  assert.equal(await banner.count(), 0);
  await setDelegate(owner);
  await sees("alpha to beta: the OApp's delegate is no guard", banner);
  await sees("1 lapse of enforcement");
  await inspect("lapse");
  await follow("Packets");
  await page.getByRole("table").waitFor();
  assert(await banner.isVisible());
  await setDelegate(beta.guard);
  await banner.waitFor({ state: "detached" });
}

/** Starts another worker on the same chains, with an API token and explorers, and returns its URL. */
async function startGuardedWorker() {
  const cwd = `${folder}/guarded`;
  const read = (name) => readFileSync(`${folder}/${name}`, "utf8");
  const deployment = JSON.parse(read("layerzero.config.json"));
  for (const chain of deployment.chains) chain.explorer = `${EXPLORER}/${chain.name}/`;
  mkdirSync(cwd);
  copyFileSync(`${folder}/denylist.txt`, `${cwd}/denylist.txt`);
  writeFileSync(`${cwd}/layerzero.config.json`, JSON.stringify(deployment));
  writeFileSync(`${cwd}/compliance-dvn.toml`, `${read("compliance-dvn.toml")}\n[api]\ntoken = "${TOKEN}"\n`);
  guarded = spawn(binary, ["run", "--listen", "0"], { cwd, env: { NO_COLOR: "1" } });
  let log = "";
  for (const stream of [guarded.stdout, guarded.stderr]) stream.on("data", (text) => (log += text));
  const address = () => /listening url=(\S+)\n/.exec(log)?.[1];
  await until("the second worker", () => {
    assert.equal(guarded.exitCode, null, log);
    return address();
  });
  return address();
}

async function signsIn(address) {
  await page.goto(`${address}/#/lists`);
  await page.getByLabel("Token").fill("wrong");
  await press("Sign in");
  await sees("not accepted");
  await page.getByLabel("Token").fill(TOKEN);
  await press("Sign in");
  await sees("In force");
}

async function findsTheExplorers() {
  await follow("Review");
  await follow("Details");
  const link = (role) =>
    page
      .getByRole("row")
      .filter({ hasText: "Look up" })
      .filter({ hasText: role })
      .getByRole("link")
      .first()
      .getAttribute("href");
  assert.match(await link("Sender"), new RegExp(`^${EXPLORER}/alpha/address/0x[0-9a-f]{40}$`));
  assert.match(await link("Recipient"), new RegExp(`^${EXPLORER}/beta/address/0x[0-9a-f]{40}$`));
  await page.locator(`.timeline a[href^="${EXPLORER}/alpha/tx/0x"]`).waitFor();
  await inspect("explorers");
}

async function seesTheWorkerGo() {
  guarded.kill();
  await sees("What you see may be out of date");
}

await drive(async () => {
  const afterTheDemo = await height("latest");
  await readsTheOverview();
  const guid = await watchesAVetoArrive();
  await turnsThePages();
  await looksUpTheAddress();
  await findsTheCase(guid);
  await getsTheCommand(guid);
  await releasesWithAWallet(guid);
  await rejectsWithAWallet(afterTheDemo);
  await seesEnforcementLapse();
  await signsIn(await startGuardedWorker());
  await findsTheExplorers();
  await seesTheWorkerGo();
}).finally(() => guarded?.kill());
