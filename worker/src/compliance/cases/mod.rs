//! Cases: the withheld packets, grouped by party and cause.

pub use crate::domain::case::{CaseId, Cause};
use crate::{
    domain::{job::Job, trail::RecordedDecision},
    store,
    store::Store,
};

/// Every packet that was ever withheld under a case, with the last decision that withheld it.
pub fn packets_of(
    store: &Store,
    case: CaseId,
) -> Result<Vec<(Job, RecordedDecision)>, store::Error> {
    let mut found = Vec::new();
    for job in store.jobs_ever_withheld()? {
        if let Some(decision) = store.last_withholding(&job)?
            && Cause::of(&decision).is_some_and(|cause| cause.id() == case)
        {
            found.push((job, decision));
        }
    }
    Ok(found)
}
