// The look-up page: what the lists say of one address today, its exposure, and the packets to which it is a party.

import { get, view } from "./api.js";
import { getWithChains } from "./chains.js";
import { banner, bullets, card, code, el, empty, field, form, heading, href, note } from "./dom.js";
import { addressExposure } from "./exposure.js";
import { isObserving, loadMode } from "./mode.js";
import { packetTable } from "./packet-table.js";

/** @import { Assessment, PacketPage, PageParameters } from "./types.js" */

/**
 * Draws the look-up page, with the assessment of the address `q` if one is given.
 * @param {PageParameters} parameters
 */
export function addressPage({ q }) {
  const search = form(
    "search",
    (values) => location.assign(href("address", { q: values.q.trim() })),
    field(
      "Address",
      el("input", { name: "q", type: "search", value: q, required: true, spellcheck: "false", placeholder: "0x…" }),
    ),
    el("button.primary", {}, "Look up"),
  );
  const title = heading("Look-up", "What the lists say of an address today.");
  if (!q) return [title, search, el("section.card", {}, empty("Enter an address of any chain."))];

  /** @param {PacketPage} page */
  const history = ({ packets, next }) =>
    card(
      "Packets",
      packetTable(packets, "It is a party to no packet."),
      next !== null && el("a", { href: href("packets", { q }) }, "All of them"),
    );
  // The assessment is not refreshed, since a vendor may charge for each look-up.
  const answer = view(
    () => loadMode().then(() => get(`v1/assess/${encodeURIComponent(q)}`)),
    (found) => [
      assessment(found),
      exposure(found.address),
      view(() => getWithChains("v1/packets", { q, limit: 10 }), history),
    ],
    { live: false },
  );
  return [title, search, answer];
}

/**
 * Draws an address's exposure. The worker follows transfers only on EVM chains, so another address gets nothing.
 * @param {string} address
 */
const exposure = (address) =>
  /^0x[0-9a-f]{40}$/i.test(address) &&
  view(
    () => getWithChains(`v1/exposure/${address}`),
    (answer) => addressExposure(answer.exposure),
  );

/**
 * Draws a banner that says whether an address is blocked, and why.
 * @param {Assessment} assessment
 */
function assessment({ address, blocked, score, tags, reasons }) {
  const body = [
    el("p", {}, code(address)),
    bullets(reasons),
    tags.length > 0 && note(`Score ${score} · ${tags.join(", ")}`),
  ];
  if (blocked === true) return banner("bad", isObserving() ? "Would be blocked" : "Blocked", body);
  if (blocked !== false) return banner("warn", "Cannot be determined", body);
  return reasons.length > 0 ? banner("warn", "Not blocked, but noted", body) : banner("good", "On no list", body);
}
