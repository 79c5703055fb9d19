// The queue of withheld packets, and a reviewer's decision about one.

import { post, view } from "./api.js";
import { chainName, explore, getWithChains, route } from "./chains.js";
import { badge, banner, bullets, button, card, el, empty, field, fill, form, heading, href, modal, note, short, time } from "./dom.js";
import { amount, packetLink, pager } from "./packets.js";
import { hasWallet, mined, send } from "./wallet.js";

const ACTIONS = {
  release: { label: "Release", done: "Released", effect: "The transfer will be delivered, unless something new speaks against it." },
  reject: { label: "Reject", done: "Rejected", effect: "This is final. The transfer will never be delivered, and nothing is refunded." },
};

export function queue({ cursor }) {
  const item = (row) =>
    card([amount(row), badge(row.verdict)], note(packetLink(row), ` · ${route(row)} · `, time(row.sent_at)), bullets(row.reasons),
      rulings(row, el("a.button", { href: href(`packets/${row.guid}`) }, "Details")));
  const draw = ({ packets, next }) => [
    packets.length > 0 ? packets.map(item) : el("section.card", {}, empty("Nothing is waiting for review.")),
    pager("review", {}, cursor, next),
  ];
  return [
    heading("Review", "Withheld packets. A decision is signed with the reviewer's own key."),
    view(() => getWithChains("v1/packets", { state: "withheld", cursor }), draw),
  ];
}

/** The guid is in each button, so that a redraw never moves the focus to another packet's. */
export const rulings = (row, ...others) =>
  el("div.actions", {}, others, Object.entries(ACTIONS).map(([action, { label }]) =>
    el("button", { type: "button", value: row.guid, click: () => rule(row, action) }, label)));

const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function command(guid, { action, reason, force, decision }) {
  const shown = action === "release" && decision ? ` --decision ${decision}` : "";
  const text = `compliance-dvn ${action} ${guid} --reason=${quote(reason)}${shown}${force ? " --force" : ""}`;
  return banner("plain", "This browser has no wallet", el("p", {}, "Run this where the reviewer's key is:"), el("pre", { tabindex: 0 }, text));
}

function rule(row, action) {
  const { label, done, effect } = ACTIONS[action];
  const outcome = el("div.stack", { "aria-live": "polite" });
  const override = el("label.check", { hidden: true }, el("input", { type: "checkbox", name: "force" }), "Release it all the same");
  const submit = el(action === "reject" ? "button.danger" : "button.primary", {}, hasWallet() ? `${label} with wallet` : "Show the command");
  let warned = "";

  async function carryOut(ruling) {
    const call = await post(`v1/packets/${row.guid}/call`, ruling);
    if (!dialog.open) return;
    const warning = call.warnings.length > 0 && banner("warn", "Before you sign", bullets(call.warnings));
    if (!hasWallet()) return fill(outcome, warning, command(row.guid, ruling));
    if (warning && warned !== call.warnings.join()) {
      warned = call.warnings.join();
      return fill(outcome, warning, note("Press the button again to go ahead."));
    }
    fill(outcome, banner("plain", "Confirm in your wallet"));
    const hash = await send(call, chainName(row.dst_eid));
    const link = () => el("p", {}, explore(row.dst_eid, "tx", hash));
    fill(outcome, banner("plain", "Sent, and waiting for a block", link()));
    await mined(hash, () => dialog.open);
    fill(outcome, banner("good", done, link()));
    submit.remove();
  }

  async function attempt({ reason, force }) {
    submit.disabled = true;
    fill(outcome, note("Checking…"));
    try {
      await carryOut({ action, reason: reason.trim(), force: Boolean(force), decision: row.decision });
    } catch (error) {
      if (error.needsForce) override.hidden = false;
      // The worker's advice is for the command line. Here the checkbox gives it.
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
      el("div.actions", {}, submit, button("Close", () => dialog.close())),
    ),
  );
  dialog.classList.add("ruling");
}
