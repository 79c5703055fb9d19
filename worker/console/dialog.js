// Modal dialogs.

import { banner, button, el, fill, form, note, prose } from "./dom.js";

/** @import { Child, Task } from "./types.js" */

/**
 * Opens a modal dialog, which removes itself from the page when it closes.
 * @param {string} title
 * @param {...Child} body
 * @returns {HTMLDialogElement}
 */
export function modal(title, ...body) {
  const dialog = el("dialog", { close: () => dialog.remove() }, el("h2", {}, title), body);
  dialog.ariaLabel = dialog.firstChild?.textContent ?? null;
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Opens a dialog whose form starts a task. The task reports its progress in `outcome`, where a failure is shown too,
 * and calls `finish` with its result if the form has no further use.
 * @param {Task} task
 */
export function taskDialog({ title, intro, fields, submit, run }) {
  const outcome = el("div.stack", { "aria-live": "polite" });
  const inputs = el("div.stack", {}, fields);
  const close = button("Close", () => dialog.close());

  /** @param {Record<string, string>} values */
  async function attempt(values) {
    submit.disabled = true;
    fill(outcome, note("Checking…"));
    try {
      await run(values);
    } catch (error) {
      fill(outcome, banner("bad", "Not done", el("p", {}, prose(/** @type {Error} */ (error).message))));
    }
    submit.disabled = false;
  }

  /** @param {Child} result */
  function finish(result) {
    fill(outcome, result);
    inputs.remove();
    submit.remove();
    close.focus();
  }

  const dialog = modal(title, intro, form("stack", attempt, inputs, outcome, el("div.actions", {}, submit, close)));
  // `app.js` finds the dialog by this class, and closes it when the page changes.
  dialog.classList.add("task");
  return { dialog, outcome, finish };
}
