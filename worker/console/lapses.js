// The banner above every page that says on which pathways screening is not enforced.

import { get, REFRESH_MS } from "./api.js";
import { banner, bullets, fill, note } from "./dom.js";

/** The most lapses that are listed. One mistake can touch hundreds of pathways. */
const MOST_LISTED = 6;

/**
 * Keeps the banner in `place` up to date for as long as the console is open.
 * @param {HTMLElement} place
 */
export async function watchLapses(place) {
  let shown = "";
  for (;;) {
    // While the worker does not answer, the banner stays as it is, and the page below says so.
    const answer = document.hidden ? undefined : await get("readyz").catch(() => undefined);
    const problems = answer?.lapses.map((lapse) => lapse.problem);
    // A screen reader announces the banner each time that it is drawn.
    if (problems && problems.join("\n") !== shown) {
      shown = problems.join("\n");
      fill(place, problems.length > 0 && draw(problems));
    }
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}

/** @param {string[]} problems */
function draw(problems) {
  const unlisted = problems.length - MOST_LISTED;
  return banner(
    "bad",
    "Screening is not enforced",
    bullets([...problems.slice(0, MOST_LISTED), ...(unlisted > 0 ? [`and ${unlisted} more`] : [])]),
    note("Tell the operator. The command “compliance-dvn status” gives the fix."),
  );
}
