// Notes, taking a case and confirming a hit. A reviewer signs each as a message, and none of them goes on chain.

import { post, refreshViews } from "./api.js";
import { actionCommand, commandBanner } from "./command.js";
import { taskDialog } from "./dialog.js";
import { banner, button, code, count, el, field, fill, note, short, time } from "./dom.js";
import { connectReviewer } from "./reviewer.js";
import { hasWallet, sign } from "./wallet.js";

/** @import { CaseAction, CaseDetail } from "./types.js" */

/** The wording of each action: its button, what it does, its text's label if it has one, and its line in the history. */
const ACTIONS = {
  note: {
    label: "Add a note",
    effect: "The note is kept in the audit trail, and cannot be changed. It does not go on chain.",
    prompt: "Note",
    done: "Note",
  },
  take: {
    label: "Take this case",
    effect: "The queue will show that you are working on it. Other reviewers can still decide on it.",
    prompt: undefined,
    done: "Taken",
  },
  confirm: {
    label: "Confirm: keep frozen",
    effect:
      "This records that the hit is true. The vetoed packets stay withheld and leave the queue. " +
      "They can still be released, as under a licence. A new packet or a delisting reopens the case.",
    prompt: "What confirms the match",
    done: "Confirmed: keep frozen",
  },
};

/**
 * Draws the signed actions on a case, oldest first.
 * @param {CaseDetail} found
 */
export function actionHistory({ actions }) {
  if (actions.length === 0) return note("None yet. Notes are private: they do not go on chain.");
  const items = actions.map(({ at, action, reviewer, text, packets }) =>
    el(
      action === "confirm" ? "li.bad" : "li.plain",
      {},
      el("b", {}, ACTIONS[action].done, action === "confirm" && ` (${count(packets, "packet")})`),
      text && el("p.quote", {}, text),
      note(el("span", { title: reviewer }, code(short(reviewer))), " · ", time(at)),
    ),
  );
  return el("ol.timeline", {}, items);
}

/**
 * Makes the button that opens an action's dialog.
 * @param {CaseDetail} found
 * @param {CaseAction} action
 */
export const actionButton = (found, action) => button(ACTIONS[action].label, () => openAction(found, action));

/**
 * @param {CaseDetail} found
 * @param {CaseAction} action
 */
function openAction({ id }, action) {
  const { label, effect, prompt } = ACTIONS[action];
  const { dialog, outcome } = taskDialog({
    title: label,
    intro: [note(`Case ${id}`), el("p", {}, effect)],
    fields: prompt && field(prompt, el("textarea", { name: "text", required: true, rows: 4 })),
    submit: el("button.primary", {}, hasWallet() ? "Sign with wallet" : "Show the command"),
    async run(values) {
      const text = (values.text ?? "").trim();
      if (!hasWallet()) return void fill(outcome, commandBanner(actionCommand(action, id, text)));
      const reviewer = await connectReviewer();
      const request = { action, text, reviewer };
      const { message, issued_at } = await post(`v1/cases/${id}/message`, request);
      if (!dialog.open) return;
      fill(outcome, banner("plain", "Sign in your wallet", note("This is a message, and costs no gas.")));
      const signature = await sign(message, reviewer);
      await post(`v1/cases/${id}/actions`, { ...request, issued_at, signature });
      dialog.close();
      refreshViews();
    },
  });
}
