// List entries, as the pages of cases and packets show them.

import { badge, el, note } from "./dom.js";

/** @import { Hit } from "./types.js" */

/** @param {Hit} hit */
function entry({ action, list, version, tags, reason, name, entity_id, programmes }) {
  const details = [entity_id && `Entry ${entity_id}`, programmes?.length && `Programmes: ${programmes.join(", ")}`];
  const isNamed = Boolean(name) && details.some(Boolean);
  return el(
    "div.hit",
    {},
    el("p", {}, badge(action), ` ${list}`),
    isNamed ? [el("p", {}, el("b", {}, name)), el("p", {}, details.filter(Boolean).join(" · "))] : el("p", {}, reason),
    note([`version ${version}`, ...tags].join(" · ")),
  );
}

/**
 * Draws the list entries that name a party.
 * @param {Hit[]} hits
 * @param {string} ifNone
 */
export const hitList = (hits, ifNone) => (hits.length > 0 ? hits.map(entry) : note(ifNone));

/**
 * Whether any of the entries stops a transfer. A `flag` is only recorded.
 * @param {Hit[]} hits
 */
export const stops = (hits) => hits.some((hit) => hit.action !== "flag");
