// The page of one packet, which shows all that is known of it and prints as a case report.

import { view } from "./api.js";
import { chainName, explorerLink, getWithChains, route } from "./chains.js";
import {
  badge,
  banner,
  bullets,
  button,
  card,
  code,
  el,
  empty,
  facts,
  heading,
  href,
  note,
  prose,
  short,
  table,
  time,
  tone,
} from "./dom.js";
import { packetExposure } from "./exposure.js";
import { isObserving, stateBadge } from "./mode.js";
import { amount } from "./packets.js";
import { reviewButtons } from "./review.js";

/** @import { Finding, Hit, PacketHistory, TimelineEvent } from "./types.js" */

/**
 * The label of each role that a party can have.
 * @type {Record<string, string>}
 */
const ROLES = {
  sender: "Sender",
  payer: "Payer",
  origin: "Signed or paid the gas",
  recipient: "Recipient",
  src_oapp: "Sending contract",
  dst_oapp: "Receiving contract",
  compose_from: "Composer's caller",
  native_drop: "Paid in native coin",
  embedded: "Named in the message",
  event: "Named in an event",
  call: "Called by the transaction",
};
/** The roles whose addresses are on the destination chain. All others are on the source chain. */
const ON_DESTINATION = ["recipient", "dst_oapp", "native_drop", "embedded"];
const VERDICTS = ["pass", "pending", "hold", "veto"];

// A printed report carries the time of printing, since the packet's state may change afterwards.
addEventListener("beforeprint", () =>
  document.querySelector(".printed")?.replaceChildren("Printed ", time(new Date().toISOString())),
);

/**
 * Draws the case report of each packet that `id` names.
 * @param {string} id A packet's guid, or the hash of a transaction that sent packets.
 */
export function packetPage(id) {
  const load = () => getWithChains(`v1/packets/${encodeURIComponent(id)}`);
  return [
    heading(
      "Case report",
      "What was sent, who took part, and what was decided.",
      button("Print", () => print()),
    ),
    view(load, ({ packets }) => packets.map(report)),
    el("p.note.printed"),
  ];
}

/**
 * Draws one packet's case report.
 * @param {PacketHistory} packet
 */
function report(packet) {
  const late = (packet.listed_since ?? []).map(({ address, list, at, reason }) => [
    code(address),
    ` is on ${list} since `,
    time(at),
    `: ${reason}`,
  ]);
  const remarks = packet.reasons.filter(
    (reason) => !packet.findings.some((finding) => reason.startsWith(finding.reason)),
  );
  return [
    late.length > 0 && banner("warn", "A party has been listed since delivery", bullets(late)),
    card(
      [amount(packet), stateBadge(packet)],
      note(code(short(packet.guid)), ` · ${route(packet)} · `, time(packet.sent_at)),
      routeDiagram(packet),
      bullets(remarks),
      packet.state === "withheld" && reviewButtons(packet),
    ),
    packet.findings.length > 0 && card("Findings", findingTable(packet.findings)),
    packetExposure(packet.exposure ?? []),
    card(
      "Parties",
      partyTable(packet),
      packet.omitted_parties > 0 &&
        note(`The transaction has ${packet.omitted_parties} more, which no list or policy names.`),
    ),
    el(
      "div.columns.case",
      {},
      card(
        "Timeline",
        el(
          "ol.timeline",
          {},
          packet.timeline.map((step) => timelineEvent(packet, step)),
        ),
      ),
      card("Record", record(packet)),
    ),
  ];
}

/**
 * Draws the packet's way from its sender, through the DVN, to its recipient.
 * @param {PacketHistory} packet
 */
function routeDiagram(packet) {
  /**
   * Draws the sender's or the recipient's end of the diagram.
   * @param {"sender" | "recipient"} role
   * @param {number} eid
   */
  const end = (role, eid) => {
    const found = packet.parties.filter((party) => party.role === role);
    const isHit = found.some((party) => party.hits.length > 0);
    const addresses = found.slice(0, 3).map((party) => code(short(party.address)));
    const more = found.length > addresses.length && note(`and ${found.length - addresses.length} more`);
    return el(
      isHit ? "li.bad" : "li",
      {},
      note(`${ROLES[role]} on ${chainName(eid)}`),
      addresses,
      found.length === 0 && "Unknown",
      more,
      isHit && el("b", {}, "Listed"),
    );
  };
  // A packet that passed only because a reviewer released it must not look like a clean one.
  const isReleased = packet.verdict === "pass" && packet.record.status === "released";
  const verdict = isReleased
    ? [el("b", {}, "released"), note("by a reviewer")]
    : [el("b", {}, packet.verdict), isObserving() && note("not enforced")];
  const verifier = el(`li.${isReleased ? "warn" : tone(packet.verdict)}`, {}, note("Compliance DVN"), verdict);
  const stops = [end("sender", packet.src_eid), verifier, end("recipient", packet.dst_eid)];
  const arrives = isObserving() ? packet.verdict === "pass" : packet.state === "delivered";
  return el(arrives ? "ol.route.arrived" : "ol.route", { "aria-label": "Route" }, stops);
}

/** @param {Finding[]} rows */
const findingTable = (rows) =>
  table(rows, {
    Rule: ({ policy }) => (policy ? `Policy ${policy}` : "Screening"),
    Action: ({ action, waived, shadow }) => [badge(action), waived && note("waived"), shadow && note("shadow only")],
    Finding: ({ reason }) => prose(reason),
  });

/**
 * Draws the table of a packet's parties. Those with the most list entries come first.
 * @param {PacketHistory} packet
 */
function partyTable(packet) {
  if (packet.parties.length === 0) return empty("This packet has not been screened yet.");
  /** @param {Hit} hit */
  const entry = (hit) =>
    el(
      "div",
      {},
      badge(hit.action),
      ` ${hit.list}`,
      el("p", {}, hit.reason),
      note([`version ${hit.version}`, ...hit.tags].join(" · ")),
    );
  return table(
    packet.parties.toSorted((a, b) => b.hits.length - a.hits.length),
    {
      Role: ({ role }) => ROLES[role] ?? role,
      Address: ({ role, address }) => [
        explorerLink(
          ON_DESTINATION.includes(role) ? packet.dst_eid : packet.src_eid,
          "address",
          packet.native_addresses?.[address] ?? address,
        ),
        el("a.aside", { href: href("address", { q: address }) }, "Look up"),
      ],
      "List entry": ({ hits }) => (hits.length > 0 ? hits.map(entry) : note("None found")),
    },
  );
}

/**
 * Draws one event of a packet's timeline.
 * @param {PacketHistory} packet
 * @param {TimelineEvent} event
 */
function timelineEvent(packet, { at, event, tx_hash, reviewer, reasons }) {
  return el(
    `li.${tone(event)}`,
    {},
    el("b", {}, VERDICTS.includes(event) ? `Screened: ${event}` : event),
    note(time(at)),
    reasons.map((reason) => el("p", {}, prose(reason))),
    reviewer && note("by ", explorerLink(packet.dst_eid, "address", reviewer)),
    tx_hash && note(explorerLink(event === "sent" ? packet.src_eid : packet.dst_eid, "tx", tx_hash)),
  );
}

/**
 * Draws the packet's identifiers and the DVN contract's record of it.
 * @param {PacketHistory} packet
 */
const record = (packet) =>
  facts([
    ["Guid", code(packet.guid)],
    ["Nonce", packet.nonce],
    ["Source transaction", explorerLink(packet.src_eid, "tx", packet.tx_hash)],
    ["Payload hash", code(packet.payload_hash)],
    ["The DVN's record", isObserving() ? null : `${packet.record.status}, revision ${packet.record.revision}`],
    ["Evidence", BigInt(packet.record.evidence) === 0n ? null : code(packet.record.evidence)],
  ]);
