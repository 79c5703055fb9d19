// What the API's states, events and kinds of finding are called for a reader who does not know LayerZero.

/** @import { CaseKind, Wording } from "./types.js" */

/**
 * The states of a packet, in the order of its usual way.
 * @type {Record<string, Wording>}
 */
export const STATES = {
  waiting: { label: "waiting", meaning: "It has been neither let through nor stopped yet." },
  attested: { label: "on its way", meaning: "This verifier has let it through. Others have yet to confirm it." },
  committed: { label: "arriving", meaning: "The destination has accepted it, so it can no longer be stopped." },
  delivered: { label: "delivered", meaning: "It has reached its recipient." },
  cleared: { label: "discarded", meaning: "The token's owner discarded it on arrival. Nobody was paid." },
  withheld: { label: "withheld", meaning: "It is frozen in transit. Neither party can use the tokens." },
  rejected: { label: "rejected", meaning: "A reviewer has stopped it for good. Nothing is refunded." },
  burned: { label: "rejected and closed", meaning: "It was rejected, and the destination can never accept it." },
  skipped: { label: "skipped", meaning: "The destination has passed over it for good. Nobody was paid." },
  displaced: { label: "displaced", meaning: "The destination accepted another message in its place." },
  orphaned: { label: "undone", meaning: "The source chain dropped the block that sent it." },
};

/**
 * The events of a packet's timeline. `waived` stands for a pass that follows a release.
 * @type {Record<string, Partial<Wording>>}
 */
export const EVENTS = {
  pass: { label: "Screened: pass" },
  waived: { label: "Screened again: let through by the release" },
  pending: { label: "Screened: pending" },
  hold: { label: "Screened: hold" },
  veto: { label: "Screened: veto" },
  withheld: { label: "Withheld", meaning: "The hold or veto is recorded on the destination chain." },
  nilified: { label: "Set aside", meaning: "Later transfers can pass it. This alone decides nothing." },
  lifted: { label: "Hold lifted", meaning: "Its reason had gone." },
  approved: { label: "First approval" },
  committed: { label: "Accepted by the destination", meaning: "From here on it cannot be stopped." },
  burned: { label: "Closed for good", meaning: "The destination can never accept it." },
  cleared: { label: "Discarded", meaning: STATES.cleared.meaning },
  skipped: { label: "Skipped", meaning: STATES.skipped.meaning },
};

/**
 * The kinds of cause that a case can have.
 * @type {Record<CaseKind, string>}
 */
export const KINDS = {
  list: "List hit",
  denylist: "Denied by policy",
  policy: "Policy breach",
  gap: "Unreadable transfer",
  unavailable: "Missing information",
  doubt: "Screening in doubt",
};

/** What each decision of a reviewer is called: as a command, as a noun, and once it is made. */
export const DECISIONS = {
  release: { verb: "Release", noun: "release", done: "Released" },
  reject: { verb: "Reject", noun: "rejection", done: "Rejected" },
};
