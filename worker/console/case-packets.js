// A case's packets, from which a reviewer selects those to release or reject, and the approvals that wait on them.

import { openDecision } from "./decision.js";
import { badge, banner, card, code, count, el, empty, fill, note, short, table, time } from "./dom.js";
import { isObserving } from "./mode.js";
import { TRANSFER_COLUMNS } from "./packet-table.js";
import { DECISIONS } from "./words.js";

/** @import { Approval, CaseDetail, CaseRow, ReviewAction, ReviewSubject, Selection } from "./types.js" */

/**
 * Describes some of a case's packets to the decision's dialog.
 * @param {CaseDetail} found
 * @param {CaseRow[]} rows
 * @returns {ReviewSubject}
 */
const subject = (found, rows) => ({
  rows,
  wholeCase: rows.length === found.packets ? found.id : undefined,
  causeGone: found.cause_gone,
  reasons: [found.reason, ...found.other_findings],
});

/** @param {Approval} approval */
const actionOf = ({ outcome }) => (outcome === "released" ? "release" : "reject");

/**
 * Draws a banner for each decision that one reviewer has approved and a second has yet to.
 * @param {CaseDetail} found
 */
export function approvalBanners(found) {
  /** @type {Map<string, { approval: Approval, rows: CaseRow[] }>} */
  const decisions = new Map();
  for (const row of found.rows) {
    if (!row.approval) continue;
    const key = JSON.stringify([row.approval.outcome, row.approval.reviewer, row.approval.reason]);
    const decision = decisions.get(key) ?? { approval: row.approval, rows: [] };
    decision.rows.push(row);
    decisions.set(key, decision);
  }
  return [...decisions].map(([key, { approval, rows }]) => {
    const action = actionOf(approval);
    const { noun } = DECISIONS[action];
    return banner(
      "released",
      `The ${noun} of ${count(rows.length, "packet")} waits for a second approval`,
      el("p.quote", {}, approval.reason),
      note("Approved by ", code(approval.reviewer), " · ", time(approval.at)),
      // The value tells this button from another banner's, when a redraw gives the focus back.
      el(
        "button",
        { type: "button", value: key, click: () => openDecision(action, subject(found, rows)) },
        `Approve the ${noun}`,
      ),
    );
  });
}

/** @param {CaseRow} row */
const status = ({ verdict, approval, confirmed_by }) => [
  badge(verdict),
  approval && note(`${DECISIONS[actionOf(approval)].verb}: 1 of 2 approvals`),
  confirmed_by.length > 0 && note(`Confirmed by ${count(confirmed_by.length, "reviewer")}`),
];

/**
 * Draws the table of a case's packets, with the buttons that decide on the selected ones.
 * @param {CaseDetail} found
 * @param {Selection} selection Lasts from one redraw to the next. It starts as all the packets that are first shown,
 * so a packet that arrives later is never decided on unless the reviewer selects it.
 */
export function casePackets(found, selection) {
  const { rows } = found;
  if (rows.length === 0) return card("Packets", empty("This page has no packets left."));
  if (isObserving()) return card("Packets", table(rows, { ...TRANSFER_COLUMNS, Status: status }));

  selection.guids ??= new Set(rows.map((row) => row.guid));
  const { guids } = selection;
  const selected = () => rows.filter((row) => guids.has(row.guid));
  /**
   * Makes the checkbox that selects some packets.
   * @param {CaseRow[]} members
   * @param {string} label
   */
  function checkbox(members, label) {
    const change = () => {
      for (const { guid } of members) guids[box.checked ? "add" : "delete"](guid);
      update();
    };
    const box = el("input", { type: "checkbox", "aria-label": label, change });
    return box;
  }
  const all = checkbox(rows, "Select all");
  const boxes = new Map(rows.map((row) => [row, checkbox([row], `Select ${short(row.guid)}`)]));
  const buttons = /** @type {ReviewAction[]} */ (["release", "reject"]).map((action) => {
    const click = () => openDecision(action, subject(found, selected()));
    return { action, button: el("button", { type: "button", click }) };
  });

  /** Makes the checkboxes and the buttons agree with the selection. */
  function update() {
    const size = selected().length;
    for (const [row, box] of boxes) box.checked = guids.has(row.guid);
    all.checked = size === rows.length;
    all.indeterminate = size > 0 && size < rows.length;
    for (const { action, button } of buttons) {
      fill(button, DECISIONS[action].verb, size > 0 && ` ${count(size, "packet")}`).disabled = size === 0;
    }
  }
  update();

  return card(
    "Packets",
    found.approvals_required > 1 && note("A release or a rejection takes two different reviewers."),
    el(
      "div.toolbar",
      {},
      el("label.check", {}, all, "Select all"),
      el(
        "div.actions",
        {},
        buttons.map(({ button }) => button),
      ),
    ),
    table(rows, { Select: (row) => boxes.get(row), ...TRANSFER_COLUMNS, Status: status }),
  );
}
