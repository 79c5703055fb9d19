// The banners above every page: that the worker only observes, and on which pathways enforcement has lapsed.

import { REFRESH_MS } from "./api.js";
import { banner, bullets, fill, note } from "./dom.js";
import { getHealth, isObserving, observingBanner } from "./mode.js";

/** The most lapses that are listed. One mistake can touch hundreds of pathways. */
const MOST_LISTED = 6;

/**
 * Keeps the banners in `place` up to date for as long as the console is open.
 * @param {HTMLElement} place
 */
export async function watchNotices(place) {
  let shown = "";
  for (;;) {
    // While the worker does not answer, the banners stay as they are, and the page below says so.
    const answer = document.hidden ? undefined : await getHealth().catch(() => undefined);
    const problems = answer?.lapses.map((lapse) => lapse.problem);
    const current = JSON.stringify([isObserving(), problems]);
    // A screen reader announces a banner each time that it is drawn.
    if (problems && current !== shown) {
      shown = current;
      fill(place, isObserving() && observingBanner(), problems.length > 0 && lapseBanner(problems));
    }
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}

/** @param {string[]} problems */
function lapseBanner(problems) {
  const unlisted = problems.length - MOST_LISTED;
  return banner(
    "bad",
    "Screening is not enforced",
    bullets([...problems.slice(0, MOST_LISTED), ...(unlisted > 0 ? [`and ${unlisted} more`] : [])]),
    note("Tell the operator. The command “compliance-dvn status” gives the fix."),
  );
}
