//! What the worker says about itself: one function for each event, with its log line and its counter.

use std::fmt::Display;

use alloy::primitives::{Address, B256};
use tracing::{debug, error, info, warn};

use crate::{
    chain::responses::TransactionOutcome,
    domain::{
        clock::Timestamp,
        job::{Job, PacketState},
        packet::Packet,
        policy::Verdict,
        text::Printable,
    },
    store::LateListing,
    telemetry::metrics,
};

/// Logs a packet's event with the fields that name it.
macro_rules! about {
    ($level:ident, $packet:expr, $($rest:tt)*) => {{
        let header = $packet.header;
        $level!(pathway = %header.pathway, nonce = header.nonce, guid = %header.guid(), $($rest)*)
    }};
}

pub fn started(operator: Address, chains: &[&str]) {
    info!(operator = %format_args!("{operator:#x}"), chains = %Printable(chains.join(", ")), "worker started");
}

pub fn notice(notice: &str) {
    info!("{notice}");
}

pub fn doubts(doubts: &[String]) {
    doubts
        .iter()
        .for_each(|doubt| warn!("{}; nothing is attested meanwhile", Printable(doubt)));
}

pub fn seen(packet: &Packet, transaction: B256) {
    about!(debug, packet, tx = %transaction, "packet seen");
}

pub fn missed(packet: &Packet) {
    about!(
        warn,
        packet,
        "a provider left this packet out of its logs; the nonces showed the gap"
    );
}

pub fn unpaired(chain: &str, transaction: B256) {
    warn!(%chain, tx = %transaction, "a job has no matching packet from the endpoint, and is ignored");
}

pub fn reorg(chain: &str, from_block: u64, orphans: &[Job]) {
    warn!(%chain, from_block, "reorg; reading those blocks again");
    for job in orphans {
        about!(error, job.sent.packet, %chain, "a reorg dropped an attested packet; halting until the owner resumes");
    }
}

pub fn decided([src, dst]: [&str; 2], job: &Job) {
    metrics::VERDICTS.add([src, dst, &job.verdict().to_string()], 1);
    let reasons = Printable(job.screening.reasons.join("; "));
    match job.verdict() {
        Verdict::Pass => about!(debug, job.sent.packet, "packet passes"),
        Verdict::Pending => about!(warn, job.sent.packet, %reasons, "packet is pending"),
        Verdict::Hold => about!(warn, job.sent.packet, %reasons, "packet is held"),
        Verdict::Veto => about!(warn, job.sent.packet, %reasons, "packet is vetoed"),
    }
}

/// Our attestation, hold or veto of it has been mined.
pub fn answered(route: [&str; 2], job: &Job) {
    metrics::latency(
        route,
        Timestamp::from_secs(job.sent.source.time)
            .elapsed()
            .as_secs_f64(),
    );
}

pub fn moved(job: &Job) {
    match job.settlement.state {
        PacketState::Attested | PacketState::Committed | PacketState::Waiting => {
            about!(debug, job.sent.packet, "packet is {}", job.settlement.state)
        }
        _ => about!(info, job.sent.packet, "packet is {}", job.settlement.state),
    }
}

pub fn listed_since_delivery(job: &Job, listing: &LateListing) {
    let address = Printable(&listing.address);
    let list = Printable(&listing.list);
    let tx = job.sent.source.transaction;
    about!(warn, job.sent.packet, %address, %list, %tx, "a party to a past delivery has been listed");
}

pub fn many_listed_since_delivery(list: &str, count: usize) {
    warn!(list = %Printable(list), count, "more past deliveries are affected; see `packets --listed-since-delivery`");
}

pub fn delayed(job: &Job, reason: &impl Display) {
    about!(warn, job.sent.packet, "{}", Printable(reason));
}

/// Something that a person must see to.
pub fn alarm(job: &Job, alarm: &impl Display) {
    about!(error, job.sent.packet, "{}", Printable(alarm));
}

pub fn mined(chain: &str, call: &str, packets: usize, outcome: Option<&TransactionOutcome>) {
    let end = outcome.map_or("displaced", |outcome| {
        if outcome.succeeded {
            "succeeded"
        } else {
            "reverted"
        }
    });
    metrics::TRANSACTIONS.add([chain, end], 1);
    metrics::GAS.add([chain, call], outcome.map_or(0, |outcome| outcome.gas_used));
    match outcome {
        Some(TransactionOutcome {
            transaction_hash: tx,
            succeeded: true,
            gas_used,
            ..
        }) => {
            info!(%chain, %call, packets, %tx, gas_used, "transaction mined");
        }
        Some(TransactionOutcome {
            transaction_hash: tx,
            ..
        }) => warn!(%chain, %call, packets, %tx, "transaction reverted"),
        None => {
            warn!(%chain, %call, packets, "another transaction took our nonce; is the key used elsewhere?")
        }
    }
}
