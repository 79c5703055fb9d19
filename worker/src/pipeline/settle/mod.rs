//! Reads where packets stand on their destination, and makes that match their verdicts.
//!
//! No receipt and no log is taken for proof. After every transaction the state is read again, so work that somebody
//! else has done is success, and work that a reorg has undone is done again.

mod flood;
mod gas;
mod halt;
mod pending_batch;

use std::{
    collections::{BTreeMap, HashSet},
    iter,
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use tokio::task::JoinSet;

use self::{
    gas::GasLimits,
    halt::Halts,
    pending_batch::{BatchOutcome, PendingBatch},
};
use super::{Error, Route, log, screen::Screener};
use crate::{
    chain::{Head, bindings::IComplianceDVN},
    domain::{
        clock::Timestamp,
        job::{
            Due, DvnRecord, Job, JobId, PacketState, RecordStatus,
            plan::{DestinationView, DvnAction, Step, WaitReason},
        },
        packet::Pathway,
    },
    telemetry::ErrorThrottle,
};

/// Packets in one call to `inspect`, which then takes about 3 million gas.
const INSPECTED_AT_ONCE: usize = 200;
/// Packets that are read in one round: enough to refill the sender in one round trip.
const AT_ONCE: u32 = 1600;
/// With this many batches under way no round starts. It is twice what the sender takes, so that when a block lands the
/// next is ready to sign.
const ENOUGH_FLIGHTS: usize = 32;
/// The longest that an unfinished packet goes unread, in polls, should a node have kept an event from us.
const LONGEST_REST: u32 = 300;
/// Transactions that may be mined for a packet without moving it on. After these it raises an alarm.
const MOST_TRIES: u32 = 8;
/// Polls between the further tries of such a packet: an hour at the default pace, since each try costs gas.
const LAST_RESORT_POLLS: u32 = 3600;

struct Settler {
    lane: Arc<Route>,
    screener: Arc<Screener>,
    halts: Halts,
    limits: Arc<GasLimits>,
    flights: JoinSet<Result<BatchOutcome, Error>>,
    flying: HashSet<JobId>,
}

pub(super) async fn run(lane: Arc<Route>, screener: Arc<Screener>) -> Result<(), Error> {
    let (halts, limits, flights, flying) = Default::default();
    let mut settler = Settler {
        lane: lane.clone(),
        screener,
        halts,
        limits,
        flights,
        flying,
    };
    let mut tips = lane.dst.tip.subscribe();
    let mut trouble = ErrorThrottle::new("settling", &lane.name());
    loop {
        lane.settled.beat();
        let has_more = trouble.absorb(settler.round().await)? == Some(true);
        tokio::select! {
            biased;
            Some(first) = settler.flights.join_next() => {
                for landed in iter::once(first).chain(iter::from_fn(|| settler.flights.try_join_next())) {
                    let landing = landed.map_err(|panic| Error::Stopped(panic.to_string()))??;
                    lane.store.amend(&landing.jobs, |job| landing.apply(job))?;
                    landing.jobs.iter().for_each(|id| _ = settler.flying.remove(id));
                }
            }
            () = tokio::task::yield_now(), if has_more => {}
            () = lane.to_settle.notified() => {}
            _ = tips.changed() => {}
            () = tokio::time::sleep(lane.dst.polls(1)) => {}
        }
    }
}

impl Settler {
    /// Says whether there may be more to do at once.
    async fn round(&mut self) -> Result<bool, Error> {
        let lane = self.lane.clone();
        let Some(tip) = lane.dst.tip() else {
            return Ok(false);
        };
        let halting = self.halts.is_owed(&lane, tip.block.number).await?;
        if self.flights.len() >= ENOUGH_FLIGHTS {
            return Ok(false);
        }
        let due = lane
            .store
            .to_settle(lane.route(), tip.block.number, AT_ONCE)?;
        let has_more = due.len() == AT_ONCE as usize;
        if !self.flights.is_empty() {
            lane.mark_in_use();
        }

        let mut pathways = BTreeMap::<Pathway, Vec<Job>>::new();
        let mut changes = Vec::new();
        for mut job in due {
            if self.flying.contains(&job.id) {
                job.settlement.due = Due::Never;
                changes.push(job);
            } else {
                pathways.entry(job.pathway()).or_default().push(job);
            }
        }
        let parts: Vec<_> = pathways
            .iter()
            .flat_map(|(pathway, jobs)| jobs.chunks(INSPECTED_AT_ONCE).map(|jobs| (*pathway, jobs)))
            .collect();
        let views = join_all(
            parts
                .iter()
                .map(|(pathway, jobs)| lane.dst.inspect(*pathway, jobs, tip.block.number)),
        )
        .await;

        let mut plans = BTreeMap::new();
        let mut failure = None;
        for ((_, jobs), view) in parts.into_iter().zip(views) {
            let Ok((pathway, packets)) = view.map_err(|error| failure = Some(error)) else {
                // To the back of the queue, so that one pathway that cannot be read starves no other.
                for mut job in jobs.iter().cloned() {
                    job.settlement.due = Due::At(Timestamp::now().plus(lane.dst.polls(1)));
                    changes.push(job);
                }
                continue;
            };
            for (before, packet) in jobs.iter().zip(&packets) {
                let view = DestinationView {
                    pathway: (&pathway).into(),
                    packet: packet.into(),
                    depth: depth(lane.src.head(), before),
                    halting,
                };
                let (job, step) =
                    self.plan(before.clone(), &view, record(&packet.record, &tip), &tip)?;
                plans.insert(
                    job.id,
                    (
                        before.settlement.state,
                        before.settlement.note.clone(),
                        step,
                    ),
                );
                changes.push(job);
            }
        }
        if !changes.is_empty() {
            self.act(lane.store.save(changes)?, plans, &tip);
        }
        failure.map_or(Ok(has_more), |failure| Err(failure.into()))
    }

    /// Brings a job up to date with its destination, and says what to do about it.
    fn plan(
        &self,
        mut job: Job,
        view: &DestinationView,
        record: DvnRecord,
        tip: &Head,
    ) -> Result<(Job, Step), Error> {
        let dst = &self.lane.dst;
        let now = Timestamp::now();
        let events = if view.is_closed(&job) {
            self.lane.store.events(job.sent.packet.guid())?
        } else {
            Vec::new()
        };
        view.update(&mut job, record, &events);
        job.settlement.dst_block = tip.block.number;

        let step = match flood::adjust(view.step(&job), &job, view, &self.lane)? {
            Step::Send(_)
                if job.settlement.tries == 0
                    && job.settlement.since.elapsed() < self.lane.settings.standby_after =>
            {
                Step::Wait(WaitReason::Standby)
            }
            Step::Send(_)
                if job.settlement.tries >= MOST_TRIES
                    && job.settlement.since.elapsed() < dst.polls(LAST_RESORT_POLLS) =>
            {
                Step::Rest(Some(WaitReason::Failing(format!(
                    "{MOST_TRIES} were mined in vain; it is tried again after a long wait, or at a restart"
                ))))
            }
            step => step,
        };
        let rest = |longest| {
            job.settlement
                .since
                .elapsed()
                .div_f32(4.0)
                .clamp(dst.polls(1), dst.polls(longest))
        };
        let is_over = matches!(
            job.settlement.state,
            PacketState::Delivered
                | PacketState::Burned
                | PacketState::Skipped
                | PacketState::Displaced
        );
        let retry_at = job
            .settlement
            .since
            .plus(backoff(dst.polls(1), job.settlement.tries.min(MOST_TRIES)));
        job.settlement.due = match &step {
            Step::Send(_) if job.settlement.tries > 1 && retry_at > now => Due::At(retry_at),
            Step::Send(_) => Due::Never,
            Step::Wait(_) => Due::At(now.plus(rest(LONGEST_REST / 10))),
            Step::Rest(_) if is_over => Due::Never,
            Step::Rest(_) => Due::At(now.plus(dst.polls(LONGEST_REST))),
        };
        match &step {
            Step::Send(_) => {}
            Step::Wait(reason) => job.settlement.note = Some(reason.to_string()),
            Step::Rest(reason) => job.settlement.note = reason.as_ref().map(WaitReason::to_string),
        }
        Ok((job, step))
    }

    /// Reports what has changed, and sends the transactions that are due, in batches.
    fn act(
        &mut self,
        saved: Vec<Job>,
        mut plans: BTreeMap<JobId, (PacketState, Option<String>, Step)>,
        tip: &Head,
    ) {
        let mut batches = BTreeMap::<(DvnAction, Pathway, u32), Vec<Job>>::new();
        for job in saved {
            let Some((state, note, step)) = plans.remove(&job.id) else {
                continue;
            };
            if job.settlement.state != state {
                log::moved(&job);
            }
            if job.screening.due == Due::Now {
                self.lane.to_screen.notify_one();
            }
            if !matches!(step, Step::Rest(_)) {
                self.lane.mark_in_use();
            }
            match step {
                Step::Wait(reason) | Step::Rest(Some(reason))
                    if reason.is_alarm() && job.settlement.note != note =>
                {
                    log::alarm(&job, &reason);
                }
                Step::Send(action) if job.settlement.due == Due::Never => {
                    batches
                        .entry((action, job.pathway(), job.settlement.tries))
                        .or_default()
                        .push(job);
                }
                _ => {}
            }
        }
        for ((action, _, tries), mut jobs) in batches {
            jobs.sort_by_key(Job::nonce);
            for jobs in jobs.chunks(gas::batch_size(action, tries, tip.block.gas_limit)) {
                self.flying.extend(jobs.iter().map(|job| job.id));
                let lane = self.lane.clone();
                let screener = self.screener.clone();
                let limits = self.limits.clone();
                self.flights.spawn(
                    PendingBatch {
                        lane,
                        screener,
                        limits,
                        action,
                        jobs: jobs.to_vec(),
                    }
                    .run(),
                );
            }
        }
    }
}

fn backoff(poll: Duration, tries: u32) -> Duration {
    poll.saturating_mul(2_u32.saturating_pow(tries))
}

fn depth(source: Option<Head>, job: &Job) -> Option<u64> {
    source
        .filter(|head| job.sent.source.block.number <= head.settled)?
        .block
        .number
        .checked_sub(job.sent.source.block.number)
}

/// A chain's clock may differ from ours by any amount, so only the record's age is taken from it.
fn record(record: &IComplianceDVN::Record, tip: &Head) -> DvnRecord {
    DvnRecord {
        status: RecordStatus::from_abi(record.status),
        revision: record.revision,
        changed: Timestamp::now().minus(Duration::from_secs(
            tip.block.timestamp.saturating_sub(record.changedAt),
        )),
        evidence: record.evidence,
        waived: record.waived.clone(),
    }
}
