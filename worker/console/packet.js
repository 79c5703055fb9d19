// The page of one packet, which shows all that is known of it and prints as a record.

import { view } from "./api.js";
import { chainName, explorerLink, getWithChains, route } from "./chains.js";
import { openDecision } from "./decision.js";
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
import { hitList, stops } from "./hits.js";
import { isObserving, stateBadge } from "./mode.js";
import { amount } from "./packet-table.js";
import { DECISIONS, EVENTS, STATES } from "./words.js";

/** @import { Finding, PacketHistory, Release, ReviewAction, ScreenedParty, TimelineEvent } from "./types.js" */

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

// A printed report carries the time of printing, since the packet's state may change afterwards.
addEventListener("beforeprint", () =>
  document.querySelector(".printed")?.replaceChildren("Printed ", time(new Date().toISOString())),
);

/**
 * Draws the record of each packet that `id` names.
 * @param {string} id A packet's guid, or the hash of a transaction that sent packets.
 */
export function packetPage(id) {
  const load = () => getWithChains(`v1/packets/${encodeURIComponent(id)}`);
  return [
    heading(
      "Packet",
      "What was sent, who took part, and what was decided.",
      button("Print", () => print()),
    ),
    view(load, ({ packets }) => packets.map(report)),
    el("p.note.printed"),
  ];
}

/**
 * Draws all that is known of one packet.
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
    packet.released && releaseBanner(packet, packet.released),
    card(
      [amount(packet), el("span.badges", {}, packet.released && badge("released"), stateBadge(packet))],
      note(code(short(packet.guid)), ` · ${route(packet)} · `, time(packet.sent_at)),
      routeDiagram(packet),
      !isObserving() && el("p", {}, STATES[packet.state]?.meaning),
      bullets(remarks),
      el(
        "div.actions",
        {},
        packet.case && el("a.button", { href: href(`cases/${packet.case}`) }, "Open its case"),
        packet.state === "withheld" && decisionButtons(packet),
      ),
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
      "div.columns.history",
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
 * Draws who released a packet, and why.
 * @param {PacketHistory} packet
 * @param {Release} release
 */
const releaseBanner = ({ dst_eid }, { reviewer, first_reviewer, reason, authority, at }) =>
  banner(
    "released",
    first_reviewer ? "Released by two reviewers" : "Released by a reviewer",
    el("p.quote", {}, reason),
    authority && el("p", {}, el("b", {}, "Authority: "), authority),
    note(
      first_reviewer && [explorerLink(dst_eid, "address", first_reviewer), " and "],
      explorerLink(dst_eid, "address", reviewer),
      " · ",
      time(at),
    ),
  );

/**
 * Makes a packet's Release and Reject buttons. Each holds the guid, because a redraw gives the focus back to an equal
 * button, and that must never be another packet's.
 * @param {PacketHistory} packet
 */
function decisionButtons(packet) {
  const { parties, findings, reasons } = packet;
  const objections = findings.filter(({ action, waived, shadow }) => action !== "flag" && !waived && !shadow);
  const onlyLists = objections.length > 0 && objections.every((finding) => finding.kind === "list");
  const isListed = parties.some((party) => stops(party.hits_now ?? []));
  const isCleared = onlyLists && parties.every((party) => party.hits_now);
  const subject = { rows: [packet], reasons, causeGone: isListed ? false : isCleared || null };
  return /** @type {ReviewAction[]} */ (["release", "reject"]).map((action) =>
    el(
      "button",
      { type: "button", value: packet.guid, click: () => openDecision(action, subject) },
      DECISIONS[action].verb,
    ),
  );
}

/**
 * Says whether some parties are listed today, beside whether they were when the packet was screened.
 * @param {ScreenedParty[]} parties
 */
function listing(parties) {
  const wasListed = parties.some((party) => party.hits.length > 0);
  const isListed = parties.some((party) => (party.hits_now ?? party.hits).length > 0);
  if (isListed) return { colour: "bad", label: wasListed ? "Listed" : "Listed since" };
  return wasListed ? { colour: "plain", label: "No longer listed" } : undefined;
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
    const listed = listing(found);
    const addresses = found.slice(0, 3).map((party) => code(short(party.address)));
    const more = found.length > addresses.length && note(`and ${found.length - addresses.length} more`);
    return el(
      listed ? `li.${listed.colour}` : "li",
      {},
      note(`${ROLES[role]} on ${chainName(eid)}`),
      addresses,
      found.length === 0 && "Unknown",
      more,
      listed && el("b", {}, listed.label),
    );
  };
  // A packet that passed only because a reviewer released it must not look like a clean one.
  const isReleased = packet.verdict === "pass" && Boolean(packet.released);
  const verdict = isReleased
    ? [el("b", {}, "released"), note("by a reviewer")]
    : [el("b", {}, packet.verdict), isObserving() && note("not enforced")];
  const verifier = el(`li.${isReleased ? "released" : tone(packet.verdict)}`, {}, note("Compliance DVN"), verdict);
  const places = [end("sender", packet.src_eid), verifier, end("recipient", packet.dst_eid)];
  const arrives = isObserving() ? packet.verdict === "pass" : packet.state === "delivered";
  return el(arrives ? "ol.route.arrived" : "ol.route", { "aria-label": "Route" }, places);
}

/** @param {Finding[]} rows */
const findingTable = (rows) =>
  table(rows, {
    Rule: ({ policy }) => (policy ? `Policy ${policy}` : "Screening"),
    Action: ({ action, waived, shadow, exemption }) => [
      exemption ? badge("exempt", "released") : badge(action),
      !exemption && waived && note("waived by a release"),
      shadow && note("shadow only"),
    ],
    Finding: ({ reason, exemption }) => [
      prose(reason),
      exemption &&
        note(
          `Lifted by an exemption in ${exemption.source} until `,
          time(exemption.expires_at),
          exemption.reason && `: ${exemption.reason}`,
        ),
    ],
  });

/**
 * Draws the table of a packet's parties, with one row for all the roles of an address on one chain. Those with the most
 * list entries come first.
 * @param {PacketHistory} packet
 */
function partyTable(packet) {
  if (packet.parties.length === 0) return empty("This packet has not been screened yet.");
  /** @type {Map<string, ScreenedParty & { eid: number, roles: string[] }>} */
  const rows = new Map();
  for (const party of packet.parties) {
    const eid = ON_DESTINATION.includes(party.role) ? packet.dst_eid : packet.src_eid;
    const key = JSON.stringify([eid, party.address, party.hits]);
    rows.set(key, { ...party, eid, roles: [...(rows.get(key)?.roles ?? []), ROLES[party.role] ?? party.role] });
  }
  return table(
    [...rows.values()].toSorted((a, b) => b.hits.length - a.hits.length),
    {
      Party: ({ roles: [role, ...others], eid, address }) => [
        el("p", {}, role, el("a.aside", { href: href("address", { q: address }) }, "Look up")),
        explorerLink(eid, "address", packet.native_addresses?.[address] ?? address),
        others.length > 0 && note(`Also: ${others.join(", ").toLowerCase()}`),
      ],
      "When screened": ({ hits }) => hitList(hits, "On no list"),
      Now: ({ hits, hits_now }) => {
        if (!hits_now) return note("Cannot be told");
        return hitList(hits_now, hits.length > 0 ? "No longer listed" : "On no list");
      },
    },
  );
}

/**
 * Draws one event of a packet's timeline.
 * @param {PacketHistory} packet
 * @param {TimelineEvent} event
 */
function timelineEvent(packet, { at, event, tx_hash, reviewer, reasons, first_reviewer }) {
  const isWaived = event === "pass" && packet.released !== undefined && at >= packet.released.at;
  const { label = event, meaning } = EVENTS[isWaived ? "waived" : event] ?? {};
  return el(
    `li.${isWaived ? "released" : tone(event)}`,
    {},
    el("b", {}, label),
    note(time(at)),
    meaning && el("p", {}, meaning),
    reasons.map((reason) => el("p.quote", {}, prose(reason))),
    reviewer && note("by ", explorerLink(packet.dst_eid, "address", reviewer)),
    first_reviewer && note("approved first by ", explorerLink(packet.dst_eid, "address", first_reviewer)),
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
