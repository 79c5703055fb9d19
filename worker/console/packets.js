// The packets page, which searches the packets and shows them a page at a time, and the parts that other pages share.

import { view } from "./api.js";
import { getWithChains, route } from "./chains.js";
import { badge, code, el, empty, field, form, heading, href, short, table, time, tokens } from "./dom.js";
import { stateOf } from "./mode.js";

/** @import { PacketPage, PacketRow, PageParameters, Query } from "./types.js" */

const VERDICTS = ["pass", "pending", "hold", "veto"];
const STATES = [
  "waiting",
  "attested",
  "committed",
  "delivered",
  "cleared",
  "withheld",
  "rejected",
  "burned",
  "skipped",
  "displaced",
  "orphaned",
];

/**
 * Makes a link to a packet's case report.
 * @param {PacketRow} row
 */
export const packetLink = ({ guid }) => el("a", { href: href(`packets/${guid}`) }, code(short(guid)));

/**
 * Writes the name of an OApp, followed by a token's id if the OApp is a Nexus.
 * @param {string} oapp
 * @param {number | undefined} id
 */
export const tokenName = (oapp, id) => (id === undefined ? oapp : `${oapp} token ${id}`);

/**
 * Writes a packet's amount, followed by the name of its token.
 * @param {PacketRow} row
 */
export const amount = (row) =>
  row.amount === null ? "No amount" : `${tokens(row.amount)} ${tokenName(row.oapp ?? "", row.token_id)}`;

/**
 * Draws the packets page.
 * @param {PageParameters} parameters The search's filters, and the `limit` and `cursor` of the page.
 */
export function packetsPage(parameters) {
  const { q, verdict, state, from, to, oapp, limit, cursor } = parameters;
  /**
   * Makes a drop-down list for the filter `name`.
   * @param {string} name
   * @param {string[]} words
   */
  const choice = (name, words) =>
    el(
      "select",
      { name },
      el("option", { value: "" }, "any"),
      words.map((word) => el("option", { selected: word === parameters[name] }, word)),
    );
  const search = form(
    "search",
    (values) => location.assign(href("packets", { from, to, oapp, ...values, q: values.q.trim() })),
    field(
      "Address, transaction hash or guid",
      el("input", { name: "q", type: "search", value: q, spellcheck: "false", placeholder: "0x…" }),
    ),
    field("Verdict", choice("verdict", VERDICTS)),
    field("State", choice("state", STATES)),
    el("button.primary", {}, "Search"),
  );
  const filter = { q, verdict, state, from, to, oapp };
  const isFiltered = Object.values(filter).some(Boolean);
  /** @param {PacketPage} page */
  const draw = (page) => [
    el(
      "section.card",
      {},
      packetTable(page.packets, isFiltered ? "No packet matches this search." : "No packet has been sent yet."),
    ),
    pager("packets", { ...filter, limit }, cursor, page.next),
  ];
  const subtitle = from ? "One pathway's, newest first." : "Newest first. New ones appear by themselves.";
  return [
    heading("Packets", subtitle, isFiltered && el("a", { href: href("packets") }, "Show all")),
    search,
    view(() => getWithChains("v1/packets", { ...filter, limit, cursor }), draw),
  ];
}

/**
 * @param {PacketRow[]} rows
 * @param {string} ifNone The message to show if there are no rows.
 */
export function packetTable(rows, ifNone) {
  if (rows.length === 0) return empty(ifNone);
  return table(rows, {
    Packet: packetLink,
    Sent: (row) => time(row.sent_at),
    Route: route,
    Amount: amount,
    Verdict: (row) => badge(row.verdict),
    State: stateOf,
  });
}

/**
 * Makes the links to the first and the next page of a search.
 * @param {string} page The name of the console's page that the links lead to.
 * @param {Query} filter The parameters that the links keep.
 * @param {string | undefined} cursor The cursor of the rows that are shown, which the first page lacks.
 * @param {string | null} next The cursor of the next page, if there is one.
 */
export function pager(page, filter, cursor, next) {
  /**
   * @param {string} label
   * @param {string} [cursor]
   */
  const link = (label, cursor) => el("a.button", { href: href(page, { ...filter, cursor }) }, label);
  return el("div.actions", {}, Boolean(cursor) && link("Newest"), next !== null && link("Older", next));
}
