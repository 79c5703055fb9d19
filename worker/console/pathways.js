// The pathways page, which is a table of every pathway, and what makes a pathway need attention.

import { view } from "./api.js";
import { pager } from "./cases.js";
import { chainName, chainNames, getWithChains, loadChains, route } from "./chains.js";
import { badge, choice, count, el, empty, field, form, heading, href, note, short, table } from "./dom.js";
import { getHealth, isObserving } from "./mode.js";
import { packetCount } from "./verdicts.js";

/** @import { Concern, Lapse, PageParameters, Pathway } from "./types.js" */

/** The most pathways that get a card each on the overview: all those among three chains. */
export const FEW_PATHWAYS = 6;
/** The number of pathways on a page, which is enough for all those of one chain among 24. */
const PAGE = 50;
const ORDERS = { "": "attention first", packets: "most packets", name: "by name" };

/**
 * What can make a pathway need attention, the gravest first.
 * @type {Concern[]}
 */
const CONCERNS = [
  {
    label: "not enforced",
    tone: "bad",
    applies: ({ src_eid, dst_eid }, lapses) => lapses.some((it) => it.src_eid === src_eid && it.dst_eid === dst_eid),
  },
  { label: "halted", tone: "bad", applies: (pathway) => pathway.halted },
  { label: "blocked", tone: "bad", applies: (pathway) => pathway.blocked && !isObserving() },
  { label: "withheld packets", tone: "warn", applies: (pathway) => pathway.to_review > 0 },
  {
    label: "would withhold",
    tone: "warn",
    applies: ({ verdicts }) => isObserving() && verdicts.hold + verdicts.veto > 0,
  },
];

/** Asks for every pathway's counts. A pathway's own series, which is large, comes only if it gets a card. */
export const getTraffic = () => getWithChains("v1/pathways", { series_limit: FEW_PATHWAYS });

/**
 * Returns the concerns that apply to any of these pathways, the gravest first.
 * @param {Pathway[]} pathways
 * @param {Lapse[]} lapses
 */
export const concernsOf = (pathways, lapses) =>
  CONCERNS.filter((concern) => pathways.some((pathway) => concern.applies(pathway, lapses)));

/**
 * Returns the pathways that need attention, by their gravest concern and then by their withheld packets.
 * @param {Pathway[]} pathways
 * @param {Lapse[]} lapses
 */
export function needingAttention(pathways, lapses) {
  const mostWithheld = pathways.toSorted((a, b) => b.to_review - a.to_review);
  const byConcern = CONCERNS.flatMap((concern) => mostWithheld.filter((pathway) => concern.applies(pathway, lapses)));
  return [...new Set(byConcern)];
}

/**
 * Returns the search that finds a pathway's packets.
 * @param {Pathway} pathway
 */
export const packetFilter = ({ src_eid, dst_eid, oapp }) => ({ from: src_eid, to: dst_eid, oapp });

/**
 * @param {Pathway[]} pathways
 * @param {Lapse[]} lapses
 */
export function pathwayTable(pathways, lapses) {
  /** @param {Pathway} pathway */
  const badges = (pathway) => concernsOf([pathway], lapses).map(({ label, tone }) => badge(label, tone));
  /** @type {Record<string, (pathway: Pathway) => string>} */
  const progress = {
    Open: ({ open }) => open.toLocaleString("en"),
    Withheld: ({ to_review }) => to_review.toLocaleString("en"),
  };
  return table(pathways, {
    Pathway: (pathway) => el("a.title", { href: href("packets", packetFilter(pathway)) }, route(pathway)),
    Token: (pathway) => pathway.oapp ?? short(pathway.sender),
    Attention: (pathway) => (badges(pathway).length > 0 ? el("span.badges", {}, badges(pathway)) : note("none")),
    Packets: ({ verdicts }) => packetCount(verdicts).toLocaleString("en"),
    // An observing worker does not follow deliveries, and withholds nothing.
    ...(isObserving() ? {} : progress),
  });
}

/**
 * @param {Pathway[]} pathways
 * @param {Lapse[]} lapses
 * @param {string | undefined} order A key of `ORDERS`.
 */
function sorted(pathways, lapses, order) {
  const { compare } = new Intl.Collator("en", { numeric: true });
  const byName = pathways.toSorted((a, b) => compare(route(a), route(b)));
  if (order === "name") return byName;
  const byPackets = byName.toSorted((a, b) => packetCount(b.verdicts) - packetCount(a.verdicts));
  if (order === "packets") return byPackets;
  return [...new Set([...needingAttention(byPackets, lapses), ...byPackets])];
}

/**
 * Draws the pathways page.
 * @param {PageParameters} parameters The `chain` at either end, the order, and the `offset` of the page.
 */
export function pathwaysPage({ chain, sort, offset }) {
  const search = () =>
    form(
      "search",
      (values) => location.assign(href("pathways", values)),
      field(
        "From or to",
        choice("chain", { "": "any chain", ...Object.fromEntries(chainNames().map((name) => [name, name])) }, chain),
      ),
      field("Order", choice("sort", ORDERS, sort)),
      el("button.primary", {}, "Apply"),
    );
  const load = async () => {
    const [{ pathways }, { lapses }] = await Promise.all([getTraffic(), getHealth()]);
    return { pathways, lapses };
  };
  /** @param {Awaited<ReturnType<typeof load>>} answers */
  const draw = ({ pathways, lapses }) => {
    const found = pathways.filter((it) => !chain || [it.src_eid, it.dst_eid].map(chainName).includes(chain));
    const start = Number(offset ?? 0);
    const shown = sorted(found, lapses, sort).slice(start, start + PAGE);
    return [
      el(
        "section.card",
        {},
        el("p", { role: "status" }, el("b", {}, count(found.length, "pathway"))),
        shown.length > 0 ? pathwayTable(shown, lapses) : empty("No pathway matches."),
      ),
      pager("pathways", { chain, sort }, start, PAGE, found.length),
    ];
  };
  return [
    heading("Pathways", "Each token's traffic from one chain to another."),
    // The form needs the chains' names. If those cannot be had, the view below says so.
    view(() => loadChains().catch(() => {}), search, { live: false }),
    view(load, draw),
  ];
}
