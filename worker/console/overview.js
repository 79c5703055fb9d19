// The overview page: whether the verifier is healthy, and whether any packet waits for a reviewer.

import { get, view } from "./api.js";
import { caseTable } from "./cases.js";
import { chainName, route } from "./chains.js";
import { badge, banner, bullets, card, count, el, empty, heading, href, note, short, table, tokens } from "./dom.js";
import { lateListingCard } from "./late-listings.js";
import { freshness, listLink } from "./lists.js";
import { getHealth, isObserving } from "./mode.js";
import { tokenName } from "./packet-table.js";
import { FEW_PATHWAYS, getTraffic, needingAttention, packetFilter, pathwayTable } from "./pathways.js";
import { routeGrid } from "./route-grid.js";
import { chart, figures } from "./verdicts.js";

/** @import { CasePage, Lapse, ListHealth, Pathway, Query, Traffic, WithheldTotal } from "./types.js" */

/** The number of cases, and of late listings, that the overview shows. */
const FIRST_FEW = 5;
/** The most troubles, and the most pathways that need attention, that it shows. One outage can touch hundreds. */
const MOST_PROBLEMS = 8;

/** Draws the overview page. */
export const overviewPage = () => [
  heading("Overview", "The verifier's health, and what waits for a decision."),
  view(load, draw),
];

async function load() {
  const [health, traffic, queue, { totals }, { lists }] = await Promise.all([
    getHealth(),
    getTraffic(),
    get("v1/cases", { limit: FIRST_FEW }),
    get("v1/withheld"),
    get("v1/lists"),
  ]);
  const hasLate = traffic.late_listings > 0;
  const late = hasLate ? (await get("v1/packets", { listed_since_delivery: "true", limit: FIRST_FEW })).packets : [];
  return { ...health, traffic, queue, totals, lists, late };
}

/**
 * Draws the overview's banners and cards.
 * @param {Awaited<ReturnType<typeof load>>} answers
 */
function draw({ ready, troubles, lapses, traffic, queue, totals, lists, late }) {
  const blocked = traffic.pathways
    .filter((pathway) => pathway.blocked && !isObserving())
    .map((pathway) => `${route(pathway)}: a withheld packet blocks the pathway`);
  // The banner above the page lists the lapses.
  const others = troubles.filter((trouble) => lapses.every((lapse) => lapse.problem !== trouble));
  const lapsed = lapses.length > 0 ? [`${count(lapses.length, "lapse")} of enforcement, as listed above`] : [];
  const health =
    ready && blocked.length === 0
      ? banner("good", "Screening is running", el("p", {}, "The lists are current and the chains answer."))
      : banner("bad", "The verifier needs attention", bullets(shortened([...lapsed, ...others, ...blocked])));
  return [
    el("div.columns.narrow", {}, health, isObserving() ? wouldBeWithheld(queue) : toReview(queue), toApprove(queue)),
    queue.cases.length > 0 && card("First in the queue", caseTable(queue.cases)),
    late.length > 0 && lateListingCard(traffic.late_listings, late),
    traffic.pathways.length > FEW_PATHWAYS ? manyPathways(traffic, lapses) : fewPathways(traffic.pathways, ready),
    el(
      "div.columns",
      {},
      !isObserving() && card("Value withheld", withheldTable(totals)),
      card("Lists", listStates(lists)),
    ),
  ];
}

/**
 * Keeps the first lines of a long list, and counts the rest.
 * @param {string[]} lines
 */
const shortened = (lines) =>
  lines.length > MOST_PROBLEMS ? [...lines.slice(0, MOST_PROBLEMS), `and ${lines.length - MOST_PROBLEMS} more`] : lines;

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
 * Draws a card for each pathway.
 * @param {Pathway[]} pathways
 * @param {boolean} ready
 */
function fewPathways(pathways, ready) {
  if (pathways.length === 0) return card("Pathways", empty("No packet has been sent yet."));
  const cards = pathways.map((pathway) => pathwayCard(pathway, ready));
  return el("div.columns", {}, cards);
}

/**
 * Draws the totals of all pathways, then the pathways that need attention, and then a grid of the routes.
 * @param {Traffic} traffic
 * @param {Lapse[]} lapses
 */
function manyPathways({ pathways, verdicts, open, series }, lapses) {
  const troubled = needingAttention(pathways, lapses);
  /** @param {string} label */
  const tableLink = (label) => el("a.aside", { href: href("pathways") }, label);
  return [
    card(
      [`All ${count(pathways.length, "pathway")}`, tableLink("See each pathway")],
      !isObserving() && note(count(open, "open packet")),
      figures(verdicts),
      chart(series),
    ),
    troubled.length > 0 &&
      card(
        [
          `Attention is needed on ${count(troubled.length, "pathway")}`,
          troubled.length > MOST_PROBLEMS && tableLink("See them all"),
        ],
        pathwayTable(troubled.slice(0, MOST_PROBLEMS), lapses),
      ),
    routeGrid(pathways, lapses),
  ];
}

/**
 * Draws a pathway's card, with its verdicts in total and by the hour.
 * @param {Pathway} pathway
 * @param {boolean} ready Whether the verifier is ready. While it is not, no pathway is labelled as flowing.
 */
function pathwayCard(pathway, ready) {
  const filter = packetFilter(pathway);
  const flow = pathway.blocked ? badge("blocked") : ready && badge("flowing");
  // An observing worker does not follow deliveries, so it knows neither the flow nor which packets are open.
  return card(
    [el("a", { href: href("packets", filter) }, route(pathway)), isObserving() ? badge("observed") : flow],
    note(pathway.oapp ?? short(pathway.sender), !isObserving() && ` · ${count(pathway.open, "open packet")}`),
    figures(pathway.verdicts, filter),
    chart(pathway.series),
  );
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
