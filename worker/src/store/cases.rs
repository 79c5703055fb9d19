//! The packets that cases are made of, and the actions that reviewers have signed about them.

use serde::Serialize;
use serde_json::json;

use super::{Error, Store, columns::Sql, jobs, trail};
use crate::domain::{
    case::{CaseId, SignedAction},
    job::Job,
    trail::TrailEntry,
};

const ACTIONS: &str = "SELECT entry -> '$.case' FROM trail
    WHERE kind = 'case' AND entry ->> '$.case.id' = ? ORDER BY seq";

/// The body of a trail entry about a case.
#[derive(Serialize)]
struct CaseEntry<'a> {
    #[serde(flatten)]
    action: &'a SignedAction,
    approvals_required: u8,
}

impl Store {
    /// The packets that await a reviewer, or would under an observer, in the order of their ids.
    pub fn withheld_jobs(&self) -> Result<Vec<Job>, Error> {
        let rest = "INDEXED BY jobs_withheld WHERE verdict IN ('hold', 'veto') AND NOT orphaned
            AND (state = 'observed' OR (state = 'withheld' AND record ->> '$.status' IN ('held', 'vetoed')))";
        let mut jobs = self.read(|db| jobs::select(db, rest, []))?;
        jobs.sort_unstable_by_key(|job| job.id);
        Ok(jobs)
    }

    /// The packets that are held or vetoed, or once were, in the order of their ids.
    pub fn jobs_ever_withheld(&self) -> Result<Vec<Job>, Error> {
        let rest =
            "WHERE (verdict IN ('hold', 'veto') OR held_here OR record ->> '$.revision' > 0) AND NOT orphaned
            ORDER BY id";
        self.read(|db| jobs::select(db, rest, []))
    }

    /// What reviewers have signed about a case, the oldest first.
    pub fn case_actions(&self, case: CaseId) -> Result<Vec<SignedAction>, Error> {
        self.read(|db| Ok(db.all(ACTIONS, [case.to_string()], |row| row.json())?))
    }

    /// Appends an action to the trail, with the number of reviewers that a confirmation takes now.
    /// The same action is kept once, however often it is sent.
    pub fn record_case_action(
        &self,
        action: &SignedAction,
        approvals_required: u8,
    ) -> Result<(), Error> {
        self.write_durably(|db| {
            let known: Vec<SignedAction> =
                db.all(ACTIONS, [action.case.to_string()], |row| row.json())?;
            let message = action.message();
            if known.iter().all(|other| other.message() != message) {
                let entry = CaseEntry {
                    action,
                    approvals_required,
                };
                trail::append(db, &TrailEntry::new("case", None, json!(entry)))?;
            }
            Ok(())
        })
    }
}
