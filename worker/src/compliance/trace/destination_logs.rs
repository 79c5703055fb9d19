//! Searches the destination's logs for what its state no longer shows: a commit deletes a packet's
//! attestations, and a delivery deletes its payload hash from the endpoint.

use std::time::{Duration, Instant};

use alloy::{
    primitives::{Address, B256},
    sol_types::SolEvent,
};

use super::progress::Stage;
use crate::{
    chain::{
        BlockTime, Error, LogFilter, PageSize, Reader,
        bindings::{Composer, Endpoint, FloodGuard, Uln},
        delivery::cleared_through_guard,
        responses::Log,
    },
    domain::packet::{Header, Packet},
};

/// The search starts this long before the send, because two chains' clocks differ.
const CLOCK_MARGIN: Duration = Duration::from_mins(5);
/// The number of blocks in the first page that is searched.
const FIRST_PAGE: u64 = 500;
/// How long after the send the search ends. The search has to be bounded, because the events have
/// no topic to filter by.
const HORIZON: Duration = Duration::from_hours(31 * 24);
/// How long a search may take, which on a fast chain or a free plan ends it before the horizon.
const BUDGET: Duration = Duration::from_mins(1);

/// What the destination's logs show about one packet.
#[derive(Default)]
pub struct DestinationHistory {
    /// The DVNs that attested the packet and did not revoke their attestation.
    pub attesters: Vec<Address>,
    /// How the packet ended: `Delivered`, `Cleared`, `Skipped` or `Burned`. `None` if no such event
    /// was found.
    pub end: Option<Stage>,
    /// Whether the last commit under the packet's nonce was of another payload.
    pub displaced: bool,
    /// The transactions that ran the packet's compose.
    pub composes: Vec<B256>,
    /// Whether the search reached the packet's end or the chain's head, so that no attestation can
    /// have been missed.
    pub is_complete: bool,
    /// Whether the providers have dropped blocks that should have been searched.
    pub is_pruned: bool,
}

/// A search of the destination's logs, from about the time at which a packet was sent.
pub struct LogSearch<'a> {
    pub chain: &'a Reader,
    /// The receive library, which logs the attestations.
    pub library: Address,
    /// The OApp's delegate. If it is a guard, its logs show a packet that the OApp's owner cleared.
    pub delegate: Address,
    /// The last block that may be searched.
    pub head: BlockTime,
    /// The source block's time, in seconds.
    pub sent_at: u64,
}

impl LogSearch<'_> {
    /// Searches a page of blocks at a time, until the packet has ended and its composes have run,
    /// or the head or a limit is reached.
    pub async fn history(&self, packet: &Packet) -> Result<DestinationHistory, Error> {
        let endpoint = self.chain.network.chain.endpoint;
        let events = vec![
            Uln::PayloadVerified::SIGNATURE_HASH,
            Endpoint::PacketVerified::SIGNATURE_HASH,
            Endpoint::PacketDelivered::SIGNATURE_HASH,
            Endpoint::PacketBurnt::SIGNATURE_HASH,
            Endpoint::InboundNonceSkipped::SIGNATURE_HASH,
            FloodGuard::Executed::SIGNATURE_HASH,
            Composer::ComposeSent::SIGNATURE_HASH,
            Composer::ComposeDelivered::SIGNATURE_HASH,
        ];
        let filter = LogFilter {
            addresses: vec![endpoint, self.library, self.delegate],
            events,
        };
        let started = Instant::now();
        let since = self.sent_at.saturating_sub(CLOCK_MARGIN.as_secs());
        let horizon = self.sent_at.saturating_add(HORIZON.as_secs());
        let start = self.chain.first_block_since(since, self.head).await?;
        let mut history = DestinationHistory {
            is_pruned: start.is_cut_short,
            ..DestinationHistory::default()
        };
        let mut queued = 0;
        let mut from = start.block;
        let mut size = PageSize::starting_at(FIRST_PAGE);
        loop {
            let to = from.saturating_add(size.span()).min(self.head.number);
            let end = self.chain.block(to).await?;
            let asked = Instant::now();
            let logs = self.chain.logs(&filter, from, end.block_ref()).await?;
            size.adapt(to.saturating_sub(from), logs.len(), asked.elapsed());
            for log in &logs {
                if log.event.address != self.delegate {
                    history.note(log, packet, &mut queued);
                } else if cleared_through_guard(&log.event) == Some(packet.guid().0) {
                    history.end = Some(Stage::Cleared);
                }
            }
            let is_at_head = to == self.head.number;
            let has_ended = history.end.is_some();
            history.is_complete = (is_at_head || has_ended) && !history.is_pruned;
            let is_at_limit = end.timestamp > horizon || started.elapsed() > BUDGET;
            if is_at_head || is_at_limit || (has_ended && history.composes.len() >= queued) {
                return Ok(history);
            }
            from = to.saturating_add(1);
        }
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
            self.end.get_or_insert(Stage::Delivered);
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
