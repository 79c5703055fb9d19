//! Applying a screening decision to a job, and deciding whether the trail needs an entry for it.

use alloy::primitives::{B256, keccak256};

use super::{DecisionRef, Job, PacketState, RecordStatus, RecordedVerdict};
use crate::domain::{
    policy::{Decision, Facts, Finding, FindingKind, Precedent, Verdict},
    trail::TrailEntry,
};

/// What another screening may do to a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VerdictEffect {
    /// The verdict may change.
    Decide,
    /// The verdict is final, but it was reached before every fact had come. A late fact may add a
    /// finding, so that the trail has every flag, and a reviewer sees every violation.
    AddFindings,
    /// The verdict is final, and another screening would change nothing.
    None,
}

impl VerdictEffect {
    /// Returns what another screening may do to this job.
    ///
    /// Only a reviewer lifts a veto. A commit makes the verdict final, unless the verdict is
    /// pending or is a hold that may be outdated. An observed packet keeps the first verdict that
    /// no missing fact could change.
    pub fn on(job: &Job) -> Self {
        let has_new_record = job.settlement.record.revision != job.screening.decided_on;
        let is_released = has_new_record && job.settlement.record.status == RecordStatus::Released;
        let veto_stands = job.verdict() == Verdict::Veto
            && (!has_new_record || job.settlement.record.status == RecordStatus::Vetoed);
        let is_unfinished_observation = job.settlement.state == PacketState::Observed
            && job.verdict() == Verdict::Hold
            && job.screening.pending_since.is_some();
        let is_undecided = job.verdict() == Verdict::Pending
            || job.is_committed_despite_hold()
            || is_unfinished_observation;
        if is_undecided || is_released || (job.settlement.state.is_open() && !veto_stands) {
            Self::Decide
        } else if job.screening.pending_since.is_some() {
            Self::AddFindings
        } else {
            Self::None
        }
    }
}

/// Returns when this worker may lift a hold on the job's packet.
pub fn hold_lifting(job: &Job) -> HoldLifting {
    if job.screening.held_here {
        HoldLifting::Freely
    } else {
        HoldLifting::AfterNewerLists
    }
}

/// Whether a decision says less than the job's last one, only because a fact is being fetched
/// again.
///
/// Recording it would turn a pass into `pending` and back at each restart or slow renewal, which
/// restarts a standby's clock, and would take reasons away from a hold while its reviewer reads
/// them.
pub fn is_interim(job: &Job, decision: &Decision) -> bool {
    match job.verdict() {
        _ if decision.complete => false,
        Verdict::Pending => false,
        Verdict::Pass => decision.objections().next().is_none(),
        Verdict::Hold | Verdict::Veto => decision.verdict != Verdict::Veto,
    }
}

/// Applies a decision to a job, and returns the decision's entry if the trail needs one.
///
/// The trail gets an entry for a new verdict, and for the same verdict on a new basis. If the
/// worker is about `to_sign`, a pass also gets an entry for the list versions and look-up answers
/// that the signature will rest on.
pub fn apply_decision(
    job: &mut Job,
    facts: &Facts,
    decision: &Decision,
    to_sign: bool,
) -> Option<TrailEntry> {
    let is_new = decision.verdict != job.verdict();
    let earlier = job.screening.verdict.decision();
    let has_new_basis = earlier.is_none_or(|earlier| earlier.basis != basis(facts, decision));
    let needs_entry = match decision.verdict {
        Verdict::Pending => false,
        _ if is_new => true,
        // A pass has one reason for each of its findings.
        Verdict::Pass => {
            has_new_basis && (to_sign || decision.reasons.len() != job.screening.reasons.len())
        }
        Verdict::Hold | Verdict::Veto => has_new_basis,
    };
    let entry = needs_entry.then(|| record(job, facts, decision));
    if decision.verdict == Verdict::Pending {
        job.screening.verdict = RecordedVerdict::Pending { earlier };
        job.screening.reasons.clone_from(&decision.reasons);
    }
    if is_new {
        job.settlement.restart();
    }
    job.screening.held_here |= decision.objections().next().is_some();
    job.screening.decided_on = job.settlement.record.revision;
    entry
}

/// Records a later decision about a job whose verdict is final, if it agrees and has a finding that
/// is not `known`.
///
/// A decision that has every fact also replaces one that found a fact missing. The reviewer would
/// otherwise be shown, and would waive, a finding that is no longer true.
pub fn add_findings(
    job: &mut Job,
    facts: &Facts,
    decision: &Decision,
    known: &[Finding],
) -> Option<TrailEntry> {
    job.screening.decided_on = job.settlement.record.revision;
    let says_more = decision
        .findings
        .iter()
        .any(|finding| known.iter().all(|old| old.id != finding.id));
    let lacked_facts = known.iter().any(|old| {
        matches!(
            old.kind,
            Some(FindingKind::Unavailable | FindingKind::Doubt)
        )
    });
    let fills_in = lacked_facts && decision.complete && job.verdict().withholds();
    (decision.verdict == job.verdict() && (says_more || fills_in))
        .then(|| record(job, facts, decision))
}

/// Creates the trail entry for a decision, and makes the job's verdict refer to that entry.
fn record(job: &mut Job, facts: &Facts, decision: &Decision) -> TrailEntry {
    let entry = TrailEntry::decision(job, facts, decision);
    let recorded = DecisionRef {
        evidence: entry.evidence(),
        basis: basis(facts, decision),
    };
    job.screening.verdict = match decision.verdict {
        Verdict::Pending => RecordedVerdict::Pending {
            earlier: Some(recorded),
        },
        Verdict::Pass => RecordedVerdict::Pass(recorded),
        Verdict::Hold => RecordedVerdict::Hold(recorded),
        Verdict::Veto => RecordedVerdict::Veto(recorded),
    };
    job.screening.reasons.clone_from(&decision.reasons);
    job.screening.summary.kind = facts.kind;
    job.screening.summary.amount = facts.amount;
    entry
}

/// A hash of what makes two decisions differ enough for the trail to hold both.
///
/// A withheld packet's reasons must describe the policies in force, so their version counts. The
/// lists' versions count only for a pass, or a list that changes often would add an entry for every
/// held packet each time.
fn basis(facts: &Facts, decision: &Decision) -> B256 {
    let findings: Vec<_> = decision
        .findings
        .iter()
        .map(|finding| (finding.id, finding.action, finding.waived, finding.shadow))
        .collect();
    let answers: Vec<_> = facts
        .parties
        .iter()
        .flat_map(|screened| &screened.lookups)
        .collect();
    let versions = (decision.verdict == Verdict::Pass).then_some((&facts.lists, answers));
    let mut text = serde_json::json!([
        decision.verdict,
        findings,
        decision.remarks(),
        facts.policy_set_version,
        versions
    ])
    .to_string();
    // Without exemptions the hash is that of earlier releases, whose stored decisions so stay current.
    if !facts.exemptions.is_empty() {
        text.push_str(&serde_json::json!(facts.exemptions).to_string());
    }
    keccak256(text)
}

/// When clean facts may lift a hold that is on chain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HoldLifting {
    /// The caller only reports, and lifts nothing.
    #[default]
    Never,
    /// The hold may be another worker's, and rest on a listing that this one has not seen. It lifts
    /// only if every list and look-up has been confirmed since the hold, and a list or a policy has
    /// changed since.
    AfterNewerLists,
    /// This worker has itself found a reason for the hold, and so can tell when that reason has
    /// gone.
    Freely,
}

impl HoldLifting {
    /// Returns how the status of the DVN's record constrains the verdict. `has_seen_more` says
    /// whether this worker's lists are newer than the record.
    pub fn precedent(
        self,
        status: RecordStatus,
        has_seen_more: impl FnOnce() -> bool,
    ) -> Precedent {
        use RecordStatus::{Held, Lifted, None, Rejected, Released, Vetoed};

        match (status, self) {
            (Vetoed | Rejected, _) => Precedent::Veto,
            (None | Lifted | Released, _) => Precedent::None,
            (Held, Self::Never) => Precedent::StandingHold,
            (Held, Self::Freely) => Precedent::Hold,
            (Held, Self::AfterNewerLists) if has_seen_more() => Precedent::Hold,
            (Held, Self::AfterNewerLists) => Precedent::NewerHold,
        }
    }
}
