//! The watcher's log filter, and the decoding of events about packets whose destination is the
//! watched chain.

use alloy::{
    primitives::{Address, B256},
    sol_types::{SolEvent, SolEventInterface},
};

use super::{clearings, desk};
use crate::{
    chain::{
        Error, LogFilter,
        bindings::{
            ComplianceDVN, ComplianceDVN::ComplianceDVNEvents as Dvn,
            Endpoint::EndpointEvents as Endpoint, FloodGuard, Uln,
        },
        responses::Log,
    },
    domain::{
        clock::Timestamp,
        job::{DustSkip, EventKind, OtherAttestation, PacketEvent, Review},
        packet::{Eid, Guid, Header, Pathway, PayloadHash},
    },
    pipeline::WorkerChain,
    store::ScannedRange,
};

/// An event's kind and its packet's GUID, with the payload hash and the review if the event has
/// them.
type DecodedEvent = (EventKind, Guid, Option<B256>, Option<Review>);

/// The events with which our DVN halts and resumes attestations.
const HALT_EVENTS: [B256; 2] = [
    ComplianceDVN::Halted::SIGNATURE_HASH,
    ComplianceDVN::Resumed::SIGNATURE_HASH,
];

/// Selects the logs that the watcher needs: those of our DVN, guards and review desk, the endpoint,
/// the receive library, and the OApps.
pub fn filter(chain: &WorkerChain, dvn: Address) -> LogFilter {
    let ours = [
        ComplianceDVN::JobAssigned::SIGNATURE_HASH,
        ComplianceDVN::Withheld::SIGNATURE_HASH,
        ComplianceDVN::HoldLifted::SIGNATURE_HASH,
        ComplianceDVN::Released::SIGNATURE_HASH,
        ComplianceDVN::Rejected::SIGNATURE_HASH,
    ];
    let others = [
        Uln::PayloadVerified::SIGNATURE_HASH,
        FloodGuard::DustSkipped::SIGNATURE_HASH,
    ];
    let site = &chain.reader.network.chain;
    let mut addresses = vec![dvn, site.endpoint, site.receive_uln];
    addresses.extend(site.review_desk);
    addresses.extend(chain.deployment.guards_on(site));
    addresses.extend(chain.deployment.addresses_on(site));
    let mut events: Vec<_> = Endpoint::SELECTORS.iter().map(B256::from).collect();
    events.extend(ours.into_iter().chain(others).chain(clearings::events()));
    events.extend(desk::events().chain(HALT_EVENTS));
    LogFilter { addresses, events }
}

/// Adds to `scan` what the logs of one block say about packets that end on this chain.
pub async fn in_block(
    chain: &WorkerChain,
    dvn: Address,
    logs: &[Log],
    scan: &mut ScannedRange,
) -> Result<(), Error> {
    let cleared = clearings::in_block(chain, logs).await?;
    let seen_at = Timestamp::now();
    let site = &chain.reader.network.chain;
    let guards = chain.deployment.guards_on(site);
    let earlier_events = scan.events.len();
    for (log, position) in logs.iter().zip(0..=u32::MAX) {
        let event = |(kind, guid, hash, review): DecodedEvent| PacketEvent {
            kind: match kind {
                EventKind::Delivered if cleared.contains(&guid) => EventKind::Cleared,
                kind => kind,
            },
            guid,
            payload_hash: hash.map(PayloadHash),
            block_number: log.block_number,
            position,
            tx_hash: log.transaction_hash,
            seen_at,
            review,
            approval: None,
        };
        let emitter = log.event.address;
        let topic = log.event.topics().first();
        if emitter == dvn && topic.is_some_and(|topic| HALT_EVENTS.contains(topic)) {
            chain.last_halt_log.send_replace(log.block_number);
        } else if emitter == dvn {
            scan.events.extend(decode_dvn_log(log).map(event));
        } else if emitter == site.endpoint {
            scan.events
                .extend(decode_endpoint_log(log, chain).map(event));
        } else if emitter == site.receive_uln {
            scan.attestations
                .extend(decode_attestation(log, chain, dvn, seen_at));
        } else if guards.contains(&emitter) {
            scan.dust_skips.extend(decode_dust_skip(log));
        } else if site.review_desk == Some(emitter) {
            desk::decode(log, position, seen_at, scan);
        }
    }
    let events = scan.events.get_mut(earlier_events..).unwrap_or_default();
    desk::name_reviewers(chain, logs, events).await
}

/// Decodes another DVN's attestation of a packet to one of our OApps.
fn decode_attestation(
    log: &Log,
    chain: &WorkerChain,
    our_dvn: Address,
    seen_at: Timestamp,
) -> Option<OtherAttestation> {
    let event = Uln::PayloadVerified::decode_log(&log.event).ok()?.data;
    let header = Header::decode(&event.header)?;
    chain
        .deployment
        .oapp(chain.eid(), header.pathway.receiver_address())?;
    (event.dvn != our_dvn && header.pathway.dst == chain.eid()).then(|| OtherAttestation {
        guid: header.guid(),
        payload_hash: PayloadHash(event.payloadHash),
        dvn: event.dvn,
        confirmations: event.confirmations.saturating_to(),
        block_number: log.block_number,
        seen_at,
    })
}

fn decode_dust_skip(log: &Log) -> Option<DustSkip> {
    let event = FloodGuard::DustSkipped::decode_log(&log.event).ok()?.data;
    Some(DustSkip {
        guid: Guid(event.guid),
        payload_hash: PayloadHash(event.payloadHash),
        evidence: event.evidence,
        operator: event.operator,
        tx_hash: log.transaction_hash,
    })
}

/// Decodes our DVN's log of a withholding, a lifted hold, a release or a rejection.
fn decode_dvn_log(log: &Log) -> Option<DecodedEvent> {
    let (kind, guid, payload_hash, review) = match Dvn::decode_log(&log.event).ok()?.data {
        Dvn::Withheld(event) => (EventKind::Withheld, event.guid, event.payloadHash, None),
        Dvn::HoldLifted(event) => (EventKind::Lifted, event.guid, event.payloadHash, None),
        Dvn::Released(ComplianceDVN::Released {
            guid,
            payloadHash,
            revision,
            reviewer,
            waived,
            reason,
        }) => (
            EventKind::Released,
            guid,
            payloadHash,
            Some(Review {
                reviewer,
                reason,
                waived,
                revision,
                first: None,
                unlisted_desk: None,
            }),
        ),
        Dvn::Rejected(ComplianceDVN::Rejected {
            guid,
            payloadHash,
            revision,
            reviewer,
            reason,
        }) => (
            EventKind::Rejected,
            guid,
            payloadHash,
            Some(Review {
                reviewer,
                reason,
                waived: Vec::new(),
                revision,
                first: None,
                unlisted_desk: None,
            }),
        ),
        _ => return None,
    };
    Some((kind, Guid(guid), Some(payload_hash), review))
}

/// Decodes an endpoint's log, if it is about one of our OApps. The endpoint logs for every OApp on
/// the chain and indexes none of the fields, so the filter cannot select ours.
fn decode_endpoint_log(log: &Log, chain: &WorkerChain) -> Option<DecodedEvent> {
    let dst = chain.eid();
    let event_of = |kind, (src, sender, nonce), receiver: Address, payload_hash| {
        chain.deployment.oapp(dst, receiver)?;
        let pathway = Pathway {
            src: Eid(src),
            sender,
            dst,
            receiver: receiver.into_word(),
        };
        Some((kind, Header { nonce, pathway }.guid(), payload_hash, None))
    };
    match Endpoint::decode_log(&log.event).ok()?.data {
        Endpoint::PacketVerified(e) => event_of(
            EventKind::Committed,
            e.origin.into(),
            e.receiver,
            Some(e.payloadHash),
        ),
        Endpoint::PacketDelivered(e) => {
            event_of(EventKind::Delivered, e.origin.into(), e.receiver, None)
        }
        Endpoint::PacketNilified(e) => event_of(
            EventKind::Nilified,
            (e.srcEid, e.sender, e.nonce),
            e.receiver,
            None,
        ),
        Endpoint::PacketBurnt(e) => event_of(
            EventKind::Burned,
            (e.srcEid, e.sender, e.nonce),
            e.receiver,
            None,
        ),
        Endpoint::InboundNonceSkipped(e) => event_of(
            EventKind::Skipped,
            (e.srcEid, e.sender, e.nonce),
            e.receiver,
            None,
        ),
    }
}
