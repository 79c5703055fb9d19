// The dialog in which a reviewer releases or rejects packets, one or many.

import { post, refreshViews } from "./api.js";
import { chainName, explorerLink } from "./chains.js";
import { commandBanner, reviewCommand } from "./command.js";
import { taskDialog } from "./dialog.js";
import { banner, bullets, count, el, field, fill, note, short } from "./dom.js";
import { amount } from "./packet-table.js";
import { connectReviewer } from "./reviewer.js";
import { hasWallet, send, waitForReceipt } from "./wallet.js";
import { DECISIONS } from "./words.js";

/** @import { PacketRow, ReviewAction, ReviewPlan, ReviewRequest, ReviewSubject } from "./types.js" */

/** What the reviewer is told of each action beforehand. */
const EFFECTS = {
  release: "A released transfer is delivered, unless something new speaks against it.",
  reject:
    "This is final. A rejected transfer is never delivered, and nothing is refunded. " +
    "To keep the funds blocked, leave them withheld instead.",
};
const CAUSE_GONE = "The list no longer names this party. Consider a release instead.";
/** The most different remarks that are listed. Those of 200 packets would bury the buttons. */
const MOST_REMARKS = 5;

/**
 * Opens the dialog in which a reviewer gives a reason for an action and signs it.
 * @param {ReviewAction} action
 * @param {ReviewSubject} subject
 */
export function openDecision(action, subject) {
  const { verb, done } = DECISIONS[action];
  const { rows, causeGone } = subject;
  const chains = [...new Set(rows.map((row) => chainName(row.dst_eid)))];
  const override = overrideFields(action === "release" && causeGone === false);
  /** The packets that have yet to be signed for. After a failure, another press goes on with these. */
  let remaining = rows;
  /** The concerns that the reviewer was last shown. New ones need another press of the button. */
  let acknowledged = "";
  /** @type {HTMLElement[]} */
  const sent = [];

  /** @param {Record<string, string>} values */
  async function run({ reason, force, authority }) {
    /** @type {ReviewRequest} */
    const review = { action, reason: reason.trim(), force: Boolean(force), authority: authority?.trim() };
    if (!hasWallet()) return void fill(outcome, commandBanner(reviewCommand(review, subject)));

    const reviewer = await connectReviewer(chains);
    const packets = remaining.map(({ guid, decision }) => ({ guid, decision }));
    const plan = await post("v1/reviews", { ...review, reviewer, packets });
    if (!dialog.open) return;
    if (plan.refused.some((refusal) => refusal.needs_force)) override.hidden = false;
    const concerns = concernsOf(plan);
    if (plan.transactions.length === 0) return void fill(outcome, banner("bad", "Not done", remarks(concerns)));
    if (concerns.length > 0 && acknowledged !== concerns.join()) {
      acknowledged = concerns.join();
      const goAhead = `Press the button again to go ahead with ${count(plan.packets.length, "packet")}.`;
      return void fill(outcome, banner("warn", "Before you sign", remarks(concerns), note(goAhead)));
    }
    await signAll(plan, reviewer);
    if (!dialog.open) return;

    const size = count(rows.length - remaining.length, "packet");
    const left = remaining.length > 0 && el("p", {}, `Left as they were: ${count(remaining.length, "packet")}.`);
    const result = plan.transactions.every((transaction) => transaction.completes)
      ? banner("good", `${done} ${size}`, left, sent)
      : banner("released", `Approved ${size}`, el("p", {}, "A second reviewer has yet to approve."), left, sent);
    finish(result);
    refreshViews();
  }

  /**
   * Has the wallet send each transaction, and waits for it to be mined before the next.
   * @param {ReviewPlan} plan
   * @param {string} reviewer
   */
  async function signAll({ transactions }, reviewer) {
    for (const [index, transaction] of transactions.entries()) {
      if (!dialog.open) return;
      const { guids, chain } = transaction;
      const step = note(`Transaction ${index + 1} of ${transactions.length}: ${count(guids.length, "packet")}`);
      try {
        fill(outcome, banner("plain", "Confirm in your wallet", step));
        const hash = await send(transaction, reviewer);
        const { dst_eid } = /** @type {PacketRow} */ (rows.find((row) => guids.includes(row.guid)));
        const link = note(`On ${chain}: `, explorerLink(dst_eid, "tx", hash));
        fill(outcome, banner("plain", "Sent, and waiting for a block", step, link));
        await waitForReceipt(hash, () => dialog.open);
        sent.push(link);
        remaining = remaining.filter((row) => !guids.includes(row.guid));
      } catch (error) {
        if (sent.length === 0) throw error;
        const progress = `You have signed for ${rows.length - remaining.length} of ${count(rows.length, "packet")}.`;
        throw new Error(`${/** @type {Error} */ (error).message} ${progress} Press the button for the rest.`);
      }
    }
  }

  const { dialog, outcome, finish } = taskDialog({
    title: `${verb} ${rows.length === 1 ? amount(rows[0]) : count(rows.length, "packet")}`,
    intro: [
      note(rows.length === 1 ? `Packet ${short(rows[0].guid)} to ` : "To ", chains.join(", ")),
      el("p", {}, EFFECTS[action]),
      el("div", {}, note("What screening found at the time:"), remarks(subject.reasons)),
      action === "reject" && causeGone === true && banner("warn", "The cause has gone", el("p", {}, CAUSE_GONE)),
    ],
    fields: [
      field(
        "Reason (it goes on chain, where anyone can read it)",
        el("input", { name: "reason", required: true, autocomplete: "off" }),
      ),
      override,
    ],
    submit: el(
      action === "reject" ? "button.danger" : "button.primary",
      {},
      hasWallet() ? `${verb} with wallet` : "Show the command",
    ),
    run,
  });
}

/**
 * Makes the checkbox that overrides a listing, with the authority that this requires.
 * @param {boolean} isShown Whether a listing is known to stand. If not, the worker may still report one.
 */
function overrideFields(isShown) {
  const authority = el("input", { name: "authority", required: true, disabled: true, autocomplete: "off" });
  const force = el("input", { type: "checkbox", name: "force", change: () => (authority.disabled = !force.checked) });
  return el(
    "div.banner.warn.override",
    { hidden: !isShown },
    el("p", {}, "Paying a party that is, or may be, listed needs legal authority."),
    el("label.check", {}, force, "Override the listing"),
    field("Authority, such as a licence number (it goes on chain too)", authority),
  );
}

/**
 * Lists what the reviewer must know before signing: the packets that are left out, and the worker's warnings.
 * @param {ReviewPlan} plan
 */
function concernsOf({ packets, refused }) {
  // The worker's refusal ends by advising `--force`. That part is cut, since the checkbox takes the flag's place.
  const refusals = refused.map(({ error }) => `left out, because ${error.replace(/; --force [^;]*$/, "")}`);
  const warnings = packets.flatMap((packet) => packet.warnings);
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const text of [...refusals, ...warnings]) counts.set(text, (counts.get(text) ?? 0) + 1);
  return [...counts].map(([text, size]) => `${count(size, "packet")}: ${text}`);
}

/**
 * Lists the first few lines, and folds the rest.
 * @param {string[]} lines
 */
function remarks(lines) {
  const rest = lines.slice(MOST_REMARKS);
  return [
    bullets(lines.slice(0, MOST_REMARKS)),
    rest.length > 0 && el("details", {}, el("summary", {}, `and ${rest.length} more`), bullets(rest)),
  ];
}
