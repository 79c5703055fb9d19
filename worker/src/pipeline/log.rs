//! The worker's log: one function for each event, which writes its line and updates its metrics.

use std::{fmt::Display, ops::RangeInclusive};

use alloy::primitives::{Address, B256};
use tracing::{debug, error, info, warn};

use crate::{
    chain::{NonceUse, responses::TransactionOutcome},
    domain::{
        alert::Lapse,
        clock::Timestamp,
        job::{Job, PacketState},
        packet::{Packet, Pathway},
        policy::Verdict,
        text::Printable,
    },
    store::LateListing,
    telemetry::metrics,
};

/// Logs an event about a packet, with the packet's pathway, nonce and GUID as fields.
macro_rules! log_packet {
    ($level:ident, $packet:expr, $($rest:tt)*) => {{
        let header = $packet.header;
        $level!(pathway = %header.pathway, nonce = header.nonce, guid = %header.guid(), $($rest)*)
    }};
}

pub fn started(operator: Address, chains: &[&str]) {
    info!(operator = %format_args!("{operator:#x}"), chains = %Printable(chains.join(", ")), "worker started");
}

/// Logs, before anything else, that this worker only observes.
pub fn not_enforcing() {
    warn!(
        enforcing = false,
        "observing only: nothing is attested or withheld, and every transfer goes through whatever its verdict"
    );
}

pub fn observer_started(chains: &[&str]) {
    info!(enforcing = false, chains = %Printable(chains.join(", ")), "observer started");
}

pub fn observing_from(chain: &str, first_block: u64) {
    info!(%chain, first_block, "observing");
}

/// Logs a chain whose packets an observer cannot read.
pub fn unread_chain(chain: &str) {
    let chain = Printable(chain);
    warn!("the packets sent from {chain} are left out; give the config a [chains.{chain}] table");
}

/// Logs a pathway on which one of our OApps has sent, and which an observer leaves out.
pub fn unlisted_pathway(pathway: Pathway) {
    warn!(%pathway, "the deployment file lacks this pathway, so its packets are left out");
}

/// Logs that `scan` has read a chain's `blocks` up to block `reached`.
pub fn reading(chain: &str, blocks: RangeInclusive<u64>, reached: u64) {
    let (first, last) = blocks.into_inner();
    let percent = reached.saturating_sub(first).saturating_mul(100);
    let percent = percent.checked_div(last.saturating_sub(first)).unwrap_or(0);
    info!(%chain, "reading blocks {first} to {last}: {}%", percent.min(100));
}

pub fn read_to_head(chain: &str) {
    info!(%chain, "read up to the head");
}

pub fn screened(count: usize, total: usize) {
    info!("screened {count} of {total} packets");
}

/// Logs a list's licence notice, which the operator must see before relying on the list.
pub fn notice(notice: &str) {
    info!("{notice}");
}

/// Logs why each list that is in doubt stops attestations.
pub fn doubts(doubts: &[String]) {
    doubts
        .iter()
        .for_each(|doubt| warn!("{}; nothing is attested meanwhile", Printable(doubt)));
}

/// Logs why each list that is in doubt keeps a scan from passing any packet.
pub fn doubts_in_scan(doubts: &[String]) {
    for doubt in doubts {
        warn!("{}; no packet can pass in this scan", Printable(doubt));
    }
}

/// Logs something about a list that needs a person's attention.
pub fn list_concern(sentence: &str) {
    warn!("{}", Printable(sentence));
}

pub fn lapse_began(lapse: Lapse, problem: &str) {
    error!(%lapse, "enforcement has lapsed: {}", Printable(problem));
}

pub fn lapse_ended(lapse: Lapse, problem: &str) {
    info!(%lapse, was = %Printable(problem), "a lapse of enforcement is over");
}

/// Logs a packet that the watcher has just stored.
pub fn seen(packet: &Packet, transaction: B256) {
    log_packet!(debug, packet, tx = %transaction, "packet seen");
}

/// Logs a packet that only the nonce check found.
pub fn missed(packet: &Packet) {
    log_packet!(
        warn,
        packet,
        "a provider left this packet out of its logs; the nonces showed the gap"
    );
}

/// Logs a `JobAssigned` event that has no matching `PacketSent`.
pub fn unpaired(chain: &str, transaction: B256) {
    warn!(%chain, tx = %transaction, "a job has no matching packet from the endpoint, and is ignored");
}

/// Logs a reorg, and each attested packet that it dropped.
pub fn reorg(chain: &str, from_block: u64, orphans: &[Job]) {
    warn!(%chain, from_block, "reorg; reading those blocks again");
    for job in orphans {
        log_packet!(error, job.sent.packet, %chain, "a reorg dropped an attested packet, or a skipped one; halting until the owner resumes");
    }
}

/// Logs and counts a packet's new verdict.
pub fn decided([src, dst]: [&str; 2], job: &Job) {
    metrics::VERDICTS.add([src, dst, &job.verdict().to_string()], 1);
    let reasons = Printable(job.screening.reasons.join("; "));
    let is_observed = job.settlement.state == PacketState::Observed;
    match job.verdict() {
        Verdict::Hold if is_observed => {
            log_packet!(warn, job.sent.packet, %reasons, "packet would be held")
        }
        Verdict::Veto if is_observed => {
            log_packet!(warn, job.sent.packet, %reasons, "packet would be vetoed")
        }
        Verdict::Pass => log_packet!(debug, job.sent.packet, "packet passes"),
        Verdict::Pending => log_packet!(warn, job.sent.packet, %reasons, "packet is pending"),
        Verdict::Hold => log_packet!(warn, job.sent.packet, %reasons, "packet is held"),
        Verdict::Veto => log_packet!(warn, job.sent.packet, %reasons, "packet is vetoed"),
    }
}

/// Records a packet's latency, from its source block until our attestation, hold or veto was mined.
pub fn record_latency(route: [&str; 2], job: &Job) {
    metrics::observe_latency(
        route,
        Timestamp::from_secs(job.sent.source.time)
            .elapsed()
            .as_secs_f64(),
    );
}

/// Logs a packet's new state on its destination.
pub fn state_changed(job: &Job) {
    match job.settlement.state {
        PacketState::Attested | PacketState::Committed | PacketState::Waiting => {
            log_packet!(debug, job.sent.packet, "packet is {}", job.settlement.state)
        }
        _ => log_packet!(info, job.sent.packet, "packet is {}", job.settlement.state),
    }
}

/// Logs that a party to a delivered packet has since been listed.
pub fn listed_since_delivery(job: &Job, listing: &LateListing) {
    let address = Printable(&listing.address);
    let list = Printable(&listing.list);
    let tx = job.sent.source.transaction;
    log_packet!(warn, job.sent.packet, %address, %list, %tx, "a party to a past delivery has been listed");
}

/// Logs the total when there are too many late listings to log one by one.
pub fn many_listed_since_delivery(list: &str, count: usize) {
    warn!(list = %Printable(list), count, "more past deliveries are affected; see `packets --listed-since-delivery`");
}

/// Logs a delay that should end without anybody's help.
pub fn delayed(job: &Job, reason: &impl Display) {
    log_packet!(warn, job.sent.packet, "{}", Printable(reason));
}

/// Logs a problem with a packet that a person must resolve.
pub fn alarm(job: &Job, alarm: &impl Display) {
    log_packet!(error, job.sent.packet, "{}", Printable(alarm));
}

/// Logs and counts the outcome of one of our transactions, whose nonce has been used.
pub fn mined(chain: &str, call: &str, packets: usize, nonce_use: &NonceUse) {
    let (end, gas) = match nonce_use {
        NonceUse::Ours(outcome) if outcome.succeeded => ("succeeded", outcome.gas_used),
        NonceUse::Ours(outcome) => ("reverted", outcome.gas_used),
        NonceUse::Displaced(_) => ("displaced", 0),
        NonceUse::NoReceipt(_) => ("no_receipt", 0),
    };
    metrics::TRANSACTIONS.add([chain, end], 1);
    metrics::GAS.add([chain, call], gas);
    match nonce_use {
        NonceUse::Ours(TransactionOutcome {
            transaction_hash: tx,
            succeeded: true,
            gas_used,
            ..
        }) => {
            info!(%chain, %call, packets, %tx, gas_used, "transaction mined");
        }
        NonceUse::Ours(TransactionOutcome {
            transaction_hash: tx,
            ..
        }) => warn!(%chain, %call, packets, %tx, "transaction reverted"),
        NonceUse::NoReceipt(tx) => {
            let tx = tx.map(tracing::field::display);
            info!(%chain, %call, packets, tx, "our nonce is used, and the receipt is late")
        }
        NonceUse::Displaced(by) => {
            warn!(%chain, %call, packets, %by, "another transaction took our nonce; is the key used elsewhere?")
        }
    }
}
