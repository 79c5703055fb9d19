// All that is known of one packet. It prints as a case report.

import { view } from "./api.js";
import { chainName, explore, getWithChains, route } from "./chains.js";
import { badge, banner, bullets, button, card, code, el, empty, facts, heading, href, note, prose, short, table, time, tone } from "./dom.js";
import { amount } from "./packets.js";
import { rulings } from "./review.js";

const ROLES = {
  sender: "Sender",
  payer: "Payer",
  origin: "Transaction's signer",
  recipient: "Recipient",
  src_oapp: "Sending contract",
  dst_oapp: "Receiving contract",
  compose_from: "Composer's caller",
  native_drop: "Paid in native coin",
  embedded: "Named in the message",
  event: "Named in an event",
  call: "Called by the transaction",
};
const ON_DESTINATION = ["recipient", "dst_oapp", "native_drop", "embedded"];
const VERDICTS = ["pass", "pending", "hold", "veto"];

// A report on paper says when it was true.
addEventListener("beforeprint", () => document.querySelector(".printed")?.replaceChildren("Printed ", time(new Date().toISOString())));

export function packet(id) {
  const load = () => getWithChains(`v1/packets/${encodeURIComponent(id)}`);
  return [
    heading("Case report", "What was sent, who took part, and what was decided.", button("Print", () => print())),
    view(load, ({ packets }) => packets.map(report)),
    el("p.note.printed"),
  ];
}

function report(story) {
  const late = (story.listed_since ?? []).map(({ address, list, at, reason }) => [code(address), ` is on ${list} since `, time(at), `: ${reason}`]);
  const remarks = story.reasons.filter((reason) => !story.findings.some((finding) => reason.startsWith(finding.reason)));
  return [
    late.length > 0 && banner("warn", "A party has been listed since delivery", bullets(late)),
    card([amount(story), badge(story.state)], note(code(short(story.guid)), ` · ${route(story)} · `, time(story.sent_at)), drawing(story), bullets(remarks), story.state === "withheld" && rulings(story)),
    story.findings.length > 0 && card("Findings", findings(story.findings)),
    card("Parties", parties(story), story.omitted_parties > 0 && note(`The transaction has ${story.omitted_parties} more, which no list or policy names.`)),
    el("div.columns.case", {}, card("Timeline", el("ol.timeline", {}, story.timeline.map((step) => happening(story, step)))), card("Record", record(story))),
  ];
}

function drawing(story) {
  const end = (role, eid) => {
    const found = story.parties.filter((party) => party.role === role);
    const isHit = found.some((party) => party.hits.length > 0);
    const addresses = found.slice(0, 3).map((party) => code(short(party.address)));
    const more = found.length > addresses.length && note(`and ${found.length - addresses.length} more`);
    return el(isHit ? "li.bad" : "li", {}, note(`${ROLES[role]} on ${chainName(eid)}`), addresses, found.length === 0 && "Unknown", more, isHit && el("b", {}, "Listed"));
  };
  // A pass that rests on a reviewer's word must not read as a clean one.
  const isReleased = story.verdict === "pass" && story.record.status === "released";
  const verdict = isReleased ? [el("b", {}, "released"), note("by a reviewer")] : el("b", {}, story.verdict);
  const verifier = el(`li.${isReleased ? "warn" : tone(story.verdict)}`, {}, note("Compliance DVN"), verdict);
  const stops = [end("sender", story.src_eid), verifier, end("recipient", story.dst_eid)];
  return el(story.state === "delivered" ? "ol.route.arrived" : "ol.route", { "aria-label": "Route" }, stops);
}

const findings = (rows) =>
  table(rows, {
    Rule: ({ policy }) => (policy ? `Policy ${policy}` : "Screening"),
    Action: ({ action, waived, shadow }) => [badge(action), waived && note("waived"), shadow && note("shadow only")],
    Finding: ({ reason }) => prose(reason),
  });

function parties(story) {
  if (story.parties.length === 0) return empty("This packet has not been screened yet.");
  const entry = (hit) => el("div", {}, badge(hit.action), ` ${hit.list}`, el("p", {}, hit.reason), note([`version ${hit.version}`, ...hit.tags].join(" · ")));
  return table(story.parties.toSorted((a, b) => b.hits.length - a.hits.length), {
    Role: ({ role }) => ROLES[role] ?? role,
    Address: ({ role, address }) => [
      explore(ON_DESTINATION.includes(role) ? story.dst_eid : story.src_eid, "address", address),
      el("a.aside", { href: href("address", { q: address }) }, "Look up"),
    ],
    "List entry": ({ hits }) => (hits.length > 0 ? hits.map(entry) : note("None found")),
  });
}

function happening(story, { at, event, tx_hash, reviewer, reasons }) {
  return el(
    `li.${tone(event)}`,
    {},
    el("b", {}, VERDICTS.includes(event) ? `Screened: ${event}` : event),
    note(time(at)),
    reasons.map((reason) => el("p", {}, prose(reason))),
    reviewer && note("by ", explore(story.dst_eid, "address", reviewer)),
    tx_hash && note(explore(event === "sent" ? story.src_eid : story.dst_eid, "tx", tx_hash)),
  );
}

const record = (story) =>
  facts([
    ["Guid", code(story.guid)],
    ["Nonce", story.nonce],
    ["Source transaction", explore(story.src_eid, "tx", story.tx_hash)],
    ["Payload hash", code(story.payload_hash)],
    ["The DVN's record", `${story.record.status}, revision ${story.record.revision}`],
    ["Evidence", BigInt(story.record.evidence) === 0n ? null : code(story.record.evidence)],
  ]);
