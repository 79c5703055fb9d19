//! How much of each chain's transfers the index has read, and whether that answers a question.

use std::time::{Duration, Instant};

use alloy::primitives::B256;
use hashlink::LruCache;

use crate::{
    chain,
    domain::policy::FactValue,
    store::{Checkpoint, Span},
};

/// How many blocks are remembered as being on the fork that the index follows.
const KNOWN_BLOCKS: usize = 8192;

/// What the index holds of one token on one chain.
pub(super) struct Coverage {
    pub chain_name: String,
    pub span: Span,
    /// When the last round that reached the chain's head began.
    pub current_at: Option<Instant>,
    /// Why the last round failed, if it did.
    pub failure: Option<Failure>,
    /// Why older blocks cannot be read, if the last attempt failed.
    pub history_failure: Option<Failure>,
    /// The blocks that are known to be on the fork that the index follows, and the proposed
    /// transfers for which it has reached the head. A proposal has the block that was the head.
    known: LruCache<B256, Option<Checkpoint>>,
}

/// Why a follower cannot go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Failure {
    /// The token has no transfers that could be followed.
    #[error("{0}")]
    Unusable(&'static str),
    #[error("{0}")]
    Disputed(String),
    #[error("{0}")]
    Other(String),
}

/// Why the index cannot answer a question now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum NotReady {
    /// The answer is moments away.
    Soon,
    /// The index is reading history, which can take long.
    Reading {
        chain_name: String,
    },
    Failed(Failure),
}

impl From<chain::Error> for Failure {
    fn from(error: chain::Error) -> Self {
        if error.is_disagreement() {
            Self::Disputed(error.to_string())
        } else {
            Self::Other(error.to_string())
        }
    }
}

impl From<crate::store::Error> for Failure {
    fn from(error: crate::store::Error) -> Self {
        use crate::store::Problem;

        // The file's path stays out, since a reason is shown to whoever can use the API.
        let problem = match error.problem {
            Problem::InUse => "another process is using it".to_owned(),
            Problem::Corrupt(_) | Problem::Foreign => {
                "its file is damaged; stop the worker and delete the `.transfers` file beside the \
                 database"
                    .to_owned()
            }
            other => other.to_string(),
        };
        Self::Other(format!("the index of transfers: {problem}"))
    }
}

impl From<NotReady> for FactValue {
    fn from(not_ready: NotReady) -> Self {
        match not_ready {
            NotReady::Soon => Self::Awaited("the index of transfers is catching up".to_owned()),
            NotReady::Reading { chain_name } => Self::Awaited(format!(
                "the index of transfers does not cover the window on {chain_name} yet"
            )),
            NotReady::Failed(Failure::Unusable(cause)) => Self::Unusable(cause.to_owned()),
            NotReady::Failed(Failure::Disputed(cause)) => Self::Disputed(cause),
            NotReady::Failed(Failure::Other(cause)) => Self::Unavailable(cause),
        }
    }
}

impl Coverage {
    pub fn new(chain_name: String) -> Self {
        Self {
            chain_name,
            span: Span::default(),
            current_at: None,
            failure: None,
            history_failure: None,
            known: LruCache::new(KNOWN_BLOCKS),
        }
    }

    /// Notes that a block is on the index's fork, or that the index has reached the head for a
    /// proposed transfer.
    pub fn confirm(&mut self, id: B256, head: Option<Checkpoint>) {
        self.known.insert(id, head);
    }

    /// What [`Self::confirm`] was given for this block or proposal.
    pub fn confirmation(&self, id: B256) -> Option<Option<Checkpoint>> {
        self.known.peek(&id).copied()
    }

    /// Forgets all that a reorg may have made untrue.
    pub fn forget_fork(&mut self) {
        self.known.clear();
        self.current_at = None;
        self.span.last = None;
    }

    /// Whether the token has no transfers to follow on this chain.
    pub fn is_unusable(&self) -> bool {
        matches!(self.failure, Some(Failure::Unusable(_)))
    }

    /// Whether the follower has yet to find out what the store has.
    fn is_starting(&self) -> bool {
        self.span == Span::default()
    }

    /// Checks that the index reaches back to the time `since`. `will_extend` says whether the
    /// followers have been asked for that history.
    pub fn check_history(&self, since: u64, will_extend: bool) -> Result<(), NotReady> {
        if self.span.since.is_some_and(|covered| covered <= since) {
            return Ok(());
        }
        let chain_name = self.chain_name.clone();
        Err(
            match self.failure.clone().or(self.history_failure.clone()) {
                Some(failure) => NotReady::Failed(failure),
                None if self.is_starting() => NotReady::Soon,
                None if will_extend || self.span.since.is_none() => {
                    NotReady::Reading { chain_name }
                }
                None => NotReady::Failed(Failure::Other(format!(
                    "the index of transfers does not reach back to the packet's window on {chain_name}"
                ))),
            },
        )
    }

    /// Checks that a chain other than the packet's lags by at most `max_age`. `sent` is the packet's
    /// time.
    pub fn check_age(&self, sent: u64, max_age: Duration) -> Result<(), NotReady> {
        let is_recent = self.current_at.is_some_and(|at| at.elapsed() <= max_age);
        // A stored index may be on a fork that has gone since, until its first round has ended.
        let is_verified = self.current_at.is_some() || self.failure.is_some();
        let reaches_packet = self
            .span
            .last
            .is_some_and(|last| last.time.saturating_add(max_age.as_secs()) >= sent);
        if is_recent || (reaches_packet && is_verified) {
            return Ok(());
        }
        let chain_name = self.chain_name.clone();
        Err(match &self.failure {
            None => NotReady::Reading { chain_name },
            Some(Failure::Other(cause)) => NotReady::Failed(Failure::Other(format!(
                "the index of transfers on {chain_name} lags by over `max_age`: {cause}"
            ))),
            Some(failure) => NotReady::Failed(failure.clone()),
        })
    }

    /// Why a block of this chain is not in the index yet.
    pub fn why_behind(&self) -> NotReady {
        match (&self.failure, self.span.since) {
            (Some(failure), _) => NotReady::Failed(failure.clone()),
            (None, Some(_)) => NotReady::Soon,
            (None, None) if self.is_starting() => NotReady::Soon,
            (None, None) => NotReady::Reading {
                chain_name: self.chain_name.clone(),
            },
        }
    }
}
