// The figures and the chart of verdicts, for one pathway or for all of them.

import { el, href, svg, tone } from "./dom.js";

/** @import { Query, Verdict, VerdictCounts } from "./types.js" */

/** @type {Verdict[]} */
const VERDICTS = ["pass", "pending", "hold", "veto"];
/** The distance from one bar of a chart to the next. Like the two sizes below, it is in the units of the SVG. */
const BAR_PITCH = 10;
const BAR_WIDTH = 8;
const CHART_HEIGHT = 60;

/**
 * Returns the number of packets that have any verdict.
 * @param {VerdictCounts} counts
 */
export const packetCount = (counts) => VERDICTS.reduce((sum, verdict) => sum + counts[verdict], 0);

/**
 * Shows the count of each verdict, as a link to those packets.
 * @param {VerdictCounts} counts
 * @param {Query} filter The search that finds the packets that were counted.
 */
export function figures(counts, filter = {}) {
  /** @param {Verdict} verdict */
  const figure = (verdict) =>
    el(
      "a",
      { href: href("packets", { ...filter, verdict }) },
      el("b", {}, counts[verdict].toLocaleString("en")),
      el(`span.key.${tone(verdict)}`, {}, verdict),
    );
  return el("div.figures", {}, VERDICTS.map(figure));
}

/**
 * Draws a stacked bar chart of the verdicts, with one bar for each hour.
 * @param {VerdictCounts[]} series
 */
export function chart(series) {
  const peak = Math.max(0, ...series.map(packetCount));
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
