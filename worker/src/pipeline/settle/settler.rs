//! The loop that reads the state of each due packet on its destination, plans the next step, and
//! starts the batches.

use std::{
    collections::{BTreeMap, HashSet},
    iter,
    sync::Arc,
    time::Duration,
};

use futures_util::future::{join_all, try_join_all};
use tokio::task::JoinSet;

use super::{
    batch_outcome::{BatchEnd, BatchOutcome},
    delivery::SimulationAllowance,
    dust,
    gas::{BatchSizes, GasLimits},
    halt::HaltSender,
    pathway_setup::PathwaySetup,
    pending_batch::PendingBatch,
    planner::Planner,
};
use crate::{
    chain::{GasSchedule, Head, bindings::IComplianceDVN, delivery::SimulatedDelivery},
    domain::{
        clock::Timestamp,
        job::{
            Due, DvnRecord, Job, JobId, PacketState, RecordStatus,
            plan::{DestinationView, Guard, PathwayView, SettlementCall, Step},
        },
        packet::Pathway,
    },
    pipeline::{EnforcedRoute, Error, dispatch::LONGEST_SLEEP, log, screen::Screener},
    telemetry::ErrorThrottle,
};

/// The most packets in one call to `inspect`, which then takes about 3 million gas.
const INSPECTED_AT_ONCE: usize = 200;
/// The most packets that are read in one round: enough to refill the sender in one round trip.
const JOBS_PER_ROUND: u32 = 1600;
/// No round starts while this many batches are pending. It is twice what the sender accepts at
/// once, so that when a block is mined the next batches are ready to sign.
const MOST_PENDING_BATCHES: usize = 32;

/// The settle stage of one route.
struct Settler {
    route: Arc<EnforcedRoute>,
    screener: Arc<Screener>,
    halts: HaltSender,
    limits: Arc<GasLimits>,
    sizes: BatchSizes,
    /// The destination's prices, as they were when a packet was last due.
    schedule: GasSchedule,
    pending_batches: JoinSet<Result<BatchOutcome, Error>>,
    /// The jobs in `pending_batches`. They are not planned again until their batch has ended.
    pending_jobs: HashSet<JobId>,
    /// The pending jobs that an event has woken meanwhile. They are due as soon as their batch ends.
    woken_jobs: HashSet<JobId>,
    spare_simulations: SimulationAllowance,
    /// Each pathway's setup, as it was last read.
    setups: BTreeMap<Pathway, PathwaySetup>,
}

/// What a round has planned for a job, with the job's earlier state and note, so that only changes
/// are logged.
struct PlannedStep {
    state_before: PacketState,
    note_before: Option<String>,
    step: Step,
}

/// Settles a route's packets until a fatal error occurs.
pub async fn run(route: Arc<EnforcedRoute>, screener: Arc<Screener>) -> Result<(), Error> {
    let mut settler = Settler {
        route: route.clone(),
        screener,
        halts: HaltSender::default(),
        limits: Arc::default(),
        sizes: BatchSizes::default(),
        schedule: GasSchedule::OSAKA,
        pending_batches: JoinSet::new(),
        pending_jobs: HashSet::new(),
        woken_jobs: HashSet::new(),
        setups: BTreeMap::new(),
        spare_simulations: SimulationAllowance::default(),
    };
    let mut errors = ErrorThrottle::new("settling", &route.name());
    loop {
        route.settler_heartbeat.beat();
        let has_more = errors.log_unless_fatal(settler.round().await)? == Some(true);
        // The rounds during a pending batch keep both chains out of idle polling.
        let pause = match settler.pending_batches.is_empty() {
            true => LONGEST_SLEEP,
            false => route.dst.polls(1),
        };
        tokio::select! {
            biased;
            Some(first) = settler.pending_batches.join_next() => {
                let others = iter::from_fn(|| settler.pending_batches.try_join_next());
                for finished in iter::once(first).chain(others).collect::<Vec<_>>() {
                    let outcome = finished.map_err(|panic| Error::Stopped(panic.to_string()))??;
                    settler.record_outcome(&outcome)?;
                }
            }
            () = tokio::task::yield_now(), if has_more => {}
            () = route.wake_settler.notified() => {}
            () = tokio::time::sleep(pause) => {}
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
                self.woken_jobs.insert(job.id);
                job.settlement.due = Due::Never;
                changes.push(job);
            } else {
                pathways.entry(job.pathway()).or_default().push(job);
            }
        }
        let reads = pathways.iter().map(|(pathway, jobs)| {
            inspect(
                &route,
                *pathway,
                jobs,
                indexed.block.number,
                self.setups.get(pathway),
            )
        });
        let inspections = join_all(reads).await;

        let mut plans = BTreeMap::new();
        let mut views = Vec::new();
        let mut to_wake = Vec::new();
        let mut failure = None;
        for ((pathway, jobs), inspection) in pathways.into_iter().zip(inspections) {
            let Ok(Inspection {
                setup,
                state,
                packets,
            }) = inspection.map_err(|error| failure = Some(error))
            else {
                // These jobs go to the back of the queue, so that a pathway that cannot be read
                // starves no other.
                for mut job in jobs {
                    job.settlement.due = Due::At(Timestamp::now().plus(route.dst.polls(1)));
                    changes.push(job);
                }
                continue;
            };
            let mut planner = Planner {
                route: &route,
                schedule: &self.schedule,
                other_dvns: setup.other_dvns(&state),
                run: None,
                to_wake: None,
                spare_simulations: &mut self.spare_simulations,
            };
            let pathway_view = setup.view(&state);
            views.push((pathway, pathway_view));
            for (mut job, packet) in jobs.into_iter().zip(&packets) {
                let view = DestinationView {
                    pathway: pathway_view,
                    packet: packet.into(),
                    depth: confirmations(route.src.head(), &job),
                    halting,
                };
                let state_before = job.settlement.state;
                let note_before = job.settlement.note.clone();
                job.settlement.dst_block = indexed.block.number;
                let step = planner.plan(&mut job, &view, dvn_record(&packet.record, &indexed))?;
                plans.insert(
                    job.id,
                    PlannedStep {
                        state_before,
                        note_before,
                        step,
                    },
                );
                changes.push(job);
            }
            to_wake.extend(planner.to_wake);
            self.setups.insert(pathway, setup);
        }
        if !changes.is_empty() {
            let saved = route.store.save(changes)?;
            self.act(saved, plans, &indexed);
        }
        to_wake.retain(|id| !self.pending_jobs.contains(id));
        route.store.settle_at_once(&to_wake)?;
        for (pathway, view) in views {
            self.start_skips(pathway, &view, &indexed)?;
        }
        failure.map_or(Ok(has_more), Err)
    }

    /// Records the end of a batch on its jobs, which can then be planned again.
    fn record_outcome(&mut self, outcome: &BatchOutcome) -> Result<(), Error> {
        let (dst, store) = (&self.route.dst, &self.route.store);
        store.amend(&outcome.jobs, |job| {
            if self.woken_jobs.contains(&job.id) {
                job.settlement.due = Due::Now;
            }
            outcome.apply(job, dst);
        })?;
        if let BatchEnd::TooLarge = outcome.end {
            self.sizes
                .record_refusal(outcome.action, outcome.jobs.len(), &self.schedule);
        }
        for id in &outcome.jobs {
            self.pending_jobs.remove(id);
            self.woken_jobs.remove(id);
            // The packet's delivery will not move the checkpoint, so the next one's must.
            if let BatchEnd::Simulated(SimulatedDelivery::Reverts(_)) = outcome.end
                && let Some(job) = store.job(*id)?
                && let Some(next) = store.job_behind(&job)?
            {
                store.settle_at_once(&[next.id])?;
            }
        }
        Ok(())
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
            if !matches!(
                step,
                Step::Idle(_)
                    | Step::WaitUntil(_, None)
                    | Step::Send(SettlementCall::SimulateDelivery)
            ) {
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
                self.start_batch(action, jobs.to_vec());
            }
        }
    }

    /// Starts the next batch of a pathway's queued skips, unless one is under way.
    fn start_skips(
        &mut self,
        pathway: Pathway,
        view: &PathwayView,
        indexed: &Head,
    ) -> Result<(), Error> {
        let Guard::Flood { address, .. } = view.guard else {
            return Ok(());
        };
        let action = SettlementCall::SkipDust { guard: address };
        let size = |tries| {
            self.sizes
                .most_packets(action, tries, indexed.block.gas_limit, &self.schedule)
        };
        let is_free = |job: &Job| !self.pending_jobs.contains(&job.id);
        let jobs = dust::next_batch(
            &self.route.store,
            pathway,
            view.lazy_inbound_nonce,
            is_free,
            size,
        )?;
        if !jobs.is_empty() {
            self.start_batch(action, jobs);
        }
        Ok(())
    }

    fn start_batch(&mut self, action: SettlementCall, jobs: Vec<Job>) {
        self.pending_jobs.extend(jobs.iter().map(|job| job.id));
        let batch = PendingBatch {
            route: self.route.clone(),
            screener: self.screener.clone(),
            limits: self.limits.clone(),
            schedule: self.schedule,
            action,
            jobs,
        };
        self.pending_batches.spawn(batch.run());
    }
}

/// What the destination says about a pathway and some of its packets, at one block.
struct Inspection {
    setup: PathwaySetup,
    state: IComplianceDVN::PathwayState,
    /// The state of each job's packet, in the jobs' order.
    packets: Vec<IComplianceDVN::PacketState>,
}

async fn inspect(
    route: &EnforcedRoute,
    pathway: Pathway,
    jobs: &[Job],
    block: u64,
    known: Option<&PathwaySetup>,
) -> Result<Inspection, Error> {
    let parts = jobs
        .chunks(INSPECTED_AT_ONCE)
        .map(|jobs| route.dst.inspect(pathway, jobs, block));
    let (setup, parts) = tokio::try_join!(
        PathwaySetup::at(&route.dst, pathway, block, known),
        try_join_all(parts)
    )?;
    let (mut states, packets): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    let no_answer = || {
        route
            .dst
            .reader
            .mismatch("its DVN left the packets out".to_owned())
    };
    Ok(Inspection {
        setup,
        state: states.pop().ok_or_else(no_answer)?,
        packets: packets.into_iter().flatten().collect(),
    })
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
