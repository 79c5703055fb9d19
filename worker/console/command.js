// The commands that do what a wallet would, for a browser that has none.

import { banner, el, note } from "./dom.js";

/** @import { CaseAction, ReviewRequest, ReviewSubject } from "./types.js" */

/**
 * Quotes text as one argument for a POSIX shell.
 * @param {string} text
 */
const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/**
 * Writes a command that works through the API of the worker that serves this page.
 * @param {(string | false | null | undefined)[]} words Those without a value are left out.
 */
const command = (words) =>
  ["compliance-dvn", ...words, "--api", quote(new URL(".", location.href).href.replace(/\/$/, ""))]
    .filter(Boolean)
    .join(" ");

/**
 * Writes the command for a release or a rejection.
 * @param {ReviewRequest} review
 * @param {ReviewSubject} subject
 */
export function reviewCommand({ action, reason, authority, force }, { rows, wholeCase }) {
  const isSingle = rows.length === 1;
  return command([
    action,
    ...(wholeCase && !isSingle ? ["--case", wholeCase] : rows.map((row) => row.guid)),
    `--reason=${quote(reason)}`,
    authority && `--authority=${quote(authority)}`,
    action === "release" && isSingle && rows[0].decision && `--decision ${rows[0].decision}`,
    force && "--force",
  ]);
}

/**
 * Writes the command for a note, or for taking or confirming a case.
 * @param {CaseAction} action
 * @param {string} id
 * @param {string} text
 */
export const actionCommand = (action, id, text) => command(["cases", action, id, text && `--text=${quote(text)}`]);

/** @param {string} text */
export const commandBanner = (text) =>
  banner(
    "plain",
    "This browser has no wallet",
    el("p", {}, "Run this where the reviewer's key is:"),
    el("pre", { tabindex: 0 }, text),
    sessionStorage.getItem("token") !== null &&
      note("The command needs the API's token too, under [api] in its config."),
  );
