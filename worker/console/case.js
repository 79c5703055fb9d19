// The page of one case: its cause then and now, its packets, and what reviewers have done about it.

import { view } from "./api.js";
import { actionButton, actionHistory } from "./case-actions.js";
import { approvalBanners, casePackets } from "./case-packets.js";
import { caseBadges, caseTitle, caseValue, pager } from "./cases.js";
import { getWithChains } from "./chains.js";
import { banner, bullets, card, code, count, el, facts, heading, href, note, prose, time } from "./dom.js";
import { hitList } from "./hits.js";
import { isObserving } from "./mode.js";
import { reportButtons } from "./reports.js";
import { KINDS } from "./words.js";

/** @import { ApiError, CaseDetail, PageParameters, Selection } from "./types.js" */

/** The number of packets on a page, which is also the most that the worker prepares for one decision. */
const PAGE = 200;

/**
 * Draws a case's page.
 * @param {string} id
 * @param {PageParameters} parameters
 */
export function casePage(id, { offset }) {
  /** @type {Selection} */
  const selection = {};
  const load = () =>
    getWithChains(`v1/cases/${encodeURIComponent(id)}`, { limit: PAGE, offset }).catch(
      (/** @type {ApiError} */ error) => (error.status === 404 ? null : Promise.reject(error)),
    );
  /** @param {CaseDetail | null} found */
  const draw = (found) =>
    found === null
      ? closed(id)
      : [
          standing(found),
          approvalBanners(found),
          summary(found),
          evidence(found),
          el(
            "div.columns",
            {},
            !isObserving() && card("Notes and actions", actionHistory(found), noteButton(found)),
            !isObserving() && reportCard(id),
          ),
          casePackets(found, selection),
          pager(`cases/${id}`, {}, Number(offset ?? 0), PAGE, found.packets),
        ];
  return [
    heading(
      `Case ${id}`,
      "The withheld transfers of one party, for one cause.",
      el("a", { href: href("cases") }, "Back to the queue"),
    ),
    view(load, draw),
  ];
}

/**
 * Draws what is left of a case once none of its packets is withheld.
 * @param {string} id
 */
const closed = (id) => [
  banner(
    "plain",
    "No packet is withheld under this case",
    el("p", {}, "Its packets have been released or rejected, or their hold has lifted. Or else the id is mistyped."),
  ),
  !isObserving() && reportCard(id),
];

/**
 * Draws a banner for a case whose cause has gone, or that has been confirmed.
 * @param {CaseDetail} found
 */
function standing({ cause, cause_gone, status, confirmed, packets }) {
  if (cause_gone === true)
    return banner(
      "good",
      "The cause has gone",
      el(
        "p",
        {},
        `The list “${cause}” no longer names this party. A veto stays in place until a reviewer releases it.`,
      ),
    );
  return (
    confirmed > 0 &&
    banner(
      "plain",
      status === "confirmed" ? "Confirmed: keep frozen" : `${confirmed} of ${count(packets, "packet")} confirmed`,
      el("p", {}, "Confirmed packets stay withheld and leave the queue. They can still be released or rejected."),
    )
  );
}

/** @param {CaseDetail} found */
function summary(found) {
  const { party, kind, cause, assignee, approvals_required, rows } = found;
  const canConfirm = found.verdict === "veto" && found.confirmed < found.packets && found.cause_gone !== true;
  const isHalfConfirmed = approvals_required > 1 && rows.some((row) => row.confirmed_by.length === 1);
  return card(
    [caseTitle(found), caseBadges(found)],
    party && note(code(party), el("a.aside", { href: href("address", { q: party }) }, "Look up")),
    facts(
      [
        ["Cause", [KINDS[kind], cause && `: ${cause}`]],
        ["Value", caseValue(found)],
        ["Packets", `${found.packets.toLocaleString("en")} to ${found.chains.join(", ")}`],
        ["First sent", time(found.oldest)],
        ["Last sent", found.newest === found.oldest ? null : time(found.newest)],
        ["Taken by", isObserving() ? null : assignee ? code(assignee) : "Nobody"],
      ],
      "spread",
    ),
    isHalfConfirmed && el("p", {}, el("b", {}, "One reviewer has confirmed this hit. A second must confirm it too.")),
    !isObserving() && el("div.actions", {}, actionButton(found, "take"), canConfirm && actionButton(found, "confirm")),
  );
}

/**
 * Draws why the packets were withheld. For a list hit, what the lists say today stands beside that.
 * @param {CaseDetail} found
 */
function evidence({ kind, reason, then, now, cause_gone, other_findings }) {
  const others = other_findings.length > 0 && [el("h3", {}, "Also found in these packets"), bullets(other_findings)];
  const why = then.length > 0 ? hitList(then, "") : el("p", {}, prose(reason));
  if (kind !== "list" && now.length === 0) return card("Why it was withheld", why, others);
  const isUnknown = kind === "list" && cause_gone === null;
  return el(
    "div.columns",
    {},
    card("Then, when it was withheld", why, others),
    card(
      "Now",
      isUnknown && el("p", {}, "It cannot be told at present whether this list still names the party."),
      (now.length > 0 || !isUnknown) && hitList(now, "No list names this party today."),
    ),
  );
}

/** @param {CaseDetail} found */
const noteButton = (found) => el("div.actions", {}, actionButton(found, "note"));

/** @param {string} id */
const reportCard = (id) =>
  card(
    "Report of blocked property",
    el("p", {}, "The fields that 31 CFR 501.603 asks for, with the date by which the report is due."),
    reportButtons("blocked", () => ({ case: id })),
  );
