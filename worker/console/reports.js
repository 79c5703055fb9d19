// The reports page, and the buttons that fetch a report as a printable page, as CSV or as JSON.

import { getFile, view } from "./api.js";
import { caseTitle } from "./cases.js";
import { getWithChains } from "./chains.js";
import { banner, button, card, choice, el, field, fill, heading, note } from "./dom.js";
import { isObserving } from "./mode.js";

/** @import { CasePage, Query, ReportFormat, ReportName } from "./types.js" */

/** @type {[ReportFormat, string][]} */
const FORMATS = [
  ["html", "Printable page"],
  ["csv", "CSV"],
  ["json", "JSON"],
];
/** The most cases that the page offers. Every case's own page has its report too. */
const MOST_CASES = 200;
/** The length of the period that the activity report starts with. */
const MONTH_MS = 30 * 86400 * 1000;

/**
 * Makes a button for each form of a report. A plain link would not do, since it cannot carry the API's token.
 * @param {ReportName} name
 * @param {() => Query} parameters
 */
export function reportButtons(name, parameters) {
  const problem = el("div");
  /** @param {ReportFormat} format */
  async function open(format) {
    const chosen = parameters();
    // A browser opens a tab only in direct answer to a click, so the tab comes before the report.
    const tab = format === "html" ? window.open() : null;
    fill(problem);
    try {
      // The URL is never revoked, so that the report's tab can be reloaded and saved.
      const url = URL.createObjectURL(await getFile(`v1/reports/${name}`, { ...chosen, format }));
      const download = `${[name, ...Object.values(chosen)].filter(Boolean).join("-")}.${format}`;
      if (tab) tab.location.replace(url);
      else el("a", { href: url, download }).click();
    } catch (error) {
      tab?.close();
      fill(problem, banner("bad", "The report could not be made", el("p", {}, /** @type {Error} */ (error).message)));
    }
  }
  const buttons = FORMATS.map(([format, label]) => button(label, () => open(format)));
  return [el("div.actions", {}, buttons), problem];
}

/** Draws the reports page. */
export function reportsPage() {
  const load = () => getWithChains("v1/cases", { status: "all", limit: MOST_CASES });
  // A worker that only observes has blocked nothing.
  /** @param {CasePage} page */
  const draw = (page) => (isObserving() ? activity() : [blocked(page), el("div.columns", {}, annual(), activity())]);
  return [
    heading("Reports", "For a regulator, an auditor or the board. Dates are in UTC."),
    view(load, draw, { live: false }),
    note(
      "These reports are not legal advice, and nothing is filed for you. A field that the worker does not know is " +
        "marked as missing. The holder's details and the token's price come from the worker's config.",
    ),
  ];
}

/** @param {CasePage} page */
function blocked({ cases, total }) {
  const options = Object.fromEntries(
    cases.map((found) => [found.id, `${caseTitle(found)} · ${found.cause} · ${found.id}`]),
  );
  const chosen = choice("case", options);
  return card(
    "Blocked property",
    note("One case, with the fields of 31 CFR 501.603(b)(1)(ii). It is due ten business days after the blocking."),
    cases.length === 0
      ? el("p", {}, "No packet is withheld, so there is no case to report.")
      : [
          field("Case", chosen),
          total > cases.length && note(`These are the first ${cases.length}. Each case's page has its report too.`),
          reportButtons("blocked", () => ({ case: chosen.value })),
        ],
  );
}

/**
 * Makes a date field.
 * @param {number} at The time whose day it starts with, in milliseconds.
 */
const dateInput = (at) => el("input", { type: "date", value: new Date(at).toISOString().slice(0, 10) });

function annual() {
  const on = dateInput(Date.now());
  return card(
    "Property held on a date",
    note("OFAC's annual report is of what was held on 30 June, and is due by 30 September."),
    el("div.actions", {}, field("Held on", on)),
    reportButtons("annual", () => ({ on: on.value })),
  );
}

function activity() {
  const [since, until] = [Date.now() - MONTH_MS, Date.now()].map(dateInput);
  return card(
    "Activity",
    note("A period's volumes, hits and decisions, and how long the decisions took."),
    el("div.actions", {}, field("From", since), field("To", until)),
    reportButtons("activity", () => ({ since: since.value, until: until.value })),
  );
}
