//! The watcher's log filter, and the decoding of events about packets whose destination is the
//! watched chain.

use alloy::{
    primitives::{Address, B256},
    sol_types::{SolEvent, SolEventInterface},
};

use crate::{
    chain::{
        LogFilter,
        bindings::{
            ComplianceDVN, ComplianceDVN::ComplianceDVNEvents as Dvn,
            Endpoint::EndpointEvents as Endpoint,
        },
        responses::Log,
    },
    domain::{
        clock::Timestamp,
        job::{EventKind, PacketEvent, Review},
        packet::{Eid, Guid, Header, Pathway, PayloadHash},
    },
    pipeline::WorkerChain,
};

/// An event's kind and its packet's GUID, with the payload hash and the review if the event has
/// them.
type DecodedEvent = (EventKind, Guid, Option<B256>, Option<Review>);

/// Selects the logs that the watcher needs from our DVN and from the endpoint.
pub fn filter(chain: &WorkerChain) -> LogFilter {
    let ours = [
        ComplianceDVN::JobAssigned::SIGNATURE_HASH,
        ComplianceDVN::Withheld::SIGNATURE_HASH,
        ComplianceDVN::HoldLifted::SIGNATURE_HASH,
        ComplianceDVN::Released::SIGNATURE_HASH,
        ComplianceDVN::Rejected::SIGNATURE_HASH,
    ];
    LogFilter {
        addresses: vec![chain.dvn.address, chain.reader.network.chain.endpoint],
        events: Endpoint::SELECTORS
            .iter()
            .map(B256::from)
            .chain(ours)
            .collect(),
    }
}

/// Decodes the destination events among the logs of one block.
pub fn in_block(chain: &WorkerChain, logs: &[Log]) -> Vec<PacketEvent> {
    let seen_at = Timestamp::now();
    let event = |(log, position): (&Log, u32)| {
        let (kind, guid, hash, review) = match log.event.address {
            emitter if emitter == chain.dvn.address => decode_dvn_log(log),
            emitter if emitter == chain.reader.network.chain.endpoint => {
                decode_endpoint_log(log, chain)
            }
            _ => None,
        }?;
        let block_number = log.block_number;
        let tx_hash = log.transaction_hash;
        let payload_hash = hash.map(PayloadHash);
        Some(PacketEvent {
            kind,
            guid,
            payload_hash,
            block_number,
            position,
            tx_hash,
            seen_at,
            review,
        })
    };
    logs.iter().zip(0..=u32::MAX).filter_map(event).collect()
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
