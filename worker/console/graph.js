// Draws exposure paths as a graph, from the listed addresses to the party.

import { chainName, explorerUrl } from "./chains.js";
import { el, href, short, svg, tokens } from "./dom.js";
import { layOut } from "./graph-layout.js";

/** @import { Child, Direction, ExposurePath, GraphEdge, GraphNode, TokenAmount } from "./types.js" */

// All sizes are in pixels.
const NODE_WIDTH = 136;
const NODE_HEIGHT = 46;
/** The room that a transfer takes to change lanes, at each of its ends. */
const BEND = 24;
const ARROW = 7;
/** The room around the drawing for the outer half of its lines. */
const MARGIN = 2;
/** The most characters that fit on a node's second line. */
const CAPTION_LENGTH = 21;
/** The greatest depth at which a graph can still be read when it is shrunk to the width of a page. */
const DEEPEST_SHRUNK = 4;

/**
 * The usual direction, from left to right.
 * @type {Direction}
 */
const ACROSS = {
  name: "across",
  length: NODE_WIDTH,
  breadth: NODE_HEIGHT,
  gap: 112,
  laneGap: 16,
  point: (along, aside) => [along, aside],
};
/**
 * The direction from top to bottom, for a phone, and for a printed graph that is too long for the page.
 * @type {Direction}
 */
const DOWN = {
  name: "down",
  length: NODE_HEIGHT,
  breadth: NODE_WIDTH,
  gap: 84,
  laneGap: 14,
  point: (along, aside) => [aside, along],
};

/**
 * Draws the graph in both directions, of which `style.css` shows one. Screen readers and keyboards skip the drawings,
 * so the page must also give the paths as text.
 * @param {ExposurePath[]} paths Each has at least one link.
 */
export function graph(paths) {
  const layout = layOut(paths);
  return el(
    layout.depth > DEEPEST_SHRUNK ? "div.graph.long" : "div.graph",
    { role: "group", "aria-label": "A graph of the paths in the table below", tabindex: 0 },
    [ACROSS, DOWN].map((direction) => drawing(layout, direction)),
  );
}

/**
 * @param {ReturnType<typeof layOut>} layout
 * @param {Direction} direction
 */
function drawing({ nodes, edges, lanes, depth }, { name, length, breadth, gap, laneGap, point }) {
  /** @param {GraphNode} node */
  const centre = (node) => MARGIN + (depth - node.depth) * (length + gap) + length / 2;
  /** @param {{ lane: number }} part */
  const middle = ({ lane }) => MARGIN + lane * (breadth + laneGap) + breadth / 2;

  /** @param {GraphEdge} edge */
  function transfer(edge) {
    const start = centre(edge.from) + length / 2;
    const tip = centre(edge.to) - length / 2;
    const end = tip - ARROW;
    const [first, own, last] = [edge.from, edge, edge.to].map(middle);
    /** @type {(along: number, from: number, to: number) => string} */
    const bend = (along, from, to) =>
      `C${point(along + BEND / 2, from)} ${point(along + BEND / 2, to)} ${point(along + BEND, to)}`;
    const line = `M${point(start, first)} ${bend(start, first, own)} L${point(end - BEND, own)} ${bend(end - BEND, own, last)}`;
    const arrow = `M${point(tip, last)} L${point(end, last - ARROW / 2)} L${point(end, last + ARROW / 2)} Z`;
    return {
      line: svg(
        "g",
        { class: isBridged(edge) ? "edge bridged" : "edge" },
        svg("path", { class: "line", d: line }),
        svg("path", { class: "arrow", d: arrow }),
      ),
      label: at(point((start + end) / 2, own), edgeLabel(edge)),
    };
  }

  const transfers = edges.map(transfer);
  const [width, height] = point(
    2 * MARGIN + depth * (length + gap) + length,
    2 * MARGIN + lanes * (breadth + laneGap) - laneGap,
  );
  return svg(
    "svg",
    { class: name, width, height, viewBox: `0 0 ${width} ${height}`, "aria-hidden": "true" },
    transfers.map(({ line }) => line),
    transfers.map(({ label }) => label),
    nodes.map((node) => at(point(centre(node), middle(node)), nodeBox(node))),
  );
}

/**
 * Moves something that is drawn around the origin to a point.
 * @param {number[]} point
 * @param {Child} content
 */
const at = (point, content) => svg("g", { transform: `translate(${point})` }, content);

/** @param {GraphEdge} edge */
const isBridged = ({ link }) => link.src_eid !== link.dst_eid;

/**
 * Draws an address, as a link to its look-up.
 * @param {GraphNode} node
 */
function nodeBox({ address, eid, isListed, isParty }) {
  const [kind, role] = isListed ? ["listed", "Listed · "] : isParty ? ["party", "Party · "] : ["between", ""];
  const caption = role + chainName(eid);
  const clipped = caption.length > CAPTION_LENGTH ? `${caption.slice(0, CAPTION_LENGTH - 1)}…` : caption;
  return svg(
    "a",
    { class: `node ${kind}`, href: href("address", { q: address }), tabindex: -1 },
    svg("title", {}, `${address} on ${chainName(eid)}`),
    svg("rect", { x: -NODE_WIDTH / 2, y: -NODE_HEIGHT / 2, width: NODE_WIDTH, height: NODE_HEIGHT, rx: 7 }),
    svg("text", { class: "address", y: -3 }, short(address)),
    svg("text", { class: "caption", y: 14 }, clipped),
  );
}

/**
 * Draws a transfer's amount, as a link to its transaction if the chain has an explorer.
 * @param {GraphEdge} edge
 */
function edgeLabel(edge) {
  const { amount, src_eid, tx_hash } = edge.link;
  const url = explorerUrl(src_eid, "tx", tx_hash);
  const content = [
    svg("title", {}, `${tokens(amount)} in ${tx_hash}`),
    svg("text", { y: -5 }, rounded(amount)),
    isBridged(edge) && svg("text", { class: "caption", y: 13 }, "bridged"),
  ];
  if (!url) return svg("g", { class: "amount" }, content);
  return svg("a", { class: "amount", href: url, target: "_blank", rel: "noreferrer", tabindex: -1 }, content);
}

/**
 * Rounds an amount so that it fits between two nodes.
 * @param {TokenAmount} amount
 */
function rounded(amount) {
  const value = Number(amount);
  const isPlain = value >= 1e-6 && value < 1e6;
  if (isPlain) return value.toLocaleString("en", { maximumSignificantDigits: value < 1 ? 2 : 6 });
  const notation = value >= 1e6 && value < 1e15 ? "compact" : "scientific";
  return value.toLocaleString("en", { notation, maximumSignificantDigits: 4 });
}
