// The overview page: whether the verifier is healthy, and whether any packet waits for a reviewer.

import { get, view } from "./api.js";
import { caseTable } from "./cases.js";
import { chainName, getWithChains, route } from "./chains.js";
import {
  badge,
  banner,
  bullets,
  card,
  count,
  el,
  empty,
  heading,
  href,
  note,
  short,
  svg,
  table,
  tokens,
  tone,
} from "./dom.js";
import { lateListingCard } from "./late-listings.js";
import { freshness, listLink } from "./lists.js";
import { getHealth, isObserving } from "./mode.js";
import { tokenName } from "./packet-table.js";

/** @import { CasePage, ListHealth, Pathway, Query, Verdict, VerdictCounts, WithheldTotal } from "./types.js" */

/** @type {Verdict[]} */
const VERDICTS = ["pass", "pending", "hold", "veto"];
/** The distance from one bar of a chart to the next. Like the two sizes below, it is in the units of the SVG. */
const BAR_PITCH = 10;
const BAR_WIDTH = 8;
const CHART_HEIGHT = 60;
/** The number of cases, and of late listings, that the overview shows. */
const FIRST_FEW = 5;

/** Draws the overview page. */
export const overviewPage = () => [
  heading("Overview", "The verifier's health, and what waits for a decision."),
  view(load, draw),
];

async function load() {
  const [health, traffic, queue, { totals }, { lists }] = await Promise.all([
    getHealth(),
    getWithChains("v1/pathways"),
    get("v1/cases", { limit: FIRST_FEW }),
    get("v1/withheld"),
    get("v1/lists"),
  ]);
  const hasLate = traffic.late_listings > 0;
  const late = hasLate ? (await get("v1/packets", { listed_since_delivery: "true", limit: FIRST_FEW })).packets : [];
  return { ...health, ...traffic, queue, totals, lists, late };
}

/**
 * Draws the overview's banners and cards.
 * @param {Awaited<ReturnType<typeof load>>} answers
 */
function draw({ ready, troubles, lapses, pathways, late_listings, queue, totals, lists, late }) {
  const blocked = pathways
    .filter((pathway) => pathway.blocked && !isObserving())
    .map((pathway) => `${route(pathway)}: a withheld packet blocks the pathway`);
  // The banner above the page lists the lapses.
  const others = troubles.filter((trouble) => lapses.every((lapse) => lapse.problem !== trouble));
  const lapsed = lapses.length > 0 ? [`${count(lapses.length, "lapse")} of enforcement, as listed above`] : [];
  const health =
    ready && blocked.length === 0
      ? banner("good", "Screening is running", el("p", {}, "The lists are current and the chains answer."))
      : banner("bad", "The verifier needs attention", bullets([...lapsed, ...others, ...blocked]));
  return [
    el("div.columns.narrow", {}, health, isObserving() ? wouldBeWithheld(queue) : toReview(queue), toApprove(queue)),
    queue.cases.length > 0 && card("First in the queue", caseTable(queue.cases)),
    late.length > 0 && lateListingCard(late_listings, late),
    pathways.length > 0
      ? el(
          "div.columns",
          {},
          pathways.map((pathway) => pathwayCard(pathway, ready)),
        )
      : card("Pathways", empty("No packet has been sent yet.")),
    el(
      "div.columns",
      {},
      !isObserving() && card("Value withheld", withheldTable(totals)),
      card("Lists", listStates(lists)),
    ),
  ];
}

/**
 * @param {string} label
 * @param {Query} [filter]
 */
const queueLink = (label, filter) => el("p", {}, el("a", { href: href("cases", filter) }, label));

/**
 * Draws the banner that says how much waits for a reviewer.
 * @param {CasePage} queue
 */
const toReview = ({ open_cases, open_packets }) =>
  open_cases > 0
    ? banner(
        "warn",
        `${count(open_cases, "case")} to review`,
        queueLink(`Open the queue of ${count(open_packets, "packet")}`),
      )
    : banner("plain", "Nothing to review", queueLink("See what is kept frozen", { status: "confirmed" }));

/**
 * Draws the banner that says how many packets wait for a second reviewer, if any do.
 * @param {CasePage} queue
 */
const toApprove = ({ awaiting_approval }) =>
  awaiting_approval > 0 &&
  banner(
    "released",
    "A second approval is needed",
    queueLink(`See the ${count(awaiting_approval, "packet")}`, { status: "approval" }),
  );

/**
 * Draws the banner that says how many packets an observing worker would have withheld.
 * @param {CasePage} queue
 */
const wouldBeWithheld = ({ open_packets }) =>
  open_packets > 0
    ? banner("warn", `${count(open_packets, "packet")} would be withheld`, queueLink("See which, and why"))
    : banner("plain", "Nothing would be withheld", el("p", {}, "No packet has a hold or a veto."));

/**
 * Draws a pathway's card, with its verdicts in total and by the hour.
 * @param {Pathway} pathway
 * @param {boolean} ready Whether the verifier is ready. While it is not, no pathway is labelled as flowing.
 */
function pathwayCard(pathway, ready) {
  /** @param {Verdict} [verdict] */
  const linkToPackets = (verdict) => ({
    href: href("packets", { from: pathway.src_eid, to: pathway.dst_eid, oapp: pathway.oapp, verdict }),
  });
  /** @param {Verdict} verdict */
  const figure = (verdict) =>
    el(
      "a",
      linkToPackets(verdict),
      el("b", {}, pathway.verdicts[verdict].toLocaleString("en")),
      el(`span.key.${tone(verdict)}`, {}, verdict),
    );
  const flow = pathway.blocked ? badge("blocked") : ready && badge("flowing");
  // An observing worker does not follow deliveries, so it knows neither the flow nor which packets are open.
  return card(
    [el("a", linkToPackets(), route(pathway)), isObserving() ? badge("observed") : flow],
    note(pathway.oapp ?? short(pathway.sender), !isObserving() && ` · ${count(pathway.open, "open packet")}`),
    el("div.figures", {}, VERDICTS.map(figure)),
    chart(pathway.series),
  );
}

/**
 * Draws a stacked bar chart of the verdicts, with one bar for each hour.
 * @param {VerdictCounts[]} series
 */
function chart(series) {
  const peak = Math.max(0, ...series.map((hour) => VERDICTS.reduce((sum, verdict) => sum + hour[verdict], 0)));
  const bars = series.map((hour, index) => {
    let y = CHART_HEIGHT;
    const parts = VERDICTS.filter((verdict) => hour[verdict] > 0).map((verdict) => {
      // Each part is at least one unit high, so that one veto among thousands of passes can be seen.
      const height = Math.max(1, (hour[verdict] / peak) * (CHART_HEIGHT - VERDICTS.length));
      y -= height;
      return svg("rect", { class: tone(verdict), x: index * BAR_PITCH, y, width: BAR_WIDTH, height });
    });
    const title = svg("title", {}, VERDICTS.map((verdict) => `${hour[verdict]} ${verdict}`).join(", "));
    return svg(
      "g",
      {},
      title,
      svg("rect", { class: "track", x: index * BAR_PITCH, width: BAR_WIDTH, height: CHART_HEIGHT }),
      parts,
    );
  });
  const viewBox = `0 0 ${series.length * BAR_PITCH - (BAR_PITCH - BAR_WIDTH)} ${CHART_HEIGHT}`;
  const axis = ["24 hours ago", `peak ${peak.toLocaleString("en")} an hour`, "now"];
  return [
    svg(
      "svg",
      { class: "chart", viewBox, preserveAspectRatio: "none", role: "img", "aria-label": "Verdicts by the hour" },
      bars,
    ),
    el(
      "div.axis",
      {},
      axis.map((text) => el("span", {}, text)),
    ),
  ];
}

/**
 * Draws the table of the tokens in withheld packets.
 * @param {WithheldTotal[]} totals
 */
function withheldTable(totals) {
  if (totals.length === 0) return empty("Nothing is withheld.");
  return table(totals, {
    Token: (total) => [
      tokenName(total.oapp ?? short(total.address), total.token_id),
      note(`from ${chainName(total.src_eid)}`),
    ],
    Packets: (total) => [
      total.packets.toLocaleString("en"),
      total.without_amount > 0 && note(`${total.without_amount} of unknown amount`),
    ],
    Amount: (total) => tokens(total.amount),
    Releasable: (total) => tokens(total.releasable),
  });
}

/**
 * Draws a short table of the lists' states.
 * @param {ListHealth[]} lists
 */
function listStates(lists) {
  if (lists.length === 0) return empty("No list is configured.");
  return table(lists, {
    List: (list) => listLink(list.name),
    State: (list) => badge(list.state),
    Entries: (list) => list.count.toLocaleString("en"),
    Confirmed: freshness,
  });
}
