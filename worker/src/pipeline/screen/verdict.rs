//! Pure: putting a decision on its job.

use alloy::primitives::{B256, keccak256};

use crate::{
    clock::Moment,
    policy::{Decision, Facts, Finding, FindingKind, Verdict},
    screening::HoldLifting,
    store::{Entry, Job, Status},
};

/// What another screening may do to a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// The verdict may change.
    Decide,
    /// The verdict is final, but it was reached before every fact had come. A late fact may add a finding, so that the
    /// trail has every flag, and a reviewer sees every violation.
    AddFindings,
    None,
}

impl Effect {
    /// Only a reviewer lifts a veto, and a commit puts a packet beyond any verdict but a hold that may be outdated.
    pub fn on(job: &Job) -> Self {
        let has_new_record = job.record.revision != job.decided_on;
        let is_released = has_new_record && job.record.status == Status::Released;
        let veto_stands = job.verdict == Verdict::Veto && (!has_new_record || job.record.status == Status::Vetoed);
        let is_undecided = job.verdict == Verdict::Pending || job.is_committed_despite_hold();
        if is_undecided || is_released || (job.state.is_open() && !veto_stands) {
            Self::Decide
        } else if job.pending_since.is_some() {
            Self::AddFindings
        } else {
            Self::None
        }
    }
}

pub fn hold_lifting(job: &Job) -> HoldLifting {
    if job.held_here { HoldLifting::Freely } else { HoldLifting::AfterNewerLists }
}

/// Whether a decision says less than the job's last one, only because a fact is being fetched again.
///
/// Recording it would turn a pass into `pending` and back at each restart or slow renewal, which restarts a standby's
/// clock, and would take reasons away from a hold while its reviewer reads them.
pub fn is_interim(job: &Job, decision: &Decision) -> bool {
    match job.verdict {
        _ if decision.complete => false,
        Verdict::Pending => false,
        Verdict::Pass => decision.objections().next().is_none(),
        Verdict::Hold | Verdict::Veto => decision.verdict != Verdict::Veto,
    }
}

/// Makes a decision the job's own, and returns its entry if the trail needs one.
///
/// The trail gets an entry for a new verdict, and for new grounds of the same verdict. A pass also gets one for the
/// list versions and look-up answers that its signature will rest on, if it is about `to_sign`.
pub fn decide(job: &mut Job, facts: &Facts, decision: &Decision, to_sign: bool) -> Option<Entry> {
    let is_new = decision.verdict != job.verdict;
    let has_new_basis = job.basis != Some(basis(facts, decision));
    let needs_entry = match decision.verdict {
        Verdict::Pending => false,
        _ if is_new => true,
        // A pass has one reason for each of its findings.
        Verdict::Pass => has_new_basis && (to_sign || decision.reasons.len() != job.reasons.len()),
        Verdict::Hold | Verdict::Veto => has_new_basis,
    };
    let entry = needs_entry.then(|| record(job, facts, decision));
    if decision.verdict == Verdict::Pending && job.reasons != decision.reasons {
        job.reasons.clone_from(&decision.reasons);
        // The ledger learns from these whose room the packet reserves.
        job.gist.parties = facts.parties.iter().map(|screened| screened.party.clone()).collect();
    }
    if is_new {
        job.since = Moment::now();
        job.tries = 0;
    }
    job.verdict = decision.verdict;
    job.held_here |= decision.objections().next().is_some();
    job.decided_on = job.record.revision;
    entry
}

/// Records a later decision about a job whose verdict is final, if it agrees and has a finding that is not `known`.
///
/// A decision that has every fact also replaces one that found a fact missing. The reviewer would otherwise be shown,
/// and would waive, a finding that is no longer true.
pub fn add_findings(job: &mut Job, facts: &Facts, decision: &Decision, known: &[Finding]) -> Option<Entry> {
    job.decided_on = job.record.revision;
    let says_more = decision.findings.iter().any(|finding| known.iter().all(|old| old.id != finding.id));
    let lacked_facts = known.iter().any(|old| matches!(old.kind, Some(FindingKind::Unavailable | FindingKind::Doubt)));
    let fills_in = lacked_facts && decision.complete && job.verdict.withholds();
    (decision.verdict == job.verdict && (says_more || fills_in)).then(|| record(job, facts, decision))
}

fn record(job: &mut Job, facts: &Facts, decision: &Decision) -> Entry {
    let entry = Entry::decision(job, facts, decision);
    job.evidence = Some(entry.evidence());
    job.basis = Some(basis(facts, decision));
    job.reasons.clone_from(&decision.reasons);
    job.gist.kind = facts.kind;
    job.gist.amount = facts.amount;
    job.gist.parties = facts.parties.iter().map(|screened| screened.party.clone()).collect();
    entry
}

/// A hash of what makes two decisions differ enough for the trail to hold both.
///
/// A withheld packet's reasons must describe the policies in force, so their version counts. The lists' versions count
/// only for a pass, or a list that changes often would add an entry for every held packet each time.
fn basis(facts: &Facts, decision: &Decision) -> B256 {
    let findings: Vec<_> = decision.findings.iter().map(|it| (it.id, it.action, it.waived, it.shadow)).collect();
    let answers: Vec<_> = facts.parties.iter().flat_map(|screened| &screened.lookups).collect();
    let versions = (decision.verdict == Verdict::Pass).then_some((&facts.lists, answers));
    keccak256(serde_json::json!([decision.verdict, findings, decision.remarks(), facts.policy, versions]).to_string())
}
