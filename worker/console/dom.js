// The parts that pages are made of. A string only ever becomes a text node, so outside text cannot become markup.

/** @import { Attributes, Child, ElementOf, Query, Timestamp, TokenAmount, Tone } from "./types.js" */

/** Matches the characters that reorder the text around them, with which one name could pose as another. */
const REORDERING = /\p{Bidi_Control}/gu;

/**
 * Gives a new element its attributes, listeners and children.
 * @template {Element} E
 * @param {E} node
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : `${value}`);
  }
  return fill(node, children);
}

/**
 * Replaces a node's children. Arrays are flattened, and `false`, `null` and `undefined` are left out.
 * @template {Element} E
 * @param {E} node
 * @param {...Child} children
 */
export function fill(node, ...children) {
  const flattened = /** @type {unknown[]} */ (children).flat(Infinity);
  const present = flattened.filter((child) => child !== false && child != null);
  node.replaceChildren(
    ...present.map((child) => (child instanceof Node ? child : `${child}`.replace(REORDERING, "\ufffd"))),
  );
  return node;
}

/**
 * Makes an HTML element.
 * @template {string} Tag
 * @param {Tag} tag The element's name, which may be followed by classes, as in `p.note`.
 * @param {Attributes} attributes A function among these listens to the event of that name.
 * @param {...Child} children
 */
export function el(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = /** @type {ElementOf<Tag>} */ (document.createElement(name));
  return build(node, { class: classes.join(" ") || null, ...attributes }, children);
}

/**
 * Makes an SVG element.
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {...Child} children
 */
export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** The verdicts, states and events that are shown in each colour. */
const TONES = {
  good: ["pass", "delivered", "ok", "flowing"],
  warn: ["hold", "withheld", "failing", "shrunk", "flag"],
  bad: ["veto", "rejected", "burned", "stale", "missing", "blocked"],
  released: ["released", "approved"],
};

/**
 * Returns the class that colours a verdict, a state or an event.
 * @param {string} word
 */
export const tone = (word) => Object.entries(TONES).find(([, words]) => words.includes(word))?.[0] ?? "plain";

/**
 * Shows a verdict or a state as a coloured label.
 * @param {string} word
 * @param {string} colour
 */
export const badge = (word, colour = tone(word)) => el(`span.badge.${colour}`, {}, word);

/**
 * Makes a paragraph of secondary text.
 * @param {...Child} text
 */
export const note = (...text) => el("p.note", {}, text);

/**
 * Makes the message that stands in for an empty table or list.
 * @param {string} text
 */
export const empty = (text) => el("p.empty", {}, text);

/** @param {string} text */
export const code = (text) => el("code", {}, text);

/**
 * Shows a sentence from the worker, with its addresses, its hashes and what it puts in backticks set as code.
 * @param {string} text
 */
export const prose = (text) =>
  text.split(/(\b0x[0-9a-f]{40,}|`[^`]+`)/).map((part, index) => (index % 2 ? code(part.replaceAll("`", "")) : part));

/**
 * Makes a bulleted list, or nothing if there are no lines.
 * @param {Child[]} lines
 */
export const bullets = (lines) =>
  lines.length > 0 &&
  el(
    "ul",
    {},
    lines.map((line) => el("li", {}, typeof line === "string" ? prose(line) : line)),
  );

/**
 * Makes a boxed section with a title.
 * @param {Child} title
 * @param {...Child} body
 */
export const card = (title, ...body) => el("section.card", {}, el("h2", {}, title), body);

/**
 * Puts a label on a form's control.
 * @param {string} label
 * @param {HTMLElement} control
 */
export const field = (label, control) => el("label.field", {}, el("span", {}, label), control);

/**
 * Makes a drop-down list.
 * @param {string} name
 * @param {Record<string, string>} options Each option's value and label.
 * @param {string} [chosen]
 */
export const choice = (name, options, chosen) =>
  el(
    "select",
    { name },
    Object.entries(options).map(([value, label]) => el("option", { value, selected: value === chosen }, label)),
  );

/**
 * Makes the text field of a search, whose name is `q`.
 * @param {string | undefined} value
 */
export const searchBox = (value) => el("input", { name: "q", type: "search", value, spellcheck: "false" });

/**
 * Makes a button that does not submit its form.
 * @param {string} label
 * @param {() => void} click
 */
export const button = (label, click) => el("button", { type: "button", click }, label);

/**
 * Makes a coloured message. A screen reader announces a `bad` one at once.
 * @param {Tone} kind
 * @param {string} title
 * @param {...Child} body
 */
export const banner = (kind, title, ...body) =>
  el(`div.banner.${kind}`, { role: kind === "bad" ? "alert" : "status" }, el("strong", {}, title), body);

/**
 * Makes a page's heading, with links or buttons beside it.
 * @param {string} title
 * @param {string} subtitle
 * @param {...Child} actions
 */
export const heading = (title, subtitle, ...actions) =>
  el("div.heading", {}, el("div", {}, el("h1", {}, title), note(subtitle)), el("div.actions", {}, actions));

/**
 * Makes a definition list from pairs of a term and its value. A term without a value is left out.
 * @param {[string, Child][]} pairs
 * @param {"stacked" | "spread"} layout Whether the pairs stand one below another, or side by side.
 */
export const facts = (pairs, layout = "stacked") =>
  el(
    `dl.${layout}`,
    {},
    pairs.map(([term, value]) => value != null && el("div", {}, el("dt", {}, term), el("dd", {}, value))),
  );

/**
 * Makes a table.
 * @template Row
 * @param {Row[]} rows
 * @param {Record<string, (row: Row) => Child>} columns Each column's title, and the function that draws its cells.
 */
export function table(rows, columns) {
  /** @param {Row} row */
  const cells = (row) =>
    Object.entries(columns).map(([title, cell]) => el("td", { "data-title": title }, el("div", {}, cell(row))));
  const head = el(
    "tr",
    {},
    Object.keys(columns).map((title) => el("th", { scope: "col", "data-title": title }, title)),
  );
  return el(
    "table",
    {},
    el("thead", {}, head),
    el(
      "tbody",
      {},
      rows.map((row) => el("tr", {}, cells(row))),
    ),
  );
}

/**
 * Makes a form that is handled on the page.
 * @param {string} kind The form's class.
 * @param {(values: Record<string, string>) => void} submit Receives the values of the named controls.
 * @param {...Child} children
 */
export function form(kind, submit, ...children) {
  /** @param {Event} event */
  const send = (event) => {
    event.preventDefault();
    const data = new FormData(/** @type {HTMLFormElement} */ (event.target));
    // No form has a file input, so every value is a string.
    submit(/** @type {Record<string, string>} */ (Object.fromEntries(data)));
  };
  return el(`form.${kind}`, { submit: send }, children);
}

/**
 * Shortens a hash or an address to its two ends.
 * @param {string} hash
 */
export const short = (hash) => (hash.length > 16 ? `${hash.slice(0, 8)}…${hash.slice(-6)}` : hash);

/**
 * Writes a number with its noun, as in "1 packet" or "2 packets".
 * @param {number} number
 * @param {string} noun
 */
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/**
 * Shows a time in UTC, to the second.
 * @param {Timestamp} at
 */
export const time = (at) => el("time", { datetime: at }, `${at.slice(0, 10)} ${at.slice(11, 19)} UTC`);

/**
 * Groups an amount's digits in thousands. The amount stays text, since it may be too long for a `number`.
 * @param {TokenAmount} amount
 */
export const tokens = (amount) => amount.replace(/^\d+/, (whole) => BigInt(whole).toLocaleString("en"));

/** The units in which an age or a length of time is given, largest first. */
const TIME_UNITS = [
  { noun: "day", seconds: 86400 },
  { noun: "hour", seconds: 3600 },
  { noun: "minute", seconds: 60 },
];

/**
 * Writes a length of time in its largest whole unit, as in "3 hours".
 * @param {number} seconds
 */
export function duration(seconds) {
  const unit = TIME_UNITS.find((unit) => seconds >= unit.seconds);
  return unit ? count(Math.floor(seconds / unit.seconds), unit.noun) : "under a minute";
}

/**
 * Writes an age, as in "3 hours ago".
 * @param {number} seconds
 */
export const age = (seconds) => (seconds < 60 ? "just now" : `${duration(seconds)} ago`);

/**
 * Writes a length of time in the largest unit that measures it exactly, as in "36 hours".
 * @param {number} seconds
 */
export function span(seconds) {
  const unit = TIME_UNITS.find((unit) => seconds % unit.seconds === 0);
  return unit ? count(seconds / unit.seconds, unit.noun) : count(seconds, "second");
}

/**
 * Returns the URL of one of the console's pages.
 * @param {string} page
 * @param {Query} parameters
 */
export const href = (page, parameters = {}) => `#/${page}${query(parameters)}`;

/**
 * Returns a query string, with its `?`, of the parameters that have a value. It is empty if none has.
 * @param {Query} parameters
 */
export function query(parameters) {
  const present = Object.entries(parameters).filter(([, value]) => value);
  const text = new URLSearchParams(present.map(([name, value]) => [name, `${value}`])).toString();
  return text && `?${text}`;
}
