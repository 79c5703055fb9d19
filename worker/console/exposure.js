// The cards that show how funds from listed addresses reached a party: in words, as a graph and as a table.

import { chainName, explorerLink, route } from "./chains.js";
import { card, code, count, el, href, note, span, table, tokens } from "./dom.js";
import { graph } from "./graph.js";

/** @import { Exposure, ExposurePath, PolicyExposure } from "./types.js" */

/** The most transfers whose table is shown unfolded. More would push the rest of the page out of sight. */
const UNFOLDED = 6;
/** The most paths that the API gives for one exposure. */
const MOST_PATHS = 10;

// The paths are evidence, so a printed report has all of them.
addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details.paths")) details.setAttribute("open", "");
});

/**
 * Draws the exposure of a packet's parties, or nothing if they have none.
 * @param {Exposure[]} exposures
 */
export const packetExposure = (exposures) =>
  exposures.length > 0 &&
  card(
    "Exposure",
    exposures.map((exposure) => [el("h3", {}, code(exposure.address)), findings(exposure)]),
  );

/**
 * Draws an address's exposure under each `exposure` policy, or nothing if there is no such policy. The rows that have
 * paths come first.
 * @param {PolicyExposure[]} rows
 */
export function addressExposure(rows) {
  /** @param {PolicyExposure} row */
  const section = (row) => [
    el("h3", {}, `${row.oapp} on ${row.chain}`),
    note(`Up to ${count(row.max_hops, "hop")}, within ${span(row.window)}`),
    row.unavailable ? el("p", {}, el("b", {}, "Not known yet: "), row.unavailable) : findings(row),
  ];
  /** @param {PolicyExposure} row */
  const hasPaths = (row) => Number(!row.unavailable && row.paths.length > 0);
  return rows.length > 0 && card("Exposure", rows.toSorted((a, b) => hasPaths(b) - hasPaths(a)).map(section));
}

/** @param {Exposure} exposure */
function findings(exposure) {
  const paths = exposure.paths.filter((path) => path.links.length > 0);
  return [
    el("p", {}, sentence(exposure)),
    paths.length >= MOST_PATHS && note(`Only ${paths.length} paths are shown. The amount may include more.`),
    paths.length > 0 && [graph(paths), pathTable(paths)],
  ];
}

/**
 * Says how much has reached an address, and over how few hops.
 * @param {Exposure} exposure
 */
function sentence({ hops, amount, direct, at_least }) {
  const stopped = at_least && " The search stopped early, so there may be more.";
  if (hops === null && at_least)
    return "No path from a listed address was found before the search stopped. One may exist.";
  if (hops === null) return "No path leads to it from a listed address.";
  return [
    el("b", {}, `${at_least ? "At least " : ""}${tokens(amount)} ${amount === "1" ? "token" : "tokens"}`),
    " came from listed addresses",
    direct !== "0" && `, ${tokens(direct)} directly`,
    `. The shortest path has ${count(hops, "hop")}.`,
    stopped,
  ];
}

/**
 * Draws every transfer of every path, with its addresses and its hash in full.
 * @param {ExposurePath[]} paths
 */
function pathTable(paths) {
  const rows = paths.flatMap((path, index) => path.links.map((link, hop) => ({ path, index, hop, link })));
  /** @type {(label: string, eid: number, address: string) => HTMLElement} */
  const party = (label, eid, address) =>
    el(
      "p",
      {},
      el("span.end", {}, label),
      explorerLink(eid, "address", address),
      el("a.aside", { href: href("address", { q: address }) }, "Look up"),
    );
  return el(
    "details.paths",
    { open: rows.length <= UNFOLDED },
    el("summary", {}, `${count(paths.length, "path")} in full`),
    note("A transfer's amount is all that it moved. A path carries only the part that came from its listed address."),
    table(rows, {
      Path: ({ path, index, hop }) => [
        `Path ${index + 1}, hop ${hop + 1}`,
        hop === 0 && note(`carries ${tokens(path.amount)}`),
      ],
      Transfer: ({ link }) => [
        party("From ", link.src_eid, link.from),
        party("To ", link.dst_eid, link.to),
        el("p", {}, el("span.end", {}, "In "), explorerLink(link.src_eid, "tx", link.tx_hash)),
      ],
      Chain: ({ link }) => (link.src_eid === link.dst_eid ? chainName(link.src_eid) : [route(link), note("bridged")]),
      Amount: ({ link }) => tokens(link.amount),
    }),
  );
}
