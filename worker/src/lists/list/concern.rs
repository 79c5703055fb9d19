//! What a person should look into about a list, even while the list still serves.

use std::time::SystemTime;

use serde::Serialize;

use super::List;
use crate::domain::{
    account::Account,
    clock::{Timestamp, format_duration},
};

/// One thing about a list that needs a person's attention.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Concern {
    pub kind: ConcernKind,
    /// A sentence about the list, which does not name the list.
    pub remark: String,
}

/// The kinds of [`Concern`]. None of them puts a list in doubt by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ConcernKind {
    /// Entries that the source has dropped stay listed until the operator accepts their removal.
    Shrunk,
    /// The primary source fails, and a fallback stands in.
    Fallback,
    /// The date that the document gives itself is older than `max_document_age`.
    OldDocument,
    /// The list names one of our OApps, or an OApp's token.
    OwnContract,
}

impl List {
    /// Everything about the list that needs a person's attention.
    pub fn concerns(&self, now: SystemTime) -> Vec<Concern> {
        let about_source = [
            (ConcernKind::Shrunk, self.shrink_remark()),
            (ConcernKind::Fallback, self.fallback_remark()),
            (ConcernKind::OldDocument, self.old_document_remark(now)),
        ];
        let about_source = about_source
            .into_iter()
            .filter_map(|(kind, remark)| remark.map(|remark| Concern { kind, remark }));
        let named = self
            .own_contracts
            .iter()
            .filter(|contract| self.hit(&Account::Evm(contract.address)).is_some())
            .map(|contract| Concern {
                kind: ConcernKind::OwnContract,
                remark: format!("it names {contract}, which is usually a mistake"),
            });
        about_source.chain(named).collect()
    }

    /// The day that the document gives as its own, as `YYYY-MM-DD`.
    pub(super) fn document_date(&self) -> Option<String> {
        let published = self.state.published?.to_string();
        Some(published.split_once('T')?.0.to_owned())
    }

    fn shrink_remark(&self) -> Option<String> {
        let kept = self.state.pending_removals;
        (kept > 0).then(|| {
            format!(
                "its source has dropped {kept} entries, which stay until `lists sync --accept-shrink`"
            )
        })
    }

    fn fallback_remark(&self) -> Option<String> {
        let fallback = self.state.fallback.as_ref()?;
        let last_success = match fallback.primary_confirmed {
            Some(moment) => format!("last answered at {moment}"),
            None => "is not known to have answered".to_owned(),
        };
        let cause = fallback.cause.as_ref().map(|cause| format!(": {cause}"));
        Some(format!(
            "a fallback stands in until {} at the latest; the primary source {last_success}{}",
            fallback.deadline(),
            cause.unwrap_or_default()
        ))
    }

    fn old_document_remark(&self, now: SystemTime) -> Option<String> {
        let limit = self.state.max_document_age?;
        let is_old = self.state.published?.plus(limit) < Timestamp::from(now);
        let date = self.document_date().filter(|_| is_old)?;
        Some(format!(
            "its document is dated {date}, which is past its max_document_age of {}; the publisher may have stopped updating it",
            format_duration(limit)
        ))
    }
}
