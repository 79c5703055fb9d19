//! Why a release or a rejection is not made.

use alloy::primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use crate::{
    chain,
    chain::rpc,
    config::KnownChain,
    domain::packet::{Eid, Guid},
    store,
};

/// Why a release or a rejection could not be prepared.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the worker has seen no packet {0}; `packets` lists those that it has seen")]
    Unknown(Guid),
    #[error(
        "the config has no [chains.NAME] table, or the deployment no DVN, for the packet's chain, {}; add it",
        KnownChain::name_of(*.0)
    )]
    Unconfigured(Eid),
    #[error(
        "{chain}: {account:#x} is not a reviewer of the DVN; use an account that `reviewers` names in the deployment file"
    )]
    NotReviewer { chain: String, account: Address },
    /// What a worker's API prepared does not hold up on the reviewer's machine.
    #[error(
        "nothing was signed, because the worker's answer about packet {guid} cannot be trusted: {problem}; check --api, and compare this machine's config with the worker's"
    )]
    Unverified { guid: Guid, problem: &'static str },
    #[error(transparent)]
    Refused(#[from] FailedCheck),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Chain(#[from] chain::Error),
    #[error(transparent)]
    Provider(#[from] rpc::Error),
}

/// A check that forbids the release or the rejection that a reviewer asked for.
#[derive(Debug, thiserror::Error)]
pub enum FailedCheck {
    #[error(
        "only a withheld packet can be reviewed, and this one {0}; `cases` lists those that can"
    )]
    NotWithheld(&'static str),
    #[error(
        "this database is an observer's, which withholds nothing, so there is nothing to release or reject; use the enforcing worker's config or --api"
    )]
    Observed,
    #[error(
        "the worker has not screened this packet yet, so there is nothing to waive; try again once it has"
    )]
    Unscreened,
    #[error(
        "an older release made this decision, and may have left violations out; start `run` of this release first"
    )]
    OlderWorker,
    /// The reviewer named a decision hash that the trail does not have for this packet.
    #[error(
        "the worker has made no decision {0} about this packet; `packets GUID` shows the latest"
    )]
    UnknownDecision(B256),
    /// The worker's latest decision has findings, with these reasons, that the reviewer has not
    /// seen.
    #[error("the worker has found more since that decision: {}; read the packet again", .0.join("; "))]
    Outdated(Vec<String>),
    #[error("a party is still listed: {}; --force releases it all the same", .0.join("; "))]
    Listed(Vec<String>),
    /// A list or a look-up is in doubt, so a listing could be missed.
    #[error("it cannot be told whether a party is listed: {}; --force releases it all the same", .0.join("; "))]
    Doubted(Vec<String>),
    #[error(
        "a reorg dropped the block that sent it, and its nonce may come to carry another packet; decide it only if its transaction is mined again"
    )]
    Dropped,
    #[error("its block {block} on {chain} is not final yet, since the final block, {settled}, is {} short of it; try again later", .block.saturating_sub(*.settled))]
    NotFinal {
        chain: String,
        block: u64,
        settled: u64,
    },
    #[error(
        "it overrides a live listing, so give the authority for that, such as a licence number"
    )]
    NoAuthority,
    #[error("you have approved this already; ask a different reviewer for the second approval")]
    OwnApproval,
    #[error(
        "the deployment file requires two reviewers, and the review desk on {0} does not yet; run `wire`"
    )]
    RuleNotWired(String),
    #[error("two reviewers are required, so nobody may call the DVN directly; use /v1/reviews")]
    NotDirect,
    #[error(
        "this machine cannot check one of the findings that would be waived; --force releases it all the same"
    )]
    Uncheckable,
}

/// A packet that is left out of a review, and why.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refusal {
    pub guid: Guid,
    pub error: String,
    /// Whether the packet would be released with `force`.
    pub needs_force: bool,
}

impl Refusal {
    pub fn new(guid: Guid, check: &FailedCheck) -> Self {
        Self {
            guid,
            error: check.to_string(),
            needs_force: matches!(
                check,
                FailedCheck::Listed(_) | FailedCheck::Doubted(_) | FailedCheck::Uncheckable
            ),
        }
    }
}
