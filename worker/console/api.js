// Requests to the worker's API, the prompt for its token, and views that keep themselves up to date.

import { modal } from "./dialog.js";
import { banner, button, el, field, fill, form, note, query } from "./dom.js";

/** @import { Answers, ApiError, Child, Envelope, PostAnswers, Query, RequestOptions } from "./types.js" */

/** How often a live view reloads. This is often enough to watch a transfer, which takes some seconds. */
export const REFRESH_MS = 3000;
/**
 * How long a request may take. A slower worker is reported as unreachable, so that old figures never pass for current
 * ones.
 */
const TIMEOUT_MS = 30000;

/**
 * The token prompt that is open, if any. The promise resolves when the prompt closes.
 * @type {Promise<void> | undefined}
 */
let openPrompt;

/** Asks the user for the API token and stores it. Requests that are refused at the same time share one prompt. */
function askForToken() {
  openPrompt ??= new Promise((resolve) => {
    /** @param {Record<string, string>} values */
    const save = ({ token }) => {
      sessionStorage.setItem("token", token.trim());
      dialog.close();
    };
    const input = el("input", {
      name: "token",
      type: "password",
      required: true,
      pattern: "[ -~]+",
      autocomplete: "off",
    });
    const dialog = modal(
      "Sign in",
      sessionStorage.getItem("token") !== null && banner("bad", "That token was not accepted."),
      note("This worker asks for its API token. It is kept until you close this tab."),
      form("stack", save, field("Token", input), el("div.actions", {}, el("button.primary", {}, "Sign in"))),
    );
    dialog.addEventListener("close", () => {
      openPrompt = undefined;
      resolve();
    });
  });
  return openPrompt;
}

/**
 * Sends a request with the token. On a 401 it asks for the token and tries again.
 * @param {string} path
 * @param {RequestOptions} options
 * @returns {Promise<Response>}
 */
async function authorised(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { authorization: `Bearer ${token}` }) };
  const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error("The worker does not answer. Check that it is running.");
  });
  if (response.status !== 401) return response;
  if (token === sessionStorage.getItem("token")) await askForToken();
  return authorised(path, options);
}

/**
 * Returns a response's JSON answer, and throws if that is a failure.
 * @param {Response} response
 * @returns {Promise<unknown>}
 * @throws {ApiError}
 */
async function answer(response) {
  /** @type {Envelope | null} */
  const body = await response.json().catch(() => null);
  // `readyz` answers with a 503 when the worker is not ready. Its `troubles` are an answer to show, not a failure.
  if (body && (response.ok || body.troubles)) return body;
  const error = new Error(body?.error ?? `The worker answered with status ${response.status}.`);
  throw Object.assign(error, { status: response.status });
}

/**
 * Sends a GET request. The answer is trusted to have the type that `Answers` gives for the path.
 * @template {keyof Answers} Path
 * @param {Path} path
 * @param {Query} parameters
 */
export const get = (path, parameters = {}) =>
  /** @type {Promise<Answers[Path]>} */ (authorised(path + query(parameters)).then(answer));

/**
 * Sends a POST request with a JSON body. The answer is trusted to have the type that `PostAnswers` gives for the path.
 * @template {keyof PostAnswers} Path
 * @param {Path} path
 * @param {object} body
 */
export function post(path, body) {
  const options = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  return /** @type {Promise<PostAnswers[Path]>} */ (authorised(path, options).then(answer));
}

/**
 * Sends a GET request, and returns the answer as a file.
 * @param {string} path
 * @param {Query} parameters
 */
export async function getFile(path, parameters) {
  const response = await authorised(path + query(parameters));
  if (!response.ok) await answer(response);
  return response.blob();
}

/** Makes every live view reload now, as after a reviewer's action. */
export function refreshViews() {
  for (const live of document.querySelectorAll(".live")) live.dispatchEvent(new Event("refresh"));
}

/**
 * Returns an element that shows what `draw` makes of the data from `load`. A `live` view keeps reloading for as long
 * as it is on the page, except while the tab is hidden.
 * @template Data
 * @param {() => Promise<Data>} load
 * @param {(data: Data) => Child} draw
 * @param {{ live?: boolean }} options
 */
export function view(load, draw, { live = true } = {}) {
  const problem = el("div");
  const content = el("div.stack", {}, el("p.empty.loading", { role: "status" }, "Loading…"));
  /**
   * The markup that was last drawn.
   * @type {string | undefined}
   */
  let shown;
  /** @type {number | undefined} */
  let timer;
  /** The number of loads begun. An answer that a later load has overtaken is dropped. */
  let loads = 0;

  /**
   * Replaces the content if it has changed, and gives the focus back to the control that had it.
   * @param {Data} data
   */
  function redraw(data) {
    const next = fill(el("div"), draw(data));
    if (next.innerHTML === shown) return;
    shown = next.innerHTML;
    const focused = content.contains(document.activeElement) && document.activeElement;
    fill(content, [...next.childNodes]);
    if (!focused) return;
    const controls = /** @type {NodeListOf<HTMLElement>} */ (content.querySelectorAll("a, button, input"));
    const sameControl = [...controls].find((node) => node.isEqualNode(focused));
    sameControl?.focus({ preventScroll: true });
  }

  /** Loads and draws the data. After a failure, the old content stays on the page under a warning. */
  async function refresh() {
    const turn = ++loads;
    try {
      const data = await load();
      if (turn !== loads) return;
      redraw(data);
      fill(problem);
    } catch (error) {
      if (shown === undefined) fill(content);
      const title = shown === undefined ? "This could not be loaded" : "What you see may be out of date";
      const { message } = /** @type {Error} */ (error);
      fill(problem, banner("bad", title, el("p", {}, message), button("Try again", refresh)));
    }
    if (live) schedule();
  }

  /** Sets the timer for the next refresh. */
  function schedule() {
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (!content.isConnected) return;
      if (document.hidden) schedule();
      else refresh();
    }, REFRESH_MS);
  }

  refresh();
  return el(live ? "div.stack.live" : "div.stack", { refresh }, problem, content);
}
