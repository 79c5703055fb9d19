// The deployment's chains: their names and their explorers.

import { get } from "./api.js";
import { code, el } from "./dom.js";
import { loadMode } from "./mode.js";

/** @import { Answers, Chain, Query, Route } from "./types.js" */

/**
 * The deployment's chains. There are none until `loadChains` has returned.
 * @type {Chain[]}
 */
let chains = [];

/** Loads the chains and the worker's mode, unless that has been done. */
export async function loadChains() {
  if (chains.length === 0) chains = (await get("v1/chains")).chains;
  await loadMode();
}

/**
 * Sends a GET request, after loading the chains and the worker's mode if that has not been done. A page must load its
 * data with this function if it uses any other function of this file, or depends on the mode.
 * @template {keyof Answers} Path
 * @param {Path} path
 * @param {Query} [parameters]
 */
export async function getWithChains(path, parameters) {
  await loadChains();
  return get(path, parameters);
}

export const chainNames = () => chains.map((chain) => chain.name);

/** @param {number} eid */
const find = (eid) => chains.find((chain) => chain.eid === eid);

/** @param {number} eid */
export const chainName = (eid) => find(eid)?.name ?? `chain ${eid}`;

/**
 * Names a route, as in "alpha → beta".
 * @param {Route} route
 */
export const route = ({ src_eid, dst_eid }) => `${chainName(src_eid)} → ${chainName(dst_eid)}`;

/**
 * Returns the URL of a transaction or an address on a chain's explorer, or `undefined` if the chain has none.
 * @param {number} eid
 * @param {"tx" | "address"} kind
 * @param {string} value
 */
export function explorerUrl(eid, kind, value) {
  const explorer = find(eid)?.explorer ?? "";
  if (!/^https?:\/\//.test(explorer)) return undefined;
  return `${explorer.replace(/\/+$/, "")}/${kind}/${encodeURIComponent(value)}`;
}

/**
 * Shows a transaction hash or an address, as a link to the chain's explorer if it has one.
 * @param {number} eid
 * @param {"tx" | "address"} kind
 * @param {string} value
 */
export function explorerLink(eid, kind, value) {
  const href = explorerUrl(eid, kind, value);
  return href ? el("a", { href, target: "_blank", rel: "noreferrer" }, code(value)) : code(value);
}
