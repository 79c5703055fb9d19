// Merges exposure paths into one graph, and gives each address and transfer a place on a grid.
//
// A node's `depth` is its distance from the party, so every transfer leads to a lower depth. A `lane` holds one
// unbranched run of nodes and transfers, so no transfer passes through a node and no two labels meet.

/** @import { ExposurePath, Graph, GraphEdge, GraphNode } from "./types.js" */

/**
 * Whether transfers lead from `start` to `end`, or the two are the same node.
 * @param {GraphEdge[]} edges
 * @param {GraphNode} start
 * @param {GraphNode} end
 */
function leadsTo(edges, start, end) {
  // A set's iterator also visits what is added on the way.
  const reached = new Set([start]);
  for (const node of reached) {
    for (const edge of edges) if (edge.from === node) reached.add(edge.to);
  }
  return reached.has(end);
}

/**
 * Makes one node of each address on each chain, and one edge of each transfer. An address gets a second node only
 * where money has come back to it, since a loop cannot be drawn in one direction.
 * @param {ExposurePath[]} paths Each has at least one link.
 * @returns {Graph}
 */
function merge(paths) {
  /** @type {Graph} */
  const { nodes, edges } = { nodes: [], edges: [] };
  /**
   * Finds a node for an address among those that `fits` accepts, or adds one.
   * @param {string} address
   * @param {number} eid
   * @param {(node: GraphNode) => boolean} fits
   */
  function nodeOf(address, eid, fits) {
    const known = nodes.find((node) => node.address === address && node.eid === eid && fits(node));
    if (known) return known;
    /** @type {GraphNode} */
    const node = { address, eid, isListed: false, isParty: false, depth: 0, lane: -1 };
    nodes.push(node);
    return node;
  }

  for (const { links } of paths) {
    const last = links[links.length - 1];
    let to = nodeOf(last.to, last.dst_eid, (node) => node.isParty);
    to.isParty = true;
    for (const link of links.toReversed()) {
      const from = nodeOf(link.from, link.src_eid, (node) => !node.isParty && !leadsTo(edges, to, node));
      /** @param {GraphEdge} edge */
      const isSame = (edge) =>
        edge.from === from && edge.to === to && edge.link.tx_hash === link.tx_hash && edge.link.amount === link.amount;
      if (!edges.some(isSame)) edges.push({ from, to, link, lane: -1 });
      to = from;
    }
    to.isListed = true;
  }
  return { nodes, edges };
}

/**
 * Lays out exposure paths. The first path gets the first lane.
 * @param {ExposurePath[]} paths Each has at least one link.
 */
export function layOut(paths) {
  const { nodes, edges } = merge(paths);
  for (;;) {
    const tooShort = edges.find((edge) => edge.from.depth <= edge.to.depth);
    if (!tooShort) break;
    tooShort.from.depth = tooShort.to.depth + 1;
  }

  let lanes = 0;
  /**
   * Puts a node in a lane, and then everything that leads to the node. Its first transfer continues the lane.
   * @param {GraphNode} node
   * @param {number} lane
   */
  function place(node, lane) {
    node.lane = lane;
    for (const [index, edge] of edges.filter((edge) => edge.to === node).entries()) {
      edge.lane = index === 0 ? lane : lanes++;
      if (edge.from.lane < 0) place(edge.from, edge.lane);
    }
  }
  for (const party of nodes.filter((node) => node.isParty)) place(party, lanes++);
  return { nodes, edges, lanes, depth: Math.max(...nodes.map((node) => node.depth)) };
}
