//! What the worker says about itself: one function for each event, with its log line and its counter.

use std::{
    fmt::Display,
    time::{Duration, Instant},
};

use alloy::primitives::{Address, B256};
use tracing::{debug, error, info, warn};

use crate::{
    chain::{rpc, wire::Outcome},
    clock::Moment,
    packet::Packet,
    policy::Verdict,
    signals::metrics,
    store::{Job, LateListing, State},
    text::Printable,
};

/// A task that fails only when it has work seems well in between, so it must stay well for this long.
const RECOVERY: Duration = Duration::from_secs(10);

/// Logs a packet's event with the fields that name it.
macro_rules! about {
    ($level:ident, $packet:expr, $($rest:tt)*) => {{
        let header = $packet.header;
        $level!(pathway = %header.pathway, nonce = header.nonce, guid = %header.guid(), $($rest)*)
    }};
}

/// A task's failures, logged when they start, change and end, and not each time that it tries again.
pub struct Trouble {
    task: &'static str,
    place: String,
    last: Option<(String, Instant)>,
}

impl Trouble {
    pub fn new(task: &'static str, place: &str) -> Self {
        Self { task, place: place.to_owned(), last: None }
    }

    pub fn report(&mut self, failure: Option<impl Display>) {
        let (task, on, failure) = (self.task, Printable(&self.place), failure.map(|failure| failure.to_string()));
        match (failure, &self.last) {
            (Some(cause), last) => {
                if last.as_ref().is_none_or(|(known, _)| *known != cause) {
                    warn!(%on, cause = %Printable(&cause), "{task} failed, and will be tried again");
                }
                self.last = Some((cause, Instant::now()));
            }
            (None, Some((_, failed))) if failed.elapsed() >= RECOVERY => {
                info!(%on, "{task} works again");
                self.last = None;
            }
            (None, _) => {}
        }
    }
}

pub fn started(operator: Address, chains: &[&str]) {
    info!(operator = %format_args!("{operator:#x}"), chains = %Printable(chains.join(", ")), "worker started");
}

pub fn notice(notice: &str) {
    info!("{notice}");
}

pub fn doubts(doubts: &[String]) {
    doubts.iter().for_each(|doubt| warn!("{}; nothing is attested meanwhile", Printable(doubt)));
}

pub fn policies_loaded(source: crate::packet::Eid, version: &str, policies: usize) {
    if policies > 0 {
        info!(src_eid = %source, %version, policies, "policies loaded");
    }
}

/// A setting for packets from a chain that is valid and can have no effect.
pub fn idle_setting(chain: &str, warning: &str) {
    warn!(from = %Printable(chain), "{}", Printable(warning));
}

/// `keys` are the top-level keys of the config file that have been edited since the worker read them.
pub fn restart_needed(keys: &[String]) {
    if !keys.is_empty() {
        warn!(keys = %Printable(keys.join(", ")), "only policies are reloaded; these edits need a restart");
    }
}

pub fn policies_refused(mistake: &impl Display) {
    error!(cause = %Printable(mistake), "the edited config is refused; the policies stay as they were");
}

pub fn provider_down(failure: &rpc::Error) {
    warn!(provider = %failure.provider, cause = %failure.cause, "provider is down");
}

/// A node that refuses a call, or lacks a block, is working.
pub fn request_failed(failure: &rpc::Error) {
    if !matches!(failure.cause, rpc::Cause::Refused { .. } | rpc::Cause::Behind) {
        metrics::PROVIDER_ERRORS.add([&failure.provider], 1);
    }
}

pub fn provider_back(provider: &str) {
    info!(%provider, "provider is back");
}

/// A provider that always lies gets a line at each doubling of its count.
pub fn disagreement(provider: &str, about: &str, count: u64) {
    metrics::DISAGREEMENTS.add([provider], 1);
    if count.is_power_of_two() {
        warn!(%provider, %about, count, "provider disagrees with others");
    }
}

pub fn seen(packet: &Packet, transaction: B256) {
    about!(debug, packet, tx = %transaction, "packet seen");
}

pub fn missed(packet: &Packet) {
    about!(warn, packet, "a provider left this packet out of its logs; the nonces showed the gap");
}

pub fn unpaired(chain: &str, transaction: B256) {
    warn!(%chain, tx = %transaction, "a job has no matching packet from the endpoint, and is ignored");
}

pub fn reorg(chain: &str, from_block: u64, orphans: &[Job]) {
    warn!(%chain, from_block, "reorg; reading those blocks again");
    for job in orphans {
        about!(error, job.packet, %chain, "a reorg dropped an attested packet; halting until the owner resumes");
    }
}

pub fn decided([src, dst]: [&str; 2], job: &Job) {
    metrics::VERDICTS.add([src, dst, &job.verdict.to_string()], 1);
    let reasons = Printable(job.reasons.join("; "));
    match job.verdict {
        Verdict::Pass => about!(debug, job.packet, "packet passes"),
        Verdict::Pending => about!(warn, job.packet, %reasons, "packet is pending"),
        Verdict::Hold => about!(warn, job.packet, %reasons, "packet is held"),
        Verdict::Veto => about!(warn, job.packet, %reasons, "packet is vetoed"),
    }
}

/// Our attestation, hold or veto of it has been mined.
pub fn answered(route: [&str; 2], job: &Job) {
    metrics::latency(route, Moment::from_secs(job.source.time).elapsed().as_secs_f64());
}

pub fn moved(job: &Job) {
    match job.state {
        State::Attested | State::Committed | State::Waiting => about!(debug, job.packet, "packet is {}", job.state),
        _ => about!(info, job.packet, "packet is {}", job.state),
    }
}

pub fn listed_since_delivery(job: &Job, listing: &LateListing) {
    let (address, list, tx) = (Printable(&listing.address), Printable(&listing.list), job.source.transaction);
    about!(warn, job.packet, %address, %list, %tx, "a party to a past delivery has been listed");
}

pub fn many_listed_since_delivery(list: &str, count: usize) {
    warn!(list = %Printable(list), count, "more past deliveries are affected; see `packets --listed-since-delivery`");
}

pub fn delayed(job: &Job, reason: &impl Display) {
    about!(warn, job.packet, "{}", Printable(reason));
}

/// Something that a person must see to.
pub fn alarm(job: &Job, alarm: &impl Display) {
    about!(error, job.packet, "{}", Printable(alarm));
}

pub fn mined(chain: &str, call: &str, packets: usize, outcome: Option<&Outcome>) {
    let end = outcome.map_or("displaced", |outcome| if outcome.succeeded { "succeeded" } else { "reverted" });
    metrics::TRANSACTIONS.add([chain, end], 1);
    metrics::GAS.add([chain, call], outcome.map_or(0, |outcome| outcome.gas_used));
    match outcome {
        Some(Outcome { transaction_hash: tx, succeeded: true, gas_used, .. }) => {
            info!(%chain, %call, packets, %tx, gas_used, "transaction mined");
        }
        Some(Outcome { transaction_hash: tx, .. }) => warn!(%chain, %call, packets, %tx, "transaction reverted"),
        None => warn!(%chain, %call, packets, "another transaction took our nonce; is the key used elsewhere?"),
    }
}
