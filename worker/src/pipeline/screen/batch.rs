//! Screening some jobs, and saving what comes of it. Nothing here waits for a chain or a look-up.

use super::{Screener, clearance::ClearedPacket};
use crate::{
    domain::{
        clock::Timestamp,
        job::{Due, Job, RecordStatus, verdict, verdict::VerdictEffect},
        policy::{Verdict, Window, ledger::Candidate},
        trail::TrailEntry,
    },
    lists::fetch::{Expired, Priority, Requester},
    pipeline::{Error, log},
    screening::{Deadline, Gathered, Round, Screening, Subject},
    store,
    store::{JobBatch, LedgerQuery},
};

/// Packets in one write to the store. Every other route waits for the store meanwhile.
const SAVED_AT_ONCE: usize = 100;
/// The longest that an undecided or held packet goes unscreened, in polls.
const LONGEST_REST: u32 = 300;

/// Why packets are being screened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ScreeningPurpose {
    /// They are new, their record has changed, or a fact has arrived.
    News,
    /// Time alone may have changed something.
    Timer,
    /// A list or a policy has changed. Most packets are not affected, and those are not written.
    Sweep,
    Signing,
}

/// A job with all that is read from the store for its screening.
struct Prepared {
    job: Job,
    effect: VerdictEffect,
    /// `None` if the job needs no screening.
    subject: Option<Subject>,
}

/// A job that has been screened, with what must follow once it is saved.
struct Screened {
    job: Job,
    screening: Option<Screening>,
    is_cleared: bool,
    is_news: bool,
}

impl Screener {
    /// Returns the packets that are cleared, if the occasion is their signing.
    pub(super) fn screen(
        &self,
        mut jobs: Vec<Job>,
        occasion: ScreeningPurpose,
    ) -> Result<Vec<ClearedPacket>, Error> {
        let store = &self.lane.store;
        let mut round = self.engine.round(if occasion == ScreeningPurpose::Sweep {
            Expired::Accept
        } else {
            Expired::Refuse
        });
        // A window must see the verdicts of the packets before it.
        jobs.sort_by_key(|job| job.position());

        let mut cleared = Vec::new();
        while !jobs.is_empty() {
            let part = jobs.drain(..jobs.len().min(SAVED_AT_ONCE));
            let prepared = part
                .map(|job| self.prepare(&mut round, job))
                .collect::<Result<Vec<_>, _>>()?;
            let gathered: Vec<_> = prepared
                .iter()
                .map(|prepared| {
                    prepared
                        .subject
                        .as_ref()
                        .map(|subject| round.gather(subject))
                })
                .collect();
            let outcomes = store.in_batch(|batch| {
                let each = prepared.iter().zip(gathered);
                each.map(|(prepared, gathered)| self.decide(batch, prepared, gathered, occasion))
                    .collect::<Result<Vec<_>, _>>()
            })?;

            let mut overtaken = Vec::new();
            for (prepared, outcome) in prepared.into_iter().zip(outcomes) {
                match outcome {
                    Some(screened) => cleared.extend(self.follow_up(screened, prepared.subject)),
                    None => overtaken.push(prepared.job.id),
                }
            }
            // On any other occasion a job that somebody else has just written is still due.
            if occasion == ScreeningPurpose::Sweep {
                store.screen_at_once(&overtaken)?;
            }
        }
        round.save_transactions(store)?;
        Ok(cleared)
    }

    fn prepare(&self, round: &mut Round<'_>, job: Job) -> Result<Prepared, store::Error> {
        let store = &self.lane.store;
        let effect = VerdictEffect::on(&job);
        if effect == VerdictEffect::None {
            return Ok(Prepared {
                job,
                effect,
                subject: None,
            });
        }
        let mut subject = round.subject_of_job(store, &job)?;
        subject.hold_lifting = verdict::hold_lifting(&job);
        if job.settlement.state.is_open()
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
        Ok(Prepared {
            job,
            effect,
            subject: Some(subject),
        })
    }

    /// Gives `None` if somebody else has written the job since it was read.
    fn decide(
        &self,
        batch: &JobBatch<'_>,
        prepared: &Prepared,
        gathered: Option<Gathered<'_>>,
        occasion: ScreeningPurpose,
    ) -> Result<Option<Screened>, store::Error> {
        let before = &prepared.job;
        let mut screened = Screened {
            job: before.clone(),
            screening: None,
            is_cleared: false,
            is_news: false,
        };
        let mut entry = None;
        match gathered {
            Some(mut gathered) => {
                if let Some(riders) = gathered.new_riders.take() {
                    screened.job.screening.riders = Some(riders);
                }
                let query = ledger_query(before);
                let screening =
                    gathered.decide(|window: &Window| batch.window_total(&query, window))?;
                entry = self.apply(&mut screened, prepared, &screening, occasion);
                screened.screening = Some(screening);
            }
            None => screened.job.screening.decided_on = before.settlement.record.revision,
        }
        self.schedule(&mut screened, before, occasion);

        if screened.job == *before && !screened.is_cleared {
            return Ok(Some(screened));
        }
        // The ledger learns from the parties whose room a packet uses, or reserves while it is pending.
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
        Ok(saved.map(|job| Screened { job, ..screened }))
    }

    fn apply(
        &self,
        screened: &mut Screened,
        prepared: &Prepared,
        screening: &Screening,
        occasion: ScreeningPurpose,
    ) -> Option<TrailEntry> {
        let Screening {
            facts, decision, ..
        } = screening;
        let before = &prepared.job;
        let job = &mut screened.job;
        let is_fetching = screening.is_fetching();
        let is_deferred = prepared.effect == VerdictEffect::Decide
            && !before.is_committed_despite_hold()
            && self.must_defer(before, screening, occasion);
        // A packet that is held for a reason which still stands is not going to take any room.
        let may_take_room =
            is_deferred && is_held(before) && decision.objections().next().is_none();
        self.lift_order.set_deferred(
            before.sent.source.position_of(&before.sent.packet),
            may_take_room,
        );
        // Once a packet is past any verdict, a fact that has failed is not tried again.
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
        let entry = verdict::decide(job, facts, decision, occasion == ScreeningPurpose::Signing);
        screened.is_cleared =
            occasion == ScreeningPurpose::Signing && job.verdict() == Verdict::Pass;
        job.screening.cleared |= screened.is_cleared;
        // Most packets wait a moment for some fact, which is not worth a warning.
        let is_newly_stuck = job.verdict() == Verdict::Pending
            && !is_fetching
            && job.screening.reasons != before.screening.reasons;
        screened.is_news = job.verdict() != before.verdict() || is_newly_stuck;
        entry
    }

    /// Whether the job must keep its last decision for now.
    fn must_defer(&self, job: &Job, screening: &Screening, occasion: ScreeningPurpose) -> bool {
        let is_refetching = screening.is_fetching()
            && verdict::is_interim(job, &screening.decision)
            && self.fetches.longest_wait(job.id, &screening.wants) < self.pending_deadline;
        is_refetching
            || (is_held(job)
                && screening.passes_by_the_ledger()
                && !self.may_lift(job, screening, occasion))
    }

    /// Whether it is a held packet's turn to take room under a cap.
    fn may_lift(&self, job: &Job, screening: &Screening, occasion: ScreeningPurpose) -> bool {
        // Until the source has been read up to its head, the ledger may lack packets that another worker has passed.
        let has_whole_ledger = self.lane.src.tip().is_some();
        let has_room_already = job.verdict() == Verdict::Pass
            && job.screening.decided_on == job.settlement.record.revision;
        let is_in_order = (occasion == ScreeningPurpose::Sweep
            || self.lift_order.is_swept(&screening.facts.policy))
            && !self
                .lift_order
                .has_earlier_deferred(job.position(), self.pending_deadline);
        has_whole_ledger && (has_room_already || is_in_order)
    }

    /// Sets when the job is next screened and settled.
    fn schedule(&self, screened: &mut Screened, before: &Job, occasion: ScreeningPurpose) {
        let is_fetching = screened
            .screening
            .as_ref()
            .is_some_and(Screening::is_fetching);
        let job = &mut screened.job;
        let has_changed = job.verdict() != before.verdict()
            || job.screening.decided_on != before.screening.decided_on;
        let keeps_timer = occasion == ScreeningPurpose::Sweep
            && !has_changed
            && job.screening.pending_since == before.screening.pending_since;
        if !keeps_timer {
            job.screening.due = self.next_screening(job);
        }
        // The record of a packet that stays pending is read too, since it may hold a release.
        let is_worth_reading = job.verdict() != Verdict::Pending || !is_fetching;
        if is_worth_reading
            && occasion != ScreeningPurpose::Signing
            && (has_changed || occasion == ScreeningPurpose::News)
        {
            job.settlement.due = Due::Now;
        }
    }

    /// Time alone can bring a missing fact or lift a hold. The longer that has not happened, the less often we look.
    fn next_screening(&self, job: &Job) -> Due {
        let src = &self.lane.src;
        let is_open = job.settlement.state.is_open();
        let is_waiting =
            job.screening.pending_since.is_some() || (job.verdict() == Verdict::Hold && is_open);
        let backoff = job
            .screening
            .pending_since
            .unwrap_or(job.settlement.since)
            .elapsed()
            .div_f32(4.0);
        let rest = is_waiting.then(|| backoff.clamp(src.polls(1), src.polls(LONGEST_REST)));
        // A look-up's answer is due for renewal halfway through its life, so this finds it due well before it expires.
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

    /// Reports a saved job's news and starts its fetches. Returns the packet if it is cleared.
    fn follow_up(&self, screened: Screened, subject: Option<Subject>) -> Option<ClearedPacket> {
        let Screened {
            job,
            screening,
            is_cleared,
            is_news,
        } = screened;
        if is_news {
            log::decided(self.lane.ends(), &job);
        }
        if job.settlement.due == Due::Now {
            self.lane.to_settle.notify_one();
        }
        let screening = screening?;
        let awaits_reviewer =
            job.verdict().withholds() && job.settlement.record.status != RecordStatus::Released;
        // A new database meets every past delivery, and no transfer waits for those.
        let is_history = subject.as_ref().is_some_and(|subject| subject.is_committed);
        let priority = if awaits_reviewer || is_history {
            Priority::Background
        } else {
            Priority::Urgent
        };
        let route = Some((self.lane.src.eid(), self.lane.dst.eid()));
        self.fetches
            .start(job.id, screening.wants, Requester { route, priority });
        is_cleared.then_some(ClearedPacket {
            job,
            subject: subject?,
            answers: screening.facts.answers,
        })
    }
}

fn is_held(job: &Job) -> bool {
    job.verdict() == Verdict::Hold || job.settlement.record.status == RecordStatus::Held
}

fn ledger_query(job: &Job) -> LedgerQuery {
    let position = job.position();
    let awaits_lifting = is_held(job) && job.settlement.record.status != RecordStatus::Released;
    let candidate = if awaits_lifting {
        Candidate::Held(position)
    } else {
        Candidate::Sent(position)
    };
    LedgerQuery {
        src: job.pathway().src,
        oapp: job.pathway().sender,
        candidate,
    }
}
