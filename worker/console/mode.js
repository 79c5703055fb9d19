// Whether the worker enforces its verdicts or only observes, as it does under `run --observe`.

import { get } from "./api.js";
import { badge, banner, el, tone } from "./dom.js";
import { STATES } from "./words.js";

/** @import { PacketRow, Verdict } from "./types.js" */

/**
 * What would become of a packet with each verdict, if screening were enforced.
 * @type {Record<Verdict, string>}
 */
const OUTCOMES = { pass: "would pass", pending: "undecided", hold: "would be withheld", veto: "would be withheld" };

/**
 * What the latest health answer said. It is undefined until the first has come.
 * @type {boolean | undefined}
 */
let enforcing;

/** Asks for the worker's health, and remembers whether the worker enforces. */
export async function getHealth() {
  const health = await get("readyz");
  enforcing = health.enforcing !== false;
  return health;
}

/** Finds out whether the worker enforces, unless that is known. */
export async function loadMode() {
  if (enforcing === undefined) await getHealth();
}

/** Whether the worker only observes. The answer is right once `getHealth` or `loadMode` has returned. */
export const isObserving = () => enforcing === false;

/**
 * Writes a packet's state. An observing worker settles nothing, so its packets get the outcome that they would have.
 * @param {PacketRow} row
 */
export const stateOf = (row) => (isObserving() ? OUTCOMES[row.verdict] : (STATES[row.state]?.label ?? row.state));

/**
 * Shows `stateOf` as a coloured label.
 * @param {PacketRow} row
 */
export const stateBadge = (row) => badge(stateOf(row), tone(isObserving() ? row.verdict : row.state));

/** Makes the banner that an observing worker shows above every page. */
export const observingBanner = () =>
  banner(
    "warn",
    "Observing: nothing is enforced",
    el("p", {}, "Verdicts show what would happen. This worker sends nothing, and stops no transfer."),
  );
