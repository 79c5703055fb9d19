// A grid with a row for each source chain and a column for each destination, which shows hundreds of pathways at once.

import { chainName, route } from "./chains.js";
import { count, el, href, note } from "./dom.js";
import { concernsOf } from "./pathways.js";
import { packetCount } from "./verdicts.js";

/** @import { Lapse, Pathway } from "./types.js" */

/** Writes a number in at most four characters, as in "12K". */
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });

/**
 * Draws the grid's card.
 * @param {Pathway[]} pathways
 * @param {Lapse[]} lapses
 */
export function routeGrid(pathways, lapses) {
  const { compare } = new Intl.Collator("en", { numeric: true });
  const eids = [...new Set(pathways.flatMap((it) => [it.src_eid, it.dst_eid]))];
  eids.sort((a, b) => compare(chainName(a), chainName(b)));
  /** @param {number} src */
  const row = (src) => {
    const outgoing = pathways.filter((pathway) => pathway.src_eid === src);
    const routes = eids.map((dst) => outgoing.filter((pathway) => pathway.dst_eid === dst));
    const link = el("a", { href: href("pathways", { chain: chainName(src) }) }, chainName(src));
    const cells = routes.map((onRoute) => cell(onRoute, lapses));
    return el("tr", {}, el("th", { scope: "row" }, link), cells);
  };
  const columns = eids.map((eid) => el("th", { scope: "col" }, el("span", {}, chainName(eid))));
  const head = el("tr", {}, el("th", { scope: "col" }, "From ↓ to →"), columns);
  return el(
    "section.card.routes",
    {},
    el("h2", {}, "Packets from chain to chain"),
    note("A solid box is halted, blocked or not enforced. An outlined box has holds or vetoes to look at."),
    el("table", {}, el("thead", {}, head), el("tbody", {}, eids.map(row))),
  );
}

/**
 * Draws the cell of one route. The Tab key skips it, since its row's link leads to the same pathways in a table.
 * @param {Pathway[]} pathways The route's pathways, one for each token.
 * @param {Lapse[]} lapses
 */
function cell(pathways, lapses) {
  if (pathways.length === 0) return el("td");
  const [first] = pathways;
  const packets = pathways.reduce((sum, pathway) => sum + packetCount(pathway.verdicts), 0);
  const concerns = concernsOf(pathways, lapses);
  const summary = [count(packets, "packet"), ...concerns.map((concern) => concern.label)].join(", ");
  const link = {
    href: href("packets", { from: first.src_eid, to: first.dst_eid }),
    title: `${route(first)}: ${summary}`,
    tabindex: -1,
    class: concerns[0]?.tone ?? (packets > 0 ? "used" : "unused"),
  };
  return el("td", {}, el("a", link, COMPACT.format(packets)));
}
