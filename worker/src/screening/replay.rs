//! Decides past packets again under other policies, for `policy replay`. Nothing here decides a
//! real packet.

use serde::Serialize;

use super::{EarlierFacts, Engine, Ledger};
use crate::{
    domain::{
        job::{DvnRecord, Job},
        packet::{Eid, Guid},
        policy::{Precedent, Verdict, ledger::Candidate},
        trail::RecordedDecision,
    },
    store,
    store::Store,
};

/// A verdict that other policies would change.
#[derive(Serialize)]
pub struct VerdictChange {
    pub guid: Guid,
    pub nonce: u64,
    pub src_eid: Eid,
    pub dst_eid: Eid,
    /// The verdict under the old policies.
    pub was: Verdict,
    /// The verdict under the new policies.
    pub verdict: Verdict,
    pub reasons: Vec<String>,
}

/// Decides a packet again from the facts of its last decision. Gives `None` if the verdict is the
/// same, or if the packet has no decision.
///
/// This writes to the ledger, so `copy` must be a copy of the worker's database whose ledger has
/// been cleared, and the packets must come in chain order.
pub async fn replay(
    engine: &Engine,
    copy: &Store,
    job: &Job,
) -> Result<Option<VerdictChange>, store::Error> {
    let Some(RecordedDecision {
        facts,
        decision: earlier,
        ..
    }) = copy.last_decision(job)?
    else {
        return Ok(None);
    };
    // A hold or veto that was only on chain followed from the old policies, so it is left out on
    // both sides.
    let rested_on_record =
        facts.precedent != Precedent::None && earlier.objections().next().is_none();
    let was = if rested_on_record {
        Verdict::Pass
    } else {
        earlier.verdict
    };

    let mut subject = engine.subject_of_job(copy, job)?;
    subject.record = DvnRecord {
        waived: facts.waived.clone(),
        ..DvnRecord::default()
    };
    subject.earlier = Some(EarlierFacts {
        facts,
        keep_hits: true,
    });
    let ledger = Ledger {
        store: copy,
        candidate: Candidate::Sent(job.position()),
    };
    let decision = engine.screen(&subject, Some(ledger)).await?.decision;
    if decision.verdict == Verdict::Pass {
        copy.count_as_passed(job)?;
    }

    let change = VerdictChange {
        guid: subject.guid,
        nonce: job.nonce(),
        src_eid: subject.src,
        dst_eid: subject.dst,
        was,
        verdict: decision.verdict,
        reasons: decision.reasons,
    };
    Ok((change.verdict != was).then_some(change))
}
