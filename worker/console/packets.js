// The packets page, which searches the packets and shows them a page at a time.

import { view } from "./api.js";
import { getWithChains } from "./chains.js";
import { choice, el, field, form, heading, href, searchBox } from "./dom.js";
import { lateListingTable } from "./late-listings.js";
import { packetTable } from "./packet-table.js";
import { STATES } from "./words.js";

/** @import { PacketPage, PageParameters } from "./types.js" */

const VERDICTS = { "": "any", pass: "pass", pending: "pending", hold: "hold", veto: "veto" };
const STATE_LABELS = Object.fromEntries(Object.entries(STATES).map(([state, { label }]) => [state, label]));
/** The API's filters that are either on or absent. */
const MARKS = { "": "any", released: "released by a reviewer", listed_since_delivery: "listed since delivery" };

/**
 * Draws the packets page.
 * @param {PageParameters} parameters The search's filters, and the `limit` and `cursor` of the page.
 */
export function packetsPage(parameters) {
  const { q, verdict, state, released, listed_since_delivery, from, to, oapp, limit, cursor } = parameters;
  const marked = Object.keys(MARKS).find((mark) => parameters[mark]);
  const search = form(
    "search",
    ({ mark, q, ...values }) =>
      location.assign(href("packets", { from, to, oapp, q: q.trim(), ...values, ...(mark && { [mark]: "true" }) })),
    field("Listed name, or the start of an address or hash", searchBox(q)),
    field("Verdict", choice("verdict", VERDICTS, verdict)),
    field("State", choice("state", { "": "any", ...STATE_LABELS }, state)),
    field("History", choice("mark", MARKS, marked)),
    el("button.primary", {}, "Search"),
  );
  const filter = { q, verdict, state, released, listed_since_delivery, from, to, oapp };
  const isFiltered = Object.values(filter).some(Boolean);
  /**
   * @param {string} label
   * @param {string} [cursor]
   */
  const pageLink = (label, cursor) => el("a.button", { href: href("packets", { ...filter, limit, cursor }) }, label);
  /** @param {PacketPage} page */
  const draw = ({ packets, next }) => [
    el(
      "section.card",
      {},
      listed_since_delivery && packets.length > 0
        ? lateListingTable(packets)
        : packetTable(packets, isFiltered ? "No packet matches this search." : "No packet has been sent yet."),
    ),
    el("div.actions", {}, Boolean(cursor) && pageLink("Newest"), next !== null && pageLink("Older", next)),
  ];
  const subtitle = from ? "The transfers of one pathway, newest first." : "Every transfer, newest first.";
  return [
    heading("Packets", subtitle, isFiltered && el("a", { href: href("packets") }, "Show all")),
    search,
    view(() => getWithChains("v1/packets", { ...filter, limit, cursor }), draw),
  ];
}
