//! Skips the dust of a flood, in place of nilifying it.
//!
//! A skip costs a fraction of a veto and moves the endpoint's checkpoint, so no flood of dust makes
//! a run longer. It also destroys the packet, so it is kept for floods. The guard checks the amount
//! and the other DVNs' attestations itself.

use std::time::Duration;

use alloy::primitives::B256;

use super::planner::Planner;
use crate::{
    chain::bindings::IFloodGuard::DustPacket,
    domain::{
        clock::Timestamp,
        job::{
            Job, WaitReason,
            plan::{DestinationView, Guard, SettlementCall, Step},
        },
        packet::{MessageFormat, Pathway},
    },
    pipeline::Error,
    store::Store,
};

/// A pathway is flooded once this many of its packets have been withheld within [`FLOOD_WINDOW`].
const FLOOD_PACKETS: u32 = 20;
const FLOOD_WINDOW: Duration = Duration::from_hours(1);
/// After this many failed skips a packet is withheld in the usual way. By then it has been alone in
/// its batch, so the fault is its own.
const MOST_SKIP_TRIES: u32 = 4;
/// The most settled nonces that a batch may pass over, at about 2,600 gas each. Only its first
/// packet may lie behind more.
const MOST_NONCES_WALKED: u64 = 1000;

impl Planner<'_> {
    /// Turns the withholding of a flood's dust into a skip. Dust that cannot be skipped yet waits,
    /// but only for `attest_first_after` if a committed packet is behind it.
    pub(super) fn skip_dust(
        &mut self,
        step: Step,
        job: &Job,
        view: &DestinationView,
    ) -> Result<Step, Error> {
        let (Guard::Flood { address, dust }, Some(others)) = (view.pathway.guard, self.other_dvns)
        else {
            return Ok(step);
        };
        let route = self.route;
        let format = route.dst.deployment.decode_settings(job.pathway()).format;
        let is_dust = step == Step::Send(SettlementCall::Withhold)
            && view.would_only_nilify()
            && format == Some(MessageFormat::Oft)
            && dust_packet(job).is_some_and(|packet| packet.amount <= dust)
            && job.settlement.tries < MOST_SKIP_TRIES;
        if !is_dust
            || !route
                .store
                .follows_withheld(job, FLOOD_PACKETS, FLOOD_WINDOW)?
        {
            return Ok(step);
        }
        let attestations = route.store.attestations(&job.sent.packet)?;
        if view.obstacle(job).is_none() && others.vouch_for(&attestations) {
            return Ok(Step::Send(SettlementCall::SkipDust { guard: address }));
        }
        let patience = match self.run(job, view)?.last_committed > Some(job.nonce()) {
            true => route.settings.attest_first_after,
            false => FLOOD_WINDOW,
        };
        let deadline = job.settlement.since.plus(route.dst.wait(patience));
        Ok(match view.obstacle(job) {
            _ if deadline <= Timestamp::now() => step,
            Some(reason) => Step::Wait(reason),
            None => Step::WaitUntil(deadline, Some(WaitReason::DustSkip)),
        })
    }
}

/// A job as an item of the guard's `skipDust`. Returns `None` unless the job is still to be withheld,
/// and its message is a recipient and an amount alone.
pub fn dust_packet(job: &Job) -> Option<DustPacket> {
    let is_withheld = job.verdict().withholds()
        && job.screening.decided_on == job.settlement.record.revision
        && !job.sent.source_dropped;
    let (to, amount) = job.sent.packet.message.split_first_chunk::<32>()?;
    Some(DustPacket {
        nonce: job.nonce(),
        amount: u64::from_be_bytes(amount.try_into().ok()?),
        to: B256::from(to),
        evidence: job.evidence().filter(|_| is_withheld)?,
    })
}

/// Returns the queued dust that can be skipped now, in one transaction and in this order. The
/// endpoint skips only the first unsettled nonce, so the batch ends before any other packet that is
/// unsettled, or that is not `is_free` of other batches. `size` gives the most packets for a batch
/// that has been tried so often.
pub fn next_batch(
    store: &Store,
    pathway: Pathway,
    checkpoint: u64,
    is_free: impl Fn(&Job) -> bool,
    size: impl Fn(u32) -> usize,
) -> Result<Vec<Job>, Error> {
    let is_ready =
        |job: &Job| job.settlement.awaits_skip && dust_packet(job).is_some() && is_free(job);
    let Some(first) = store
        .unfilled(pathway, checkpoint, 1)?
        .pop()
        .filter(is_ready)
    else {
        return Ok(Vec::new());
    };
    let limit = size(first.settlement.tries).try_into().unwrap_or(u32::MAX);
    let mut batch = Vec::new();
    for (job, place) in store
        .unfilled(pathway, checkpoint, limit)?
        .into_iter()
        .zip(1_u64..)
    {
        let walked = job.nonce().saturating_sub(checkpoint).saturating_sub(place);
        if !is_ready(&job) || (place > 1 && walked > MOST_NONCES_WALKED) {
            break;
        }
        batch.push(job);
    }
    Ok(batch)
}
