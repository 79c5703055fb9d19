//! `release` and `reject`: send a reviewer's decision about a withheld packet to the DVN.

use std::{fmt, sync::Arc};

use alloy::primitives::B256;
use serde::Serialize;

use super::{BadInput, Database, Exit, Global, engine, engine::NetworkAccess, lists::Selection};
use crate::{
    chain::{
        Client, Signer,
        bindings::{ComplianceDVN, role},
    },
    compliance::review::{Error, FailedCheck, ReleaseRequest, ReviewCase, ReviewReason},
    config::SignerRole,
    domain::{job::RecordStatus, packet::Guid, policy::Finding, text::Printable},
    store::Store,
};

#[derive(clap::Args)]
pub struct Args {
    /// The packet, as `packets` shows it
    guid: Guid,
    /// Your reason, which goes on chain, where anyone can read it
    #[arg(long, value_name = "TEXT")]
    reason: ReviewReason,
}

#[derive(clap::Args)]
pub struct ReleaseArgs {
    #[command(flatten)]
    review: Args,
    /// Release the packet even though a party is still listed or denied, or a list is in doubt
    #[arg(long)]
    force: bool,
    /// The decision that you have read, as `packets` shows it; fails if more has been found since
    /// [default: the latest]
    #[arg(long, value_name = "HASH")]
    decision: Option<B256>,
}

/// What the reviewer has decided. The fields of `Release` are the flags `--force` and `--decision`.
enum ReviewDecision {
    Release { force: bool, decision: Option<B256> },
    Reject,
}

pub async fn release(args: ReleaseArgs, global: &Global) -> anyhow::Result<Exit> {
    let release = ReviewDecision::Release {
        force: args.force,
        decision: args.decision,
    };
    send_decision(args.review, release, global).await
}

pub async fn reject(args: Args, global: &Global) -> anyhow::Result<Exit> {
    send_decision(args, ReviewDecision::Reject, global).await
}

/// Checks that the decision is allowed, and sends it to the destination's DVN with the reviewer's
/// key.
async fn send_decision(
    Args { guid, reason }: Args,
    review: ReviewDecision,
    global: &Global,
) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let deployment = Arc::new(config.deployment()?);
    let networks = config.networks(&deployment)?;
    let store = Store::open_read_only(&Database::default().path(&config));
    // Whoever only observes has no reviewer's key, and should not be sent to look for one.
    if let Ok(store) = &store
        && store.is_observation()?
    {
        return fail(FailedCheck::Observed.into());
    }
    let reviewer = Signer::open(&config, SignerRole::Reviewer)?;
    let store = store?;
    let case = match ReviewCase::open(&store, &networks, guid).await {
        Ok(case) => case,
        Err(error) => return fail(error),
    };
    let (status, prepared) = match review {
        ReviewDecision::Release { force, decision } => {
            let engine = engine::open(
                &config,
                &config,
                deployment,
                &Selection::default(),
                NetworkAccess::Online(&networks),
            )
            .await?;
            let request = ReleaseRequest {
                reason: &reason,
                force,
                decision,
            };
            (RecordStatus::Released, case.release(request, &engine).await)
        }
        ReviewDecision::Reject => (RecordStatus::Rejected, case.reject(&reason).await),
    };
    let prepared = match prepared {
        Ok(prepared) => prepared,
        Err(error) => return fail(error),
    };

    let client = Client::connect(case.destination.clone(), reviewer).await?;
    let chain = &case.destination.chain.name;
    let account = client.account();
    let account_role = client
        .read(prepared.to, &ComplianceDVN::roleOfCall { account })
        .await?;
    if account_role != role::REVIEWER {
        let problem =
            format!("{chain}: {account:#x} is not a reviewer of the DVN; check [signers.reviewer]");
        return Err(BadInput(problem).into());
    }
    prepared
        .warnings
        .iter()
        .for_each(|warning| tracing::warn!("{}", Printable(warning)));
    let tx_hash = client.transact(prepared.call()).await?.transaction_hash;
    let mut output = global.output();
    output.row(&Row {
        guid,
        status,
        tx_hash,
        reason,
        waived: prepared.waived,
        findings: prepared.findings,
    })?;
    output.flush()?;
    Ok(Exit::Done)
}

/// Gives a review error its exit code: a refusal is a failed check, and an unknown packet or chain
/// is bad input.
fn fail(error: Error) -> anyhow::Result<Exit> {
    match error {
        Error::Refused(refusal) => {
            eprintln!("error: {}", Printable(refusal));
            Ok(Exit::Blocked)
        }
        Error::Unknown(_) | Error::Unconfigured(_) => Err(BadInput(error.to_string()).into()),
        Error::Store(_) | Error::Chain(_) | Error::Provider(_) => Err(error.into()),
    }
}

/// A decision that has been mined, with the findings that a release waives.
#[derive(Serialize)]
struct Row {
    guid: Guid,
    status: RecordStatus,
    tx_hash: B256,
    reason: ReviewReason,
    waived: Vec<B256>,
    findings: Vec<Finding>,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.guid)?;
        self.status.serialize(&mut *f)?;
        write!(f, " in {}", self.tx_hash)?;
        self.findings
            .iter()
            .try_for_each(|finding| write!(f, "\n  waived: {}", Printable(&finding.reason)))
    }
}
