//! Screens a batch of jobs, and saves their verdicts. Nothing here waits for a chain or a look-up.

use std::time::Duration;

use super::{
    Screener, clearance::ClearedPacket, history::PastDelivery, lift_order::OrderedScreening,
};
use crate::{
    domain::{
        clock::Timestamp,
        job::{Due, Job, RecordStatus, verdict, verdict::VerdictEffect},
        policy::Verdict,
        trail::TrailEntry,
    },
    lists::fetch::{Expired, Priority, Requester},
    pipeline::{Error, log},
    screening::{Deadline, Gathered, Round, Screening, Subject},
    store,
    store::JobBatch,
};

/// The most packets in one write to the store. Every other route waits for the store meanwhile.
const SAVED_AT_ONCE: usize = 100;
/// The longest that an undecided or held packet goes unscreened.
const LONGEST_REST: Duration = Duration::from_mins(5);

/// Why packets are being screened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ScreeningPurpose {
    /// The packets are new, their record on the DVN has changed, or a fact has arrived.
    NewOrChanged,
    /// The packets' timers have run out, and time alone may have changed their verdicts.
    Timer,
    /// A list or a policy has changed. Most packets are not affected, and those are not written.
    Sweep,
    /// The packets are about to be attested or committed, and need a clearance.
    Signing,
    /// The packets are past ones, whose verdicts `scan` prints. Nothing is logged about them.
    Past,
}

/// A job with all that is read from the store for its screening.
struct PreparedJob {
    job: Job,
    effect: VerdictEffect,
    /// `None` if the job needs no screening.
    subject: Option<Subject>,
    past_delivery: PastDelivery,
}

/// A job that has been screened, with what must follow once it is saved.
struct ScreenedJob {
    job: Job,
    screening: Option<Screening>,
    /// Whether the job has passed its last screening before it is signed.
    is_cleared: bool,
    /// Whether the verdict, or the reason why the job is stuck, is new.
    is_worth_logging: bool,
}

impl Screener {
    /// Screens `jobs` and saves the results. Returns the packets that are cleared, which is none
    /// unless the purpose is `Signing`.
    pub(super) fn screen(
        &self,
        mut jobs: Vec<Job>,
        purpose: ScreeningPurpose,
    ) -> Result<Vec<ClearedPacket>, Error> {
        let store = &self.route.store;
        let mut round = self.engine.round(if purpose == ScreeningPurpose::Sweep {
            Expired::Accept
        } else {
            Expired::Refuse
        });
        // Jobs go in the source chain's order, because a volume window must see the verdicts of
        // earlier packets.
        jobs.sort_by_key(|job| job.position());

        let mut cleared = Vec::new();
        while !jobs.is_empty() {
            let part = jobs.drain(..jobs.len().min(SAVED_AT_ONCE));
            let prepared = part
                .map(|job| self.prepare(&mut round, job, purpose))
                .collect::<Result<Vec<_>, _>>()?;
            let mut gathered = Vec::new();
            for PreparedJob {
                job,
                subject,
                past_delivery,
                ..
            } in &prepared
            {
                let mut facts = subject.as_ref().map(|subject| round.gather(subject));
                if let Some(facts) = &mut facts
                    && let PastDelivery::BoundByRulesOf(cutoff) = past_delivery
                {
                    self.note_later_rules(job, facts, *cutoff)?;
                }
                gathered.push(facts);
            }
            // The parties that the decisions leave out are stored first. A packet must never have a
            // verdict while a later listing of one of its parties could go unnoticed.
            round.save_transactions(store)?;
            let outcomes = store.in_batch(|batch| {
                let each = prepared.iter().zip(gathered);
                each.map(|(prepared, gathered)| {
                    self.decide_and_save(batch, prepared, gathered, purpose)
                })
                .collect::<Result<Vec<_>, _>>()
            })?;

            let mut overtaken = Vec::new();
            for (prepared, outcome) in prepared.into_iter().zip(outcomes) {
                match outcome {
                    Some(screened) => cleared.extend(self.follow_up(screened, prepared.subject)),
                    None => overtaken.push(prepared.job.id),
                }
            }
            // A job that another task has just written is still due for any other purpose, but a
            // sweep would not come back to it.
            if purpose == ScreeningPurpose::Sweep {
                store.screen_at_once(&overtaken)?;
            }
        }
        Ok(cleared)
    }

    /// Reads from the store what the engine needs in order to screen a job.
    fn prepare(
        &self,
        round: &mut Round<'_>,
        job: Job,
        purpose: ScreeningPurpose,
    ) -> Result<PreparedJob, store::Error> {
        let store = &self.route.store;
        let effect = VerdictEffect::on(&job);
        if effect == VerdictEffect::None {
            return Ok(PreparedJob {
                job,
                effect,
                subject: None,
                past_delivery: PastDelivery::None,
            });
        }
        let mut subject = round.subject_of_job(store, &job)?;
        subject.hold_lifting = verdict::hold_lifting(&job);
        // Whatever the logs say of a packet, no finding is softened for a signature.
        let past_delivery = if subject.is_committed && purpose != ScreeningPurpose::Signing {
            self.past_delivery(&job)?
        } else {
            PastDelivery::None
        };
        // A packet that has been delivered keeps no other waiting, so it has no deadline.
        if job.settlement.state.is_open()
            && past_delivery == PastDelivery::None
            && job
                .screening
                .pending_since
                .is_some_and(|since| since.elapsed() >= self.pending_deadline)
        {
            subject.deadline = Deadline::Passed {
                keeps_others_waiting: store.keeps_others_waiting(&job)?,
            };
        }
        if job.verdict().withholds() || effect == VerdictEffect::AddFindings {
            subject.last_decision = store.last_decision(&job)?.map(Box::new);
        }
        if effect == VerdictEffect::AddFindings && job.verdict() == Verdict::Veto {
            subject.record.status = RecordStatus::Vetoed;
        }
        Ok(PreparedJob {
            job,
            effect,
            subject: Some(subject),
            past_delivery,
        })
    }

    /// Reaches a job's verdict and saves it, inside the store's transaction. Returns `None` if
    /// another task has written the job since it was read.
    fn decide_and_save(
        &self,
        batch: &JobBatch<'_>,
        prepared: &PreparedJob,
        gathered: Option<Gathered<'_>>,
        purpose: ScreeningPurpose,
    ) -> Result<Option<ScreenedJob>, store::Error> {
        let before = &prepared.job;
        let mut screened = ScreenedJob {
            job: before.clone(),
            screening: None,
            is_cleared: false,
            is_worth_logging: false,
        };
        let mut entry = None;
        match gathered {
            Some(mut gathered) => {
                if let Some(riders) = gathered.new_riders.take() {
                    screened.job.screening.riders = Some(riders);
                }
                let ordered = self.decide_in_order(batch, before, gathered)?;
                entry = self.apply(&mut screened, prepared, &ordered, purpose);
                screened.screening = Some(ordered.screening);
            }
            None => screened.job.screening.decided_on = before.settlement.record.revision,
        }
        self.schedule(&mut screened, before, purpose);

        if screened.job == *before && !screened.is_cleared {
            return Ok(Some(screened));
        }
        // The parties tell the ledger whose room under a cap the packet uses, or reserves while it
        // is pending.
        let has_new_parties =
            entry.is_some() || screened.job.screening.reasons != before.screening.reasons;
        let screened_parties = screened
            .screening
            .iter()
            .filter(|_| has_new_parties)
            .flat_map(|it| &it.facts.parties);
        let parties: Vec<_> = screened_parties
            .map(|screened| screened.party.clone())
            .collect();
        let saved = batch.save(screened.job, entry.as_ref(), &parties)?;
        Ok(saved.map(|job| ScreenedJob { job, ..screened }))
    }

    /// Applies a screening's decision to the job, unless it must be deferred. Returns the trail
    /// entry to record, if any.
    fn apply(
        &self,
        screened: &mut ScreenedJob,
        prepared: &PreparedJob,
        ordered: &OrderedScreening,
        purpose: ScreeningPurpose,
    ) -> Option<TrailEntry> {
        let screening = &ordered.screening;
        let Screening {
            facts, decision, ..
        } = screening;
        let before = &prepared.job;
        let job = &mut screened.job;
        let is_fetching = screening.is_fetching();
        let must_wait = ordered.must_wait || prepared.past_delivery == PastDelivery::AwaitsRecord;
        let is_deferred = prepared.effect == VerdictEffect::Decide
            && !before.is_committed_despite_hold()
            && (must_wait || self.is_refetching(before, screening));
        // A hold keeps its place in the queue while one of its facts is fetched again.
        if ordered.is_queued {
            job.screening
                .queued_since
                .get_or_insert_with(Timestamp::now);
        } else if !is_deferred {
            job.screening.queued_since = None;
        }
        // Once no verdict can affect a packet any more, a fact that has failed is not fetched
        // again.
        let is_waiting = is_fetching
            || is_deferred
            || (!decision.complete
                && (job.settlement.state.is_open() || prepared.effect == VerdictEffect::Decide));
        job.screening.pending_since = is_waiting.then(|| {
            before
                .screening
                .pending_since
                .unwrap_or_else(Timestamp::now)
        });

        if prepared.effect == VerdictEffect::AddFindings {
            let last = prepared
                .subject
                .as_ref()
                .and_then(|subject| subject.last_decision.as_ref());
            return verdict::add_findings(
                job,
                facts,
                decision,
                last.map_or(&[], |last| &last.decision.findings),
            );
        }
        if is_deferred {
            return None;
        }
        let entry =
            verdict::apply_decision(job, facts, decision, purpose == ScreeningPurpose::Signing);
        screened.is_cleared =
            purpose == ScreeningPurpose::Signing && job.verdict() == Verdict::Pass;
        job.screening.cleared |= screened.is_cleared;
        // Most packets wait a moment for some fact, which is not worth a warning.
        let is_newly_stuck = job.verdict() == Verdict::Pending
            && !is_fetching
            && job.screening.reasons != before.screening.reasons;
        let is_news = job.verdict() != before.verdict() || is_newly_stuck;
        screened.is_worth_logging = is_news && purpose != ScreeningPurpose::Past;
        entry
    }

    /// Whether the job must keep its last decision for now, because a fact is being fetched again.
    fn is_refetching(&self, job: &Job, screening: &Screening) -> bool {
        screening.is_fetching()
            && verdict::is_interim(job, &screening.decision)
            && self.fetches.longest_wait(job.id, &screening.fact_requests) < self.pending_deadline
    }

    /// Sets when the job is next screened and settled.
    fn schedule(&self, screened: &mut ScreenedJob, before: &Job, purpose: ScreeningPurpose) {
        let is_fetching = screened
            .screening
            .as_ref()
            .is_some_and(Screening::is_fetching);
        let job = &mut screened.job;
        let has_changed = job.verdict() != before.verdict()
            || job.screening.decided_on != before.screening.decided_on;
        let keeps_timer = purpose == ScreeningPurpose::Sweep
            && !has_changed
            && job.screening.pending_since == before.screening.pending_since;
        if !keeps_timer {
            job.screening.due = self.next_screening(job);
        }
        // The record of a packet that stays pending is read too, since it may hold a release.
        let is_worth_reading = job.verdict() != Verdict::Pending || !is_fetching;
        if is_worth_reading
            && self.route.enforced_on().is_some()
            && purpose != ScreeningPurpose::Signing
            && (has_changed || purpose == ScreeningPurpose::NewOrChanged)
        {
            job.settlement.due = Due::Now;
        }
    }

    /// When to screen the job again. Time alone can bring a missing fact or lift a hold, and the
    /// longer that has not happened, the less often the job is screened.
    fn next_screening(&self, job: &Job) -> Due {
        let src = &self.route.src;
        let is_open = job.settlement.state.is_open();
        let is_waiting =
            job.screening.pending_since.is_some() || (job.verdict() == Verdict::Hold && is_open);
        let backoff = job
            .screening
            .pending_since
            .unwrap_or(job.settlement.since)
            .elapsed()
            .div_f32(4.0);
        // A later hold may overtake this one after `pending_deadline`, so this one must have several
        // chances within that time.
        let longest_rest = src
            .wait(LONGEST_REST)
            .min(self.pending_deadline.div_f32(4.0));
        let rest = is_waiting.then(|| backoff.min(longest_rest).max(src.polls(1)));
        // A look-up's answer is due for renewal halfway through its life, so this finds it due well
        // before it expires.
        let needs_answers = is_waiting || (job.verdict() == Verdict::Pass && is_open);
        let renewal = self
            .engine
            .lookups
            .max_age()
            .filter(|_| needs_answers)
            .map(|max_age| max_age.div_f32(4.0));
        rest.into_iter()
            .chain(renewal)
            .min()
            .map_or(Due::Never, |rest| Due::At(Timestamp::now().plus(rest)))
    }

    /// Logs a saved job's new verdict, wakes the settler, and starts fetching missing facts.
    /// Returns the packet if it is cleared.
    fn follow_up(&self, screened: ScreenedJob, subject: Option<Subject>) -> Option<ClearedPacket> {
        let ScreenedJob {
            job,
            screening,
            is_cleared,
            is_worth_logging,
        } = screened;
        if is_worth_logging {
            log::decided(self.route.chain_names(), &job);
        }
        if job.settlement.due == Due::Now {
            self.route.wake_settler.notify_one();
        }
        let screening = screening?;
        let awaits_reviewer =
            job.verdict().withholds() && job.settlement.record.status != RecordStatus::Released;
        // A new database screens every past delivery, and no transfer is waiting for those.
        let is_history = subject.as_ref().is_some_and(|subject| subject.is_committed);
        let priority = if awaits_reviewer || is_history {
            Priority::Background
        } else {
            Priority::Urgent
        };
        let route = Some((job.pathway().src, job.pathway().dst));
        self.fetches.start(
            job.id,
            screening.fact_requests,
            Requester { route, priority },
        );
        is_cleared.then_some(ClearedPacket {
            job,
            subject: subject?,
            answers: screening.facts.answers,
        })
    }
}
