//! The loop that reads the state of each due packet on its destination, plans the next step, and
//! starts the batches.

use std::{
    collections::{BTreeMap, HashSet},
    iter,
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use tokio::task::JoinSet;

use super::{
    flood,
    gas::{BatchSizes, GasLimits},
    halt::HaltSender,
    pending_batch::{BatchOutcome, PendingBatch},
};
use crate::{
    chain::{GasSchedule, Head, bindings::IComplianceDVN},
    domain::{
        clock::Timestamp,
        job::{
            Due, DvnRecord, Job, JobId, PacketState, RecordStatus,
            plan::{DestinationView, SettlementCall, Step, WaitReason},
        },
        packet::Pathway,
    },
    pipeline::{Error, Route, log, screen::Screener},
    telemetry::ErrorThrottle,
};

/// The most packets in one call to `inspect`, which then takes about 3 million gas.
const INSPECTED_AT_ONCE: usize = 200;
/// The most packets that are read in one round: enough to refill the sender in one round trip.
const JOBS_PER_ROUND: u32 = 1600;
/// No round starts while this many batches are pending. It is twice what the sender accepts at
/// once, so that when a block is mined the next batches are ready to sign.
const MOST_PENDING_BATCHES: usize = 32;
/// The longest that an idle packet's state goes unread, in case a node has left an event out.
const LONGEST_REST: Duration = Duration::from_secs(300);
/// The longest that the state goes unread of a packet that waits for somebody else.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// The wait before a failed transaction is tried again is this, doubled for each try.
const FIRST_BACKOFF: Duration = Duration::from_secs(1);
/// The most transactions that may be mined for a packet without changing its state. After these, an
/// alarm is logged.
const MOST_TRIES: u32 = 8;
/// The wait between further tries once `MOST_TRIES` is reached. It is long, since each try costs
/// gas.
const LAST_RESORT_WAIT: Duration = Duration::from_secs(3600);

/// The settle stage of one route.
struct Settler {
    route: Arc<Route>,
    screener: Arc<Screener>,
    halts: HaltSender,
    limits: Arc<GasLimits>,
    sizes: BatchSizes,
    /// The destination's prices, as they were when a packet was last due.
    schedule: GasSchedule,
    pending_batches: JoinSet<Result<BatchOutcome, Error>>,
    /// The jobs in `pending_batches`. They are not planned again until their batch has ended.
    pending_jobs: HashSet<JobId>,
}

/// What a round has planned for a job, with the job's earlier state and note, so that only changes
/// are logged.
struct PlannedStep {
    state_before: PacketState,
    note_before: Option<String>,
    step: Step,
}

/// Settles a route's packets until a fatal error occurs.
pub async fn run(route: Arc<Route>, screener: Arc<Screener>) -> Result<(), Error> {
    let mut settler = Settler {
        route: route.clone(),
        screener,
        halts: HaltSender::default(),
        limits: Arc::default(),
        sizes: BatchSizes::default(),
        schedule: GasSchedule::OSAKA,
        pending_batches: JoinSet::new(),
        pending_jobs: HashSet::new(),
    };
    let mut indexed_heads = route.dst.indexed_head.subscribe();
    let mut errors = ErrorThrottle::new("settling", &route.name());
    loop {
        route.settler_heartbeat.beat();
        let has_more = errors.log_unless_fatal(settler.round().await)? == Some(true);
        tokio::select! {
            biased;
            Some(first) = settler.pending_batches.join_next() => {
                let others = iter::from_fn(|| settler.pending_batches.try_join_next());
                for finished in iter::once(first).chain(others) {
                    let outcome = finished.map_err(|panic| Error::Stopped(panic.to_string()))??;
                    route.store.amend(&outcome.jobs, |job| outcome.apply(job))?;
                    if outcome.is_too_large() {
                        let packets = outcome.jobs.len();
                        settler.sizes.record_refusal(outcome.action, packets, &settler.schedule);
                    }
                    for id in &outcome.jobs {
                        settler.pending_jobs.remove(id);
                    }
                }
            }
            () = tokio::task::yield_now(), if has_more => {}
            () = route.wake_settler.notified() => {}
            _ = indexed_heads.changed() => {}
            () = tokio::time::sleep(route.dst.polls(1)) => {}
        }
    }
}

impl Settler {
    /// Reads, plans and acts on the jobs that are due. Returns whether more may be due already.
    async fn round(&mut self) -> Result<bool, Error> {
        let route = self.route.clone();
        let Some(indexed) = route.dst.indexed_head() else {
            return Ok(false);
        };
        let halting = self
            .halts
            .send_if_owed(&route, indexed.block.number)
            .await?;
        if self.pending_batches.len() >= MOST_PENDING_BATCHES {
            return Ok(false);
        }
        let due = route
            .store
            .to_settle(route.key(), indexed.block.number, JOBS_PER_ROUND)?;
        let has_more = due.len() == JOBS_PER_ROUND as usize;
        if !self.pending_batches.is_empty() {
            route.mark_in_use();
        }

        if !due.is_empty() {
            self.schedule = GasSchedule::read(&route.dst.reader, &indexed.block).await?;
            self.sizes.forget_old_refusal(&route.dst);
        }

        let mut pathways = BTreeMap::<Pathway, Vec<Job>>::new();
        let mut changes = Vec::new();
        for mut job in due {
            if self.pending_jobs.contains(&job.id) {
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
        let inspections = parts
            .iter()
            .map(|(pathway, jobs)| route.dst.inspect(*pathway, jobs, indexed.block.number));
        let views = join_all(inspections).await;

        let mut plans = BTreeMap::new();
        let mut failure = None;
        for ((_, jobs), view) in parts.into_iter().zip(views) {
            let Ok((pathway, packets)) = view.map_err(|error| failure = Some(error)) else {
                // These jobs go to the back of the queue, so that a pathway that cannot be read
                // starves no other.
                for mut job in jobs.iter().cloned() {
                    job.settlement.due = Due::At(Timestamp::now().plus(route.dst.polls(1)));
                    changes.push(job);
                }
                continue;
            };
            for (before, packet) in jobs.iter().zip(&packets) {
                let view = DestinationView {
                    pathway: (&pathway).into(),
                    packet: packet.into(),
                    depth: confirmations(route.src.head(), before),
                    halting,
                };
                let record = dvn_record(&packet.record, &indexed);
                let (job, step) = self.plan(before.clone(), &view, record, &indexed)?;
                let planned = PlannedStep {
                    state_before: before.settlement.state,
                    note_before: before.settlement.note.clone(),
                    step,
                };
                plans.insert(job.id, planned);
                changes.push(job);
            }
        }
        if !changes.is_empty() {
            let saved = route.store.save(changes)?;
            self.act(saved, plans, &indexed);
        }
        failure.map_or(Ok(has_more), |failure| Err(failure.into()))
    }

    /// Updates a job from its state on the destination, chooses its next step, and sets when it is
    /// next due.
    fn plan(
        &self,
        mut job: Job,
        view: &DestinationView,
        record: DvnRecord,
        indexed: &Head,
    ) -> Result<(Job, Step), Error> {
        let dst = &self.route.dst;
        let now = Timestamp::now();
        let events = if view.is_closed(&job) {
            self.route.store.events(job.sent.packet.guid())?
        } else {
            Vec::new()
        };
        view.update(&mut job, record, &events);
        job.settlement.dst_block = indexed.block.number;

        let step = flood::adjust(view.step(&job), &job, view, &self.route, &self.schedule)?;
        // Anyone may commit an attested packet, so even a standby revokes at once.
        let is_revocation = step == Step::Send(SettlementCall::Withhold) && view.packet.attested;
        let step = match step {
            Step::Send(_)
                if job.settlement.tries == 0
                    && !is_revocation
                    && job.settlement.since.elapsed() < self.route.settings.standby_after =>
            {
                Step::Wait(WaitReason::Standby)
            }
            Step::Send(_)
                if job.settlement.tries >= MOST_TRIES
                    && job.settlement.since.elapsed() < dst.wait(LAST_RESORT_WAIT) =>
            {
                Step::Idle(Some(WaitReason::Failing(format!(
                    "{MOST_TRIES} were mined in vain; it is tried again after a long wait, or at a restart"
                ))))
            }
            step => step,
        };
        let waited = job.settlement.since.elapsed();
        let rest = waited
            .div_f32(4.0)
            .min(dst.wait(LONGEST_WAIT))
            .max(dst.polls(1));
        let is_over = matches!(
            job.settlement.state,
            PacketState::Delivered
                | PacketState::Burned
                | PacketState::Skipped
                | PacketState::Displaced
        );
        let retry_at = job.settlement.since.plus(backoff(
            dst.wait(FIRST_BACKOFF),
            job.settlement.tries.min(MOST_TRIES),
        ));
        job.settlement.due = match &step {
            Step::Send(_) if job.settlement.tries > 1 && retry_at > now => Due::At(retry_at),
            Step::Send(_) => Due::Never,
            Step::Wait(_) => Due::At(now.plus(rest)),
            Step::Idle(_) if is_over => Due::Never,
            Step::Idle(_) => Due::At(now.plus(dst.wait(LONGEST_REST))),
        };
        match &step {
            Step::Send(_) => {}
            Step::Wait(reason) => job.settlement.note = Some(reason.to_string()),
            Step::Idle(reason) => job.settlement.note = reason.as_ref().map(WaitReason::to_string),
        }
        Ok((job, step))
    }

    /// Logs what has changed, and starts a batch for each group of jobs that need the same
    /// transaction now.
    fn act(&mut self, saved: Vec<Job>, mut plans: BTreeMap<JobId, PlannedStep>, indexed: &Head) {
        let mut batches = BTreeMap::<(SettlementCall, Pathway, u32), Vec<Job>>::new();
        for job in saved {
            let Some(PlannedStep {
                state_before,
                note_before,
                step,
            }) = plans.remove(&job.id)
            else {
                continue;
            };
            if job.settlement.state != state_before {
                log::state_changed(&job);
            }
            if job.screening.due == Due::Now {
                self.route.wake_screener.notify_one();
            }
            if !matches!(step, Step::Idle(_)) {
                self.route.mark_in_use();
            }
            match step {
                Step::Wait(reason) | Step::Idle(Some(reason))
                    if reason.is_alarm() && job.settlement.note != note_before =>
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
            let block_gas = indexed.block.gas_limit;
            let size = self
                .sizes
                .most_packets(action, tries, block_gas, &self.schedule);
            for jobs in jobs.chunks(size) {
                self.pending_jobs.extend(jobs.iter().map(|job| job.id));
                let batch = PendingBatch {
                    route: self.route.clone(),
                    screener: self.screener.clone(),
                    limits: self.limits.clone(),
                    schedule: self.schedule,
                    action,
                    jobs: jobs.to_vec(),
                };
                self.pending_batches.spawn(batch.run());
            }
        }
    }
}

/// The wait before a retry, which doubles with each try.
fn backoff(first: Duration, tries: u32) -> Duration {
    first.saturating_mul(2_u32.saturating_pow(tries))
}

/// The number of confirmations that a job's source block has, or `None` while that block is not
/// known to be final enough.
fn confirmations(source: Option<Head>, job: &Job) -> Option<u64> {
    let sent_in = job.sent.source.block.number;
    let head = source.filter(|head| sent_in <= head.final_number)?;
    head.block.number.checked_sub(sent_in)
}

/// Converts the DVN's record of a packet from its ABI form. A chain's clock may differ from ours by
/// any amount, so only the record's age is taken from the chain.
fn dvn_record(record: &IComplianceDVN::Record, indexed: &Head) -> DvnRecord {
    let age = Duration::from_secs(indexed.block.timestamp.saturating_sub(record.changedAt));
    DvnRecord {
        status: RecordStatus::from_abi(record.status),
        revision: record.revision,
        changed: Timestamp::now().minus(age),
        evidence: record.evidence,
        waived: record.waived.clone(),
    }
}
