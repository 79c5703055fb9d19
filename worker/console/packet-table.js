// The table of packets, and its cells, which several pages share.

import { route } from "./chains.js";
import { badge, code, el, empty, href, note, short, table, time, tokens } from "./dom.js";
import { stateOf } from "./mode.js";

/** @import { PacketRow } from "./types.js" */

/**
 * Makes a link to a packet's page.
 * @param {PacketRow} row
 */
export const packetLink = ({ guid }) => el("a", { href: href(`packets/${guid}`) }, code(short(guid)));

/**
 * Makes a link to an address's look-up.
 * @param {string | null} address
 */
export const addressLink = (address) =>
  address === null
    ? note("Unknown")
    : el("a", { href: href("address", { q: address }), title: address }, code(short(address)));

/**
 * Writes the name of an OApp, followed by a token's id if the OApp is a Nexus.
 * @param {string} oapp
 * @param {number | null | undefined} id
 */
export const tokenName = (oapp, id) => (id == null ? oapp : `${oapp} token ${id}`);

/**
 * Writes an amount, followed by the name of its token.
 * @param {Pick<PacketRow, "amount" | "oapp" | "token_id">} row
 */
export const amount = (row) =>
  row.amount === null ? "No amount" : `${tokens(row.amount)} ${tokenName(row.oapp ?? "", row.token_id)}`;

/**
 * Shows a packet's verdict. One that passed only because a reviewer released it must never look like a clean one.
 * @param {PacketRow} row
 */
export const verdictBadges = ({ verdict, released }) =>
  el("span.badges", {}, released && badge("released"), !(released && verdict === "pass") && badge(verdict));

/** The columns that say which transfer a row is about. */
export const TRANSFER_COLUMNS = {
  /** @param {PacketRow} row */
  Packet: (row) => [packetLink(row), note(time(row.sent_at))],
  /** @param {PacketRow} row */
  Sender: (row) => addressLink(row.sender),
  /** @param {PacketRow} row */
  Recipient: (row) => addressLink(row.recipient),
  Route: route,
  Amount: amount,
};

/**
 * @param {PacketRow[]} rows
 * @param {string} ifNone The message to show if there are no rows.
 */
export function packetTable(rows, ifNone) {
  if (rows.length === 0) return empty(ifNone);
  return table(rows, { ...TRANSFER_COLUMNS, Verdict: verdictBadges, State: stateOf });
}
