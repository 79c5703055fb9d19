// The overview page: whether the verifier is healthy, and whether any packet waits for a reviewer.

import { get, view } from "./api.js";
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
import { freshness, listLink } from "./lists.js";
import { getHealth, isObserving } from "./mode.js";
import { tokenName } from "./packets.js";

/** @import { Answers, ListHealth, Pathway, Verdict, VerdictCounts, WithheldTotal } from "./types.js" */

/** @type {Verdict[]} */
const VERDICTS = ["pass", "pending", "hold", "veto"];
/** The distance from one bar of a chart to the next. Like the two sizes below, it is in the units of the SVG. */
const BAR_PITCH = 10;
const BAR_WIDTH = 8;
const CHART_HEIGHT = 60;

/** Draws the overview page. */
export function overviewPage() {
  const load = () => Promise.all([getHealth(), getWithChains("v1/pathways"), get("v1/withheld"), get("v1/lists")]);
  return [heading("Overview", "The verifier's health, and what waits for a decision."), view(load, draw)];
}

/**
 * Draws the overview's banners and cards.
 * @param {[Answers["readyz"], Answers["v1/pathways"], Answers["v1/withheld"], Answers["v1/lists"]]} answers
 */
function draw([{ ready, troubles, lapses }, { pathways, to_review }, { totals }, { lists }]) {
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
    el("div.columns", {}, health, isObserving() ? wouldBeWithheld(pathways) : toReview(to_review)),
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

/** @param {string} label */
const reviewLink = (label) => el("p", {}, el("a", { href: href("review") }, label));

/**
 * Draws the banner that says how many packets wait for a reviewer.
 * @param {number} packets
 */
const toReview = (packets) =>
  packets > 0
    ? banner("warn", `${count(packets, "packet")} to review`, reviewLink("Open the review queue"))
    : banner("plain", "Nothing to review", el("p", {}, "No packet is withheld."));

/**
 * Draws the banner that says how many packets an observing worker would have withheld.
 * @param {Pathway[]} pathways
 */
function wouldBeWithheld(pathways) {
  const packets = pathways.reduce((sum, { verdicts }) => sum + verdicts.hold + verdicts.veto, 0);
  return packets > 0
    ? banner("warn", `${count(packets, "packet")} would be withheld`, reviewLink("See which, and why"))
    : banner("plain", "Nothing would be withheld", el("p", {}, "No packet has a hold or a veto."));
}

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
