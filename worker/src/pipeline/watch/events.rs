//! The logs that a watcher asks for, and the news in them of packets that end on its chain.

use alloy::{
    primitives::{Address, B256},
    sol_types::{SolEvent, SolEventInterface},
};

use super::WorkerChain;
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
};

type DestinationEvents = (EventKind, Guid, Option<B256>, Option<Review>);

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

pub fn in_block(chain: &WorkerChain, logs: &[Log]) -> Vec<PacketEvent> {
    let seen_at = Timestamp::now();
    let event = |(log, position): (&Log, u32)| {
        let (kind, guid, hash, review) = match log.event.address {
            emitter if emitter == chain.dvn.address => of_dvn(log),
            emitter if emitter == chain.reader.network.chain.endpoint => of_endpoint(log, chain),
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

fn of_dvn(log: &Log) -> Option<DestinationEvents> {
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

/// The endpoint logs for every OApp on the chain, and none of its fields is indexed.
fn of_endpoint(log: &Log, chain: &WorkerChain) -> Option<DestinationEvents> {
    let dst = chain.eid();
    let news = |kind, (src, sender, nonce), receiver: Address, payload_hash| {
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
        Endpoint::PacketVerified(e) => news(
            EventKind::Committed,
            e.origin.into(),
            e.receiver,
            Some(e.payloadHash),
        ),
        Endpoint::PacketDelivered(e) => {
            news(EventKind::Delivered, e.origin.into(), e.receiver, None)
        }
        Endpoint::PacketNilified(e) => news(
            EventKind::Nilified,
            (e.srcEid, e.sender, e.nonce),
            e.receiver,
            None,
        ),
        Endpoint::PacketBurnt(e) => news(
            EventKind::Burned,
            (e.srcEid, e.sender, e.nonce),
            e.receiver,
            None,
        ),
        Endpoint::InboundNonceSkipped(e) => news(
            EventKind::Skipped,
            (e.srcEid, e.sender, e.nonce),
            e.receiver,
            None,
        ),
    }
}
