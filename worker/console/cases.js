// The queue of cases. A case is all the withheld packets of one party and one cause.

import { view } from "./api.js";
import { chainNames, getWithChains, loadChains } from "./chains.js";
import {
  badge,
  choice,
  code,
  count,
  duration,
  el,
  empty,
  field,
  form,
  heading,
  href,
  note,
  searchBox,
  short,
  table,
} from "./dom.js";
import { isObserving } from "./mode.js";
import { amount } from "./packet-table.js";
import { KINDS } from "./words.js";

/** @import { Case, CasePage, PageParameters, Query } from "./types.js" */

/** The number of cases on a page. The worker sorts and filters, so the page's cost does not grow with the queue. */
const PAGE = 50;
const STATUSES = { "": "to review", approval: "second approval", confirmed: "kept frozen", all: "all" };
const ORDERS = { "": "sanctions first", age: "oldest first", value: "largest value", count: "most packets" };

/**
 * Draws the queue.
 * @param {PageParameters} parameters The filters and the order, and the `offset` of the page.
 */
export function casesPage({ q, status, kind, chain, assignee, sort, offset }) {
  const filter = { q, status, kind, chain, assignee, sort };
  const isFiltered = Boolean(q || status || kind || chain || assignee);
  const search = () =>
    form(
      "search",
      (values) => location.assign(href("cases", { assignee, ...values, q: values.q.trim() })),
      field("Name, address or cause", searchBox(q)),
      field("Status", choice("status", STATUSES, status)),
      field("Cause", choice("kind", { "": "any", ...KINDS }, kind)),
      field(
        "Destination",
        choice("chain", { "": "any", ...Object.fromEntries(chainNames().map((name) => [name, name])) }, chain),
      ),
      field("Order", choice("sort", ORDERS, sort)),
      el("button.primary", {}, "Apply"),
    );
  const ifNone = () => {
    if (isFiltered) return "No case matches these filters.";
    return isObserving() ? "No packet would be withheld." : "Nothing is waiting for review.";
  };
  /** @param {CasePage} page */
  const draw = (page) => [
    el(
      "section.card",
      {},
      el("p", { role: "status" }, summary(page), assignee && [" Shown are those taken by ", code(assignee), "."]),
      page.cases.length > 0 ? caseTable(page.cases) : empty(ifNone()),
    ),
    pager("cases", filter, Number(offset ?? 0), PAGE, page.total),
  ];
  const load = () => getWithChains("v1/cases", { ...filter, limit: PAGE, offset });
  return [
    heading(
      "Cases",
      "Withheld transfers, grouped by party and cause.",
      isFiltered && el("a", { href: href("cases") }, "Show the queue"),
    ),
    // The form needs the chains' names. If those cannot be had, the view below says so.
    view(() => loadChains().catch(() => {}), search, { live: false }),
    view(load, draw),
  ];
}

/** @param {CasePage} page */
function summary({ open_cases, open_packets, awaiting_approval }) {
  const size = el("b", {}, `${count(open_cases, "case")} with ${count(open_packets, "packet")}`);
  if (isObserving()) return [size, " would be withheld. None has been, so there is nothing to release or reject."];
  const waiting = awaiting_approval > 0 && ` A second approval is needed for ${count(awaiting_approval, "packet")}.`;
  return [size, " to review.", waiting];
}

/**
 * Names a case by its party, or by its cause if no one party is at fault.
 * @param {Case} found
 */
export const caseTitle = ({ party_name, party, cause, kind }) =>
  party_name ?? (party ? short(party) : cause || KINDS[kind]);

/**
 * Writes the value of a case's packets, with a line for each token.
 * @param {Case} found
 */
export const caseValue = ({ amounts }) =>
  amounts.length > 0 ? amounts.map((total) => el("p", {}, amount(total))) : "No amount";

/**
 * Shows the labels that say where a case stands.
 * @param {Case} found
 */
export const caseBadges = ({ verdict, status, cause_gone, awaiting_approval }) =>
  el(
    "span.badges",
    {},
    badge(verdict),
    cause_gone === true && badge("no longer listed", "good"),
    status === "confirmed" && badge("kept frozen", "plain"),
    awaiting_approval > 0 && badge("needs second approval", "released"),
  );

/** @param {Case[]} cases */
export const caseTable = (cases) =>
  table(cases, {
    Case: (found) => [
      el("a.title", { href: href(`cases/${found.id}`) }, caseTitle(found)),
      note(found.id, found.party_name && found.party && [" · ", code(short(found.party))]),
    ],
    Cause: ({ kind, cause }) => [KINDS[kind], note(cause)],
    Status: (found) => [
      caseBadges(found),
      found.assignee &&
        note("Taken by ", el("a", { href: href("cases", { assignee: found.assignee }) }, code(short(found.assignee)))),
    ],
    Packets: ({ packets }) => packets.toLocaleString("en"),
    Value: caseValue,
    Age: ({ oldest }) => duration((Date.now() - Date.parse(oldest)) / 1000),
  });

/**
 * Makes the links to the previous and the next page of rows, or nothing if all fit on one.
 * @param {string} page The name of the console's page that the links lead to.
 * @param {Query} filter The parameters that the links keep.
 * @param {number} offset The number of rows before those that are shown.
 * @param {number} size The number of rows on a page.
 * @param {number} total
 */
export function pager(page, filter, offset, size, total) {
  /** @type {(label: string, offset: number) => HTMLElement} */
  const link = (label, offset) => el("a.button", { href: href(page, { ...filter, offset }) }, label);
  const end = Math.min(offset + size, total);
  return (
    (offset > 0 || end < total) &&
    el(
      "div.actions.pager",
      {},
      offset > 0 && link("Previous", Math.max(0, offset - size)),
      end < total && link("Next", end),
      offset < end &&
        note(`${(offset + 1).toLocaleString("en")} to ${end.toLocaleString("en")} of ${total.toLocaleString("en")}`),
    )
  );
}
