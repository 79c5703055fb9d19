//! `release` and `reject`: send a reviewer's decision about withheld packets to the chains.

use std::{
    collections::{BTreeSet, HashMap},
    io::{self, IsTerminal},
    sync::Arc,
};

use alloy::primitives::{Address, B256};
use anyhow::Context;
use futures_util::future::try_join_all;
use serde::Serialize;

use super::{
    BadInput, Database, Exit, Global, Output, cases,
    cases::counted,
    engine,
    engine::NetworkAccess,
    exit::CheckFailed,
    lists::Selection,
    packet_ref::{PacketRef, PacketSource},
    prompt,
    remote::{Remote, with_exit_code},
    review_packets,
    review_packets::Resolver,
};
use crate::{
    api::ApiClient,
    chain,
    chain::{Client, Signer, bindings::ComplianceDVN},
    compliance::{
        cases::CaseId,
        review::{
            Error, FailedCheck, PacketToReview, PreparedBatch, PreparedReview, ReviewAction,
            ReviewChecks, ReviewReason, ReviewRequest, ReviewTransaction, plan_transactions,
        },
        table::{Column, TextRow, TextTable},
    },
    config::{Config, Deployment, Network, SignerRole},
    domain::{packet::Guid, policy::Finding, text::Printable},
    store::Store,
};

#[derive(clap::Args)]
pub struct Args {
    /// Each packet's guid or transaction hash, or at least the first 8 digits of either
    #[arg(
        value_name = "GUID",
 value_parser = review_packets::parse,
        required_unless_present = "case",
        conflicts_with = "case"
    )]
    guid: Vec<PacketRef>,
    /// Every withheld packet of a transaction that has several
    #[arg(long, conflicts_with = "case")]
    all: bool,
    /// Every packet that is withheld in this case
    #[arg(long, value_name = "ID")]
    case: Option<CaseId>,
    /// Your reason, which goes on chain, where anyone can read it
    #[arg(long, value_name = "TEXT")]
    reason: String,
    /// What entitles you to the decision, such as a licence number; it goes on chain too
    #[arg(long, value_name = "TEXT")]
    authority: Option<String>,
    /// Ask no question on the terminal
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub struct ReleaseArgs {
    #[command(flatten)]
    review: Args,
    /// Release a packet even though a party is still listed or denied, or a list is in doubt
    #[arg(long)]
    force: bool,
    /// For one packet, the decision that you have read; fails if more has been found since
    /// [default: the latest]
    #[arg(long, value_name = "HASH", conflicts_with_all = ["case", "all"])]
    decision: Option<B256>,
}

pub async fn release(args: ReleaseArgs, global: &Global) -> anyhow::Result<Exit> {
    if args.decision.is_some() && args.review.guid.len() > 1 {
        return Err(BadInput("--decision is about one packet; give one guid".to_owned()).into());
    }
    let request = ReviewRequest {
        action: ReviewAction::Release,
        packets: Vec::new(),
        force: args.force,
    };
    decide(args.review, request, args.decision, global).await
}

pub async fn reject(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let request = ReviewRequest {
        action: ReviewAction::Reject,
        packets: Vec::new(),
        force: false,
    };
    decide(args, request, None, global).await
}

/// Adds the packets that `args` names to `request`, checks them, and sends the decision about those
/// that pass with the reviewer's key. `seen` is the worker's decision that the reviewer has read.
async fn decide(
    args: Args,
    mut request: ReviewRequest,
    seen: Option<B256>,
    global: &Global,
) -> anyhow::Result<Exit> {
    let mut reason =
        ReviewReason::new(&args.reason, args.authority.as_deref()).map_err(BadInput)?;
    let config = global.config()?;
    let deployment = Arc::new(config.deployment()?);
    let networks = config.networks(&deployment)?;
    let api = args.remote.client(&config)?;
    let open_store = || Store::open_read_only(&Database::default().path(&config));
    // Whoever only observes has no reviewer's key, and should not be sent to look for one.
    if api.is_none()
        && let Ok(store) = open_store()
        && store.is_observation()?
    {
        return Err(CheckFailed(FailedCheck::Observed.to_string()).into());
    }
    let signer = Signer::open(&config, SignerRole::Reviewer)?;
    if let Some(id) = args.case {
        let case = cases::read_case(id, &config, Database::default(), api.as_ref()).await?;
        let rows = case.rows.iter().map(|row| &row.packet);
        request.packets = rows
            .map(|it| PacketToReview {
                guid: it.guid,
                decision: it.decision,
            })
            .collect();
    } else {
        let resolver = Resolver {
            source: PacketSource::open(api.as_ref(), Database::default(), &config)?,
            deployment: &deployment,
            networks: &networks,
            takes_all: args.all,
        };
        let guids = resolver.guids(&args.guid).await?.into_iter();
        request.packets = guids
            .map(|guid| PacketToReview {
                guid,
                decision: seen,
            })
            .collect();
    }
    let mut batch = match &api {
        Some(api) => check_remotely(api, &request, &deployment).await?,
        None => check_locally(&config, &open_store()?, &networks, &request, &deployment).await?,
    };

    let may_ask = !args.yes && io::stdin().is_terminal() && io::stderr().is_terminal();
    if batch.packets.iter().any(|it| it.overrides_listing) && !reason.has_authority() {
        if may_ask {
            let authority = prompt::line(
                "This overrides a live listing. Your authority for it, such as a licence number:",
            )?;
            reason = ReviewReason::new(&args.reason, Some(&authority)).map_err(BadInput)?;
        } else {
            tracing::warn!(
                "this overrides a live listing, and records no authority for it; --authority would"
            );
        }
    }
    let decision = (request.action, &reason);
    let transactions = plan_transactions(
        &deployment,
        &networks,
        signer.address(),
        decision,
        &mut batch,
    )
    .await;
    let transactions = transactions.map_err(|error| with_cause(error, &deployment))?;
    let is_single = request.packets.len() == 1;
    for refusal in &batch.refused {
        let which = if is_single {
            String::new()
        } else {
            format!("{}: ", refusal.guid)
        };
        eprintln!("error: {which}{}", Printable(&refusal.error));
    }
    warn(&batch.packets);

    let rejects_without_cause =
        request.action == ReviewAction::Reject && batch.packets.iter().any(|it| it.cause_gone);
    let is_given_whole = |it: &PreparedReview| args.guid.contains(&it.guid.into());
    let is_unseen = api.is_some() || !batch.packets.iter().all(is_given_whole);
    if may_ask && !transactions.is_empty() && (is_unseen || rejects_without_cause) {
        batch
            .packets
            .iter()
            .for_each(|review| eprintln!("{}", describe(review, &deployment)));
        prompt::confirm(&format!(
            "Sign {} to {} {}?",
            counted(transactions.len(), "transaction"),
            request.action,
            counted(batch.packets.len(), "packet")
        ))?;
    }
    let sending = Sending {
        networks: &networks,
        signer,
        action: request.action,
        reason: &reason,
    };
    sending
        .send(&transactions, &batch.packets, &mut global.output())
        .await?;
    Ok(if batch.refused.is_empty() {
        Exit::Done
    } else {
        Exit::Blocked
    })
}

async fn check_locally(
    config: &Config,
    store: &Store,
    networks: &[Network],
    request: &ReviewRequest,
    deployment: &Arc<Deployment>,
) -> anyhow::Result<PreparedBatch> {
    let access = NetworkAccess::Online(networks);
    let lists = Selection::default();
    let engine = match engine::open(config, config, deployment.clone(), &lists, access).await {
        Ok(engine) => Some(engine),
        // A rejection needs no list, and must not wait for one to be mended.
        Err(cause) if request.action == ReviewAction::Reject => {
            tracing::warn!(
                "it cannot be told whether the cause has gone: {}",
                Printable(cause)
            );
            None
        }
        Err(cause) => return Err(cause),
    };
    let checks = ReviewChecks {
        store,
        networks,
        engine: engine.as_ref(),
    };
    checks
        .prepare(request)
        .await
        .map_err(|error| with_cause(error, deployment))
}

/// Has the worker check the packets, and checks its answers in turn.
async fn check_remotely(
    api: &ApiClient,
    request: &ReviewRequest,
    deployment: &Deployment,
) -> anyhow::Result<PreparedBatch> {
    let mut all = PreparedBatch::default();
    for packets in request.packets.chunks(ReviewRequest::MAX_PACKETS) {
        let part = ReviewRequest {
            packets: packets.to_vec(),
            ..*request
        };
        let mut batch: PreparedBatch = api
            .post("/v1/reviews", &part)
            .await
            .map_err(with_exit_code)?;
        batch
            .verify(&part, deployment)
            .map_err(|error| with_cause(error, deployment))?;
        all.packets.append(&mut batch.packets);
        all.refused.append(&mut batch.refused);
    }
    Ok(all)
}

/// Gives a review error its exit code: a refusal is a failed check, and an unknown packet or chain
/// is bad input.
fn with_cause(error: Error, deployment: &Deployment) -> anyhow::Error {
    match error {
        Error::Refused(_) | Error::Unverified { .. } => CheckFailed(error.to_string()).into(),
        Error::NotReviewer { .. } => BadInput(format!(
            "{error}, and give its key under [signers.reviewer]"
        ))
        .into(),
        Error::Unknown(_) => BadInput(error.to_string()).into(),
        Error::Unconfigured(eid) => {
            let chain = deployment.chain_name(eid);
            let problem = format!(
                "the packet's chain, {chain}, has no nodes or no DVN; add its [chains.NAME] table, and check the deployment file"
            );
            BadInput(problem).into()
        }
        Error::Store(_) | Error::Chain(_) | Error::Provider(_) => error.into(),
    }
}

/// Logs each different warning once, with the number of packets that it is about.
fn warn(reviews: &[PreparedReview]) {
    let warnings: Vec<_> = reviews.iter().flat_map(|review| &review.warnings).collect();
    for warning in BTreeSet::from_iter(&warnings) {
        let packets = warnings.iter().filter(|other| *other == warning).count();
        tracing::warn!(packets, "{}", Printable(warning));
    }
}

/// Says what a review is about, from the very bytes that its transaction names.
fn describe(review: &PreparedReview, deployment: &Deployment) -> String {
    let pathway = review.packet.header.pathway;
    let [from, to] = [pathway.src, pathway.dst].map(|eid| deployment.chain_name(eid));
    let mut line = format!("{}  {from} -> {to}", review.guid);
    if let (Some(amount), Some(oapp)) = (
        review.amount(deployment),
        deployment.oapp_of_pathway(pathway),
    ) {
        let token_id = oapp.format.nexus_token(&review.packet.message);
        line += &format!("  {amount} {}", deployment.token_name(&oapp.name, token_id));
    }
    for recipient in review
        .message(deployment)
        .map(|it| it.recipients)
        .unwrap_or_default()
    {
        line += &format!(" to {:#x}", Address::from_word(recipient));
    }
    let waived = review
        .findings
        .iter()
        .map(|it| format!("\n  waives: {}", Printable(&it.reason)));
    Printable(line).to_string() + &waived.collect::<String>()
}

/// A decision that is ready to be sent.
struct Sending<'a> {
    networks: &'a [Network],
    signer: Signer,
    action: ReviewAction,
    reason: &'a ReviewReason,
}

impl Sending<'_> {
    /// Sends the transactions one after the other, and prints each one's packets once it is mined.
    async fn send(
        &self,
        transactions: &[ReviewTransaction],
        reviews: &[PreparedReview],
        output: &mut Output,
    ) -> anyhow::Result<()> {
        let reviews: HashMap<_, _> = reviews.iter().map(|review| (review.guid, review)).collect();
        let mut table = TextTable::new(Row::COLUMNS);
        for network in self.networks {
            let mut here = transactions
                .iter()
                .filter(|it| it.eid == network.chain.eid)
                .peekable();
            if here.peek().is_none() {
                continue;
            }
            let client = Client::connect(network.clone(), self.signer.clone()).await?;
            for transaction in here {
                let tx_hash = client.transact(transaction.call()).await?.transaction_hash;
                let decided: Vec<_> = transaction
                    .guids
                    .iter()
                    .filter_map(|guid| reviews.get(guid))
                    .collect();
                let statuses = try_join_all(
                    decided
                        .iter()
                        .map(|it| self.status(&client, transaction, it)),
                );
                let statuses = statuses
                    .await
                    .with_context(|| format!("transaction {tx_hash} was mined"))?;
                let rows = decided.iter().zip(statuses).map(|(review, status)| Row {
                    guid: review.guid,
                    status,
                    tx_hash,
                    reason: self.reason,
                    waived: review.waived(),
                    findings: &review.findings,
                });
                output.more_rows(&mut table, &rows.collect::<Vec<_>>(), Row::text_row)?;
                output.flush()?;
            }
        }
        Ok(())
    }

    /// What a mined transaction has done to a packet. A desk is not taken at the plan's word, since
    /// another reviewer may have approved the packet in the meantime.
    async fn status(
        &self,
        client: &Client,
        transaction: &ReviewTransaction,
        review: &PreparedReview,
    ) -> Result<Status, chain::Error> {
        let dvn = client.reader.network.chain.dvn.map(|dvn| dvn.address);
        if let Some(dvn) = dvn.filter(|dvn| *dvn != transaction.to) {
            let call = ComplianceDVN::recordOfCall {
                guid: review.guid.0,
                payloadHash: review.packet.payload_hash().0,
            };
            if client.read(dvn, &call).await?.revision == review.revision {
                return Ok(Status::Approved);
            }
        }
        Ok(match self.action {
            ReviewAction::Release => Status::Released,
            ReviewAction::Reject => Status::Rejected,
        })
    }
}

/// What a mined transaction has done to a packet.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Released,
    Rejected,
    /// The packet has the first of two approvals, and stays withheld.
    Approved,
}

/// A decision that has been mined, with the findings that a release waives.
#[derive(Serialize)]
struct Row<'a> {
    guid: Guid,
    status: Status,
    tx_hash: B256,
    #[serde(flatten)]
    reason: &'a ReviewReason,
    waived: Vec<B256>,
    findings: &'a [Finding],
}

impl Row<'_> {
    const COLUMNS: &'static [Column] = &[
        Column::Code("Packet"),
        Column::Text("Status"),
        Column::Code("Transaction"),
    ];

    fn text_row(&self) -> TextRow {
        let (status, note) = match self.status {
            Status::Released => ("released", None),
            Status::Rejected => ("rejected", None),
            Status::Approved => (
                "approved",
                Some("it stays withheld until a second reviewer does the same"),
            ),
        };
        let waived = self
            .findings
            .iter()
            .map(|it| format!("waived: {}", it.reason));
        TextRow::new([
            self.guid.to_string(),
            status.to_owned(),
            self.tx_hash.to_string(),
        ])
        .notes(note)
        .notes(waived)
    }
}
