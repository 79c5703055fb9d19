// The lists page: the state of each list, and what its latest versions changed.

import { get, view } from "./api.js";
import { age, badge, card, code, el, empty, heading, href, note, table, time } from "./dom.js";

/** @import { ListHealth, ListVersion, PageParameters } from "./types.js" */

/** The most addresses of a change that are shown unfolded. More would push the next version out of sight. */
const UNFOLDED = 3;
/** The most added addresses, and the most removed ones, that the API names for one version. */
const MOST_NAMED = 100;

/**
 * Makes a link to the changes of one list.
 * @param {string} list
 */
export const listLink = (list) => el("a", { href: href("lists", { list }) }, list);

/**
 * Says how long ago a list was last confirmed to be current.
 * @param {ListHealth} list
 */
export const freshness = (list) => (list.age_seconds === null ? "never" : age(list.age_seconds));

/**
 * Draws the lists page. The parameter `list` limits the changes to those of one list.
 * @param {PageParameters} parameters
 */
export function listsPage({ list }) {
  return [
    heading(
      "Lists",
      "What every party is screened against.",
      Boolean(list) && el("a", { href: href("lists") }, "Show all"),
    ),
    view(
      () => get("v1/lists"),
      ({ lists }) => card("In force", listTable(lists)),
    ),
    view(
      () => get("v1/lists/changes", { list }),
      ({ versions }) => card(list ? `Latest changes to ${list}` : "Latest changes", versionTable(versions)),
    ),
  ];
}

/**
 * Draws the table of the configured lists.
 * @param {ListHealth[]} lists
 */
function listTable(lists) {
  if (lists.length === 0) return empty("No list is configured.");
  return table(lists, {
    List: (list) => [listLink(list.name), note(list.source)],
    Action: (list) => list.action,
    State: (list) => [badge(list.state), list.remarks.map((remark) => note(remark))],
    Entries: (list) => list.count.toLocaleString("en"),
    Confirmed: (list) => [freshness(list), list.document_date !== null && note(`Dated ${list.document_date}`)],
  });
}

/**
 * Draws the table of the lists' versions.
 * @param {ListVersion[]} versions
 */
function versionTable(versions) {
  if (versions.length === 0) return empty("No version has been recorded.");
  return table(versions, {
    Seen: (version) => time(version.at),
    List: (version) => [version.list, note(code(version.version))],
    Entries: (version) => version.count.toLocaleString("en"),
    Added: (version) => addressLinks(version.added),
    Removed: (version) => addressLinks(version.removed),
  });
}

/**
 * Draws the addresses that a version added or removed, as links to the look-up page.
 * @param {string[]} all
 */
function addressLinks(all) {
  const links = all.map((q) => el("p", {}, el("a", { href: href("address", { q }) }, code(q))));
  // A private or hashed list changes without naming anyone.
  if (all.length <= UNFOLDED) return all.length > 0 ? links : note("None named");
  return el(
    "details",
    {},
    el("summary", {}, `${all.length < MOST_NAMED ? "" : "The first "}${all.length} addresses`),
    links,
  );
}
