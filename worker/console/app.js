// The console's entry point. It shows the page that the URL's fragment names: `#/PAGE/ID?PARAMETERS`.

import { addressPage } from "./address.js";
import { casePage } from "./case.js";
import { casesPage } from "./cases.js";
import { fill, heading } from "./dom.js";
import { listsPage } from "./lists.js";
import { watchNotices } from "./notices.js";
import { overviewPage } from "./overview.js";
import { packetPage } from "./packet.js";
import { packetsPage } from "./packets.js";
import { pathwaysPage } from "./pathways.js";
import { reportsPage } from "./reports.js";

/** @import { Page } from "./types.js" */

/** @type {Map<string, Page>} */
const PAGES = new Map([
  ["", overviewPage],
  ["packets", /** @type {Page} */ ((parameters, id) => (id ? packetPage(id) : packetsPage(parameters)))],
  ["cases", /** @type {Page} */ ((parameters, id) => (id ? casePage(id, parameters) : casesPage(parameters)))],
  ["pathways", pathwaysPage],
  ["reports", reportsPage],
  ["address", addressPage],
  ["lists", listsPage],
]);

const main = /** @type {HTMLElement} */ (document.querySelector("main"));

/** @type {Page} */
const missingPage = () => heading("No such page", "Choose one from the menu above.");

/** Draws the page that the URL names, and marks its link in the menu. */
function show() {
  const [path, search] = location.hash.replace(/^#\/?/, "").split("?");
  // Bookmarks may still have the queue's address in earlier releases.
  const [name, id] = path === "review" ? ["cases"] : path.split("/");
  const task = /** @type {HTMLDialogElement | null} */ (document.querySelector("dialog.task"));
  task?.close();

  const page = PAGES.get(name) ?? missingPage;
  const parameters = Object.fromEntries(new URLSearchParams(search));
  fill(main, page(parameters, id));

  // Every page has a heading.
  const title = /** @type {HTMLElement} */ (main.querySelector("h1"));
  document.title = `${title.textContent} · Compliance DVN`;
  const links = /** @type {NodeListOf<HTMLAnchorElement>} */ (document.querySelectorAll("nav a"));
  for (const link of links) link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
}

addEventListener("hashchange", () => {
  show();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
show();
watchNotices(/** @type {HTMLElement} */ (document.querySelector(".notices")));
