//! Searches the destination's logs for what its state no longer shows: a commit deletes a packet's
//! attestations, and a delivery deletes its payload hash from the endpoint.

use alloy::{
    primitives::{Address, B256},
    sol_types::SolEvent,
};

use super::progress::Stage;
use crate::{
    chain::{
        Error, LogFilter, Reader,
        bindings::{Composer, Endpoint, Uln},
        responses::Log,
    },
    domain::packet::{Header, Packet},
};

/// The search starts this many blocks early, because two chains' clocks differ.
const MARGIN_BLOCKS: u64 = 500;
/// The number of blocks in the first range that is searched. Most packets end within it, and each
/// further range is twice as wide.
const FIRST_RANGE: u64 = 2000;
/// The most ranges that are searched. They make 254,000 blocks in all: a month of Ethereum, or 17
/// hours of Arbitrum. The search has to be bounded, because the events have no topic to filter by.
const RANGES: u32 = 7;

/// What the destination's logs show about one packet.
#[derive(Default)]
pub struct DestinationHistory {
    /// The DVNs that attested the packet and did not revoke their attestation.
    pub attesters: Vec<Address>,
    /// How the packet ended: `Delivered`, `Skipped` or `Burned`. `None` if no such event was found.
    pub end: Option<Stage>,
    /// Whether the last commit under the packet's nonce was of another payload.
    pub displaced: bool,
    /// The transactions that ran the packet's compose.
    pub composes: Vec<B256>,
    /// Whether the search reached the packet's end or the chain's head, so that no attestation can
    /// have been missed.
    pub is_complete: bool,
}

/// A search of the destination's logs, from about the time at which a packet was sent.
pub struct LogSearch<'a> {
    pub chain: &'a Reader,
    /// The receive library, which logs the attestations.
    pub library: Address,
    /// The last block that may be searched.
    pub head: u64,
    /// The source block's time, in seconds.
    pub sent_at: u64,
}

impl LogSearch<'_> {
    /// Searches ever wider ranges of blocks, until the packet has ended and its composes have run,
    /// or the head or the limit is reached.
    pub async fn history(&self, packet: &Packet) -> Result<DestinationHistory, Error> {
        let endpoint = self.chain.network.chain.endpoint;
        let events = vec![
            Uln::PayloadVerified::SIGNATURE_HASH,
            Endpoint::PacketVerified::SIGNATURE_HASH,
            Endpoint::PacketDelivered::SIGNATURE_HASH,
            Endpoint::PacketBurnt::SIGNATURE_HASH,
            Endpoint::InboundNonceSkipped::SIGNATURE_HASH,
            Composer::ComposeSent::SIGNATURE_HASH,
            Composer::ComposeDelivered::SIGNATURE_HASH,
        ];
        let filter = LogFilter {
            addresses: vec![endpoint, self.library],
            events,
        };
        let mut history = DestinationHistory::default();
        let mut queued = 0;
        let mut from = self.start().await?;
        let mut width = FIRST_RANGE;
        for _ in 0..RANGES {
            let to = from.saturating_add(width).saturating_sub(1).min(self.head);
            let end = self.chain.block(to).await?.block_ref();
            for log in self.chain.logs(&filter, from, end).await? {
                history.note(&log, packet, &mut queued);
            }
            history.is_complete = to == self.head || history.end.is_some();
            if to == self.head || (history.end.is_some() && history.composes.len() >= queued) {
                break;
            }
            from = to.saturating_add(1);
            width = width.saturating_mul(2);
        }
        Ok(history)
    }

    /// Finds, by bisection, a destination block from shortly before the packet was sent.
    async fn start(&self) -> Result<u64, Error> {
        let mut low = 0;
        let mut high = self.head;
        while high.saturating_sub(low) > MARGIN_BLOCKS {
            let middle = low.midpoint(high);
            if self.chain.block(middle).await?.timestamp < self.sent_at {
                low = middle
            } else {
                high = middle
            }
        }
        Ok(low.saturating_sub(MARGIN_BLOCKS))
    }
}

impl DestinationHistory {
    /// Adds a log to the history, if the log is about `packet`. `queued` counts the packet's
    /// `ComposeSent` events.
    fn note(&mut self, log: &Log, packet: &Packet, queued: &mut usize) {
        let Header { nonce, pathway } = packet.header;
        let guid = packet.guid().0;
        let hash = packet.payload_hash().0;
        let own = (
            pathway.src.0,
            pathway.sender,
            pathway.receiver_address(),
            nonce,
        );
        if let Some(e) =
            event::<Uln::PayloadVerified>(log).filter(|e| e.header == packet.header.encode())
        {
            if e.payloadHash == hash {
                self.attesters.retain(|dvn| *dvn != e.dvn);
                // Attesting again with no confirmations is how a DVN revokes.
                self.attesters
                    .extend((!e.confirmations.is_zero()).then_some(e.dvn));
            }
        } else if let Some(e) = event::<Endpoint::PacketVerified>(log) {
            if (e.origin.srcEid, e.origin.sender, e.receiver, e.origin.nonce) == own {
                self.displaced = e.payloadHash != hash;
            }
        } else if event::<Endpoint::PacketDelivered>(log)
            .is_some_and(|e| (e.origin.srcEid, e.origin.sender, e.receiver, e.origin.nonce) == own)
        {
            self.end = Some(Stage::Delivered);
        } else if event::<Endpoint::PacketBurnt>(log)
            .is_some_and(|e| (e.srcEid, e.sender, e.receiver, e.nonce) == own)
        {
            self.end = Some(Stage::Burned);
        } else if event::<Endpoint::InboundNonceSkipped>(log)
            .is_some_and(|e| (e.srcEid, e.sender, e.receiver, e.nonce) == own)
        {
            self.end = Some(Stage::Skipped);
        } else if event::<Composer::ComposeSent>(log).is_some_and(|e| e.guid == guid) {
            *queued = queued.saturating_add(1);
        } else if event::<Composer::ComposeDelivered>(log).is_some_and(|e| e.guid == guid) {
            self.composes.push(log.transaction_hash);
        }
    }
}

/// Decodes a log as event `E`, if it is one.
fn event<E: SolEvent>(log: &Log) -> Option<E> {
    if !super::tracer::is_event::<E>(&log.event) {
        return None;
    }
    E::decode_log_data(&log.event.data).ok()
}
