// Deliveries with a party that a list has named since.

import { card, count, el, href, note, table, time } from "./dom.js";
import { addressLink, TRANSFER_COLUMNS } from "./packet-table.js";

/** @import { PacketRow } from "./types.js" */

/** @param {PacketRow[]} rows */
export const lateListingTable = (rows) =>
  table(rows, {
    ...TRANSFER_COLUMNS,
    "Listed since": (row) =>
      (row.listed_since ?? []).map(({ address, list, at }) => [
        el("p", {}, addressLink(address), ` on ${list}`),
        note(time(at)),
      ]),
  });

/**
 * Draws the overview's card of late listings.
 * @param {number} total How many deliveries have one.
 * @param {PacketRow[]} newest
 */
export const lateListingCard = (total, newest) =>
  card(
    [
      "Listed after delivery",
      el("a.aside", { href: href("packets", { listed_since_delivery: "true" }) }, `${count(total, "packet")} in all`),
    ],
    note("These transfers went through before a list named one of their parties. They may have to be reported."),
    lateListingTable(newest),
  );
