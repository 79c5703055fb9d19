// The review page, which is the queue of withheld packets, and the dialog in which a reviewer releases or rejects one.

import { prepareReview, view } from "./api.js";
import { chainName, explorerLink, getWithChains, route } from "./chains.js";
import {
  badge,
  banner,
  bullets,
  button,
  card,
  el,
  empty,
  field,
  fill,
  form,
  heading,
  href,
  modal,
  note,
  short,
  time,
} from "./dom.js";
import { isObserving, loadMode } from "./mode.js";
import { amount, packetLink, pager } from "./packets.js";
import { hasWallet, send, waitForReceipt } from "./wallet.js";

/** @import { ApiError, Child, PacketPage, PacketRow, PageParameters, ReviewAction, ReviewRequest } from "./types.js" */

/** The wording of each action: its button, its message of success, and what the reviewer is told beforehand. */
const ACTIONS = {
  release: {
    label: "Release",
    done: "Released",
    effect: "The transfer will be delivered, unless something new speaks against it.",
  },
  reject: {
    label: "Reject",
    done: "Rejected",
    effect: "This is final. The transfer will never be delivered, and nothing is refunded.",
  },
};

/** The wording of the queue, for a worker that enforces and for one that only observes. */
const QUEUES = {
  enforcing: {
    explanation: "These packets are withheld. A decision is signed with the reviewer's own key.",
    ifNone: "Nothing is waiting for review.",
  },
  observing: {
    explanation: "These packets would be withheld. None has been, so there is nothing to release or reject.",
    ifNone: "No packet would be withheld.",
  },
};

/**
 * Draws the review page.
 * @param {PageParameters} parameters
 */
export function reviewPage({ cursor }) {
  /** @param {PacketRow} row */
  const item = (row) =>
    card(
      [amount(row), badge(row.verdict)],
      note(packetLink(row), ` · ${route(row)} · `, time(row.sent_at)),
      bullets(row.reasons),
      reviewButtons(row, el("a.button", { href: href(`packets/${row.guid}`) }, "Details")),
    );
  // An observing worker withholds nothing, so its queue goes by the verdicts.
  const load = async () => {
    await loadMode();
    const filter = isObserving() ? { verdict: "hold,veto" } : { state: "withheld" };
    return getWithChains("v1/packets", { ...filter, cursor });
  };
  /** @param {PacketPage} page */
  const draw = ({ packets, next }) => {
    const { explanation, ifNone } = isObserving() ? QUEUES.observing : QUEUES.enforcing;
    return [
      packets.length > 0 ? [note(explanation), packets.map(item)] : el("section.card", {}, empty(ifNone)),
      pager("review", {}, cursor, next),
    ];
  };
  return [heading("Review", "The packets that screening objects to."), view(load, draw)];
}

/**
 * Makes a packet's Release and Reject buttons, unless the worker only observes. Each button holds the guid, because a
 * redraw gives the focus back to an equal button, and that must never be another packet's.
 * @param {PacketRow} row
 * @param {...Child} others Controls to put before the buttons.
 */
export function reviewButtons(row, ...others) {
  const actions = /** @type {ReviewAction[]} */ (Object.keys(ACTIONS));
  const buttons = actions.map((action) =>
    el(
      "button",
      { type: "button", value: row.guid, click: () => openReviewDialog(row, action) },
      ACTIONS[action].label,
    ),
  );
  return el("div.actions", {}, others, !isObserving() && buttons);
}

/**
 * Quotes text as one argument for a POSIX shell.
 * @param {string} text
 */
const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/**
 * Shows the command that carries out a review, for a browser that has no wallet.
 * @param {string} guid
 * @param {ReviewRequest} review
 */
function command(guid, { action, reason, force, decision }) {
  const shown = action === "release" && decision ? ` --decision ${decision}` : "";
  const text = `compliance-dvn ${action} ${guid} --reason=${quote(reason)}${shown}${force ? " --force" : ""}`;
  return banner(
    "plain",
    "This browser has no wallet",
    el("p", {}, "Run this where the reviewer's key is:"),
    el("pre", { tabindex: 0 }, text),
  );
}

/**
 * Opens the dialog in which a reviewer gives a reason for an action and signs it.
 * @param {PacketRow} row
 * @param {ReviewAction} action
 */
function openReviewDialog(row, action) {
  const { label, done, effect } = ACTIONS[action];
  const outcome = el("div.stack", { "aria-live": "polite" });
  const override = el(
    "label.check",
    { hidden: true },
    el("input", { type: "checkbox", name: "force" }),
    "Release it all the same",
  );
  const submit = el(
    action === "reject" ? "button.danger" : "button.primary",
    {},
    hasWallet() ? `${label} with wallet` : "Show the command",
  );
  /** The warnings that the reviewer was last shown. New warnings need another press of the button. */
  let warned = "";

  /**
   * Has the worker prepare the transaction, and then sends it through the wallet or shows the equivalent command.
   * @param {ReviewRequest} review
   */
  async function carryOut(review) {
    const call = await prepareReview(row.guid, review);
    if (!dialog.open) return;
    const warning = call.warnings.length > 0 && banner("warn", "Before you sign", bullets(call.warnings));
    if (!hasWallet()) return fill(outcome, warning, command(row.guid, review));
    if (warning && warned !== call.warnings.join()) {
      warned = call.warnings.join();
      return fill(outcome, warning, note("Press the button again to go ahead."));
    }
    fill(outcome, banner("plain", "Confirm in your wallet"));
    const hash = await send(call, chainName(row.dst_eid));
    const link = () => el("p", {}, explorerLink(row.dst_eid, "tx", hash));
    fill(outcome, banner("plain", "Sent, and waiting for a block", link()));
    await waitForReceipt(hash, () => dialog.open);
    fill(outcome, banner("good", done, link()));
    submit.remove();
  }

  /**
   * Handles the form's submission, and shows any failure in the dialog.
   * @param {Record<string, string>} values
   */
  async function attempt({ reason, force }) {
    submit.disabled = true;
    fill(outcome, note("Checking…"));
    try {
      await carryOut({ action, reason: reason.trim(), force: Boolean(force), decision: row.decision });
    } catch (thrown) {
      const error = /** @type {ApiError} */ (thrown);
      if (error.needsForce) override.hidden = false;
      // The worker's message ends by advising `--force`. That part is cut, since the checkbox takes the flag's place.
      const message = error.needsForce ? error.message.replace(/; --force [^;]*$/, "") : error.message;
      fill(outcome, banner("bad", "Not done", el("p", {}, message)));
    }
    submit.disabled = false;
  }

  const reason = el("input", { name: "reason", required: true, autocomplete: "off" });
  const dialog = modal(
    `${label} ${amount(row)}`,
    note(`${short(row.guid)} · ${route(row)}`),
    el("p", {}, effect),
    bullets(row.reasons),
    form(
      "stack",
      attempt,
      field("Reason (it goes on chain, where anyone can read it)", reason),
      outcome,
      override,
      el(
        "div.actions",
        {},
        submit,
        button("Close", () => dialog.close()),
      ),
    ),
  );
  // `app.js` finds the dialog by this class, and closes it when the page changes.
  dialog.classList.add("ruling");
}
