//! `cases`: shows the queue or one case, and signs a note, a claim or a confirmation.

use std::{fmt, str::FromStr};

use alloy::primitives::eip191_hash_message;
use anyhow::ensure;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    BadInput, Database, Exit, Global,
    packet_ref::{PacketRef, PacketSource, is_withheld},
    remote::{Remote, with_exit_code},
};
use crate::{
    api::{ApiClient, LONGEST_PAGE},
    chain::Signer,
    compliance::{
        cases::{ActionRequest, CaseDetail, CaseFilter, CaseId, CasePage, CaseQueue, CaseSummary},
        named::Named,
    },
    config::{Config, Deployment, SignerRole},
    domain::{
        case::{ActionKind, SignedAction},
        clock::Timestamp,
        text,
    },
    lists::Lists,
    store::Store,
};

/// How far the worker's clock may be from the reviewer's.
const CLOCK_TOLERANCE_MILLIS: u64 = 600_000;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// Show a case in full: give its id, or a packet's guid or transaction hash, or the start of either
    id: Option<CaseRef>,
    #[command(flatten)]
    filter: CaseFilter,
    #[command(flatten)]
    database: Database,
    #[command(flatten)]
    remote: Remote,
}

/// A case, named by its id or by one of its packets.
#[derive(Clone)]
enum CaseRef {
    Id(CaseId),
    Packet(PacketRef),
}

impl CaseRef {
    async fn resolve(
        self,
        api: Option<&ApiClient>,
        database: Database,
        config: &Config,
    ) -> anyhow::Result<CaseId> {
        match self {
            Self::Id(id) => Ok(id),
            Self::Packet(packet) => {
                let source = PacketSource::open(api, database, config)?;
                case_of(&packet, &source, &config.deployment_or_empty()?).await
            }
        }
    }
}

impl FromStr for CaseRef {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text.parse(), text.parse()) {
            (Ok(id), _) => Ok(Self::Id(id)),
            (_, Ok(packet)) => Ok(Self::Packet(packet)),
            (Err(as_id), Err(as_packet)) => Err(format!("{as_id}; or {as_packet}")),
        }
    }
}

#[derive(clap::Subcommand)]
enum Action {
    /// Add a private note, which is kept in the audit trail and not on chain
    Note {
        /// The case's id, or a guid or transaction hash of one of its packets, or the start of either
        id: CaseRef,
        /// The note
        #[arg(long)]
        text: String,
    },
    /// Tell the other reviewers that you are working on a case
    Take {
        /// The case's id, or a guid or transaction hash of one of its packets, or the start of either
        id: CaseRef,
        /// A remark for the other reviewers
        #[arg(long)]
        text: Option<String>,
    },
    /// Confirm that a case's vetoed packets stay frozen, which clears them from the queue
    Confirm {
        /// The case's id, or a guid or transaction hash of one of its packets, or the start of either
        id: CaseRef,
        /// Why the hit is a true one
        #[arg(long)]
        text: String,
    },
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let api = args.remote.client(&config)?;
    let mut output = global.output();
    match (args.action, args.id) {
        (Some(action), _) => {
            let api = api.ok_or_else(|| {
                BadInput("only the running worker writes its trail; give its URL with --api, such as http://127.0.0.1:8080".to_owned())
            })?;
            output.row(&sign(action, &config, &api).await?)?;
        }
        (None, Some(given)) => {
            let deployment = config.deployment_or_empty()?;
            let id = given.resolve(api.as_ref(), args.database, &config).await?;
            let case = read_case(id, &config, args.database, api.as_ref()).await?;
            output.row(&Named::new(&case, &deployment))?;
        }
        (None, None) => {
            let page = read_queue(args.filter, &config, args.database, api.as_ref()).await?;
            let deployment = config.deployment_or_empty()?;
            output.table(CaseSummary::COLUMNS, &page.cases, |it| {
                it.text_row(&deployment)
            })?;
            if !page.cases.is_empty() {
                output.line("")?;
            } else if page.open_cases > 0 {
                output.line("No case matches.")?;
            }
            output.line(format_args!(
                "To review: {} in {}.",
                counted(page.open_packets, "packet"),
                counted(page.open_cases, "case")
            ))?;
        }
    }
    output.flush()?;
    Ok(Exit::Done)
}

pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Finds the case in which a packet is withheld.
async fn case_of(
    given: &PacketRef,
    source: &PacketSource<'_>,
    deployment: &Deployment,
) -> anyhow::Result<CaseId> {
    let found = source.resolve(given, deployment).await?;
    let guid = found.only(is_withheld, deployment)?;
    let histories = source.histories(guid, deployment).await?;
    let case = histories.iter().rev().find_map(|history| history.case);
    let problem = format!(
        "packet {guid} is not withheld, and so is in no case; `packets {given}` shows what became of it"
    );
    Ok(case.ok_or(BadInput(problem))?)
}

async fn read_queue(
    mut filter: CaseFilter,
    config: &Config,
    database: Database,
    api: Option<&ApiClient>,
) -> anyhow::Result<CasePage> {
    let Some(api) = api else {
        let store = Store::open_read_only(&database.path(config))?;
        let lists = Lists::open(config, &[])?.snapshot();
        let cases = CaseQueue::default().read(&store)?;
        return Ok(filter
            .page(&cases, &config.deployment()?, &lists)
            .map_err(BadInput)?);
    };
    let wanted = filter.limit.unwrap_or(usize::MAX);
    let mut cases = Vec::new();
    loop {
        filter.offset = cases.len();
        filter.limit = Some(wanted.saturating_sub(cases.len()).clamp(1, LONGEST_PAGE));
        let page: CasePage = api
            .get("/v1/cases", &filter)
            .await
            .map_err(with_exit_code)?;
        let is_last = page.cases.len() < LONGEST_PAGE;
        cases.extend(page.cases);
        if is_last || cases.len() >= wanted.min(page.total) {
            cases.truncate(wanted);
            return Ok(CasePage { cases, ..page });
        }
    }
}

/// Reads a case with all its packets.
pub(super) async fn read_case(
    id: CaseId,
    config: &Config,
    database: Database,
    api: Option<&ApiClient>,
) -> anyhow::Result<CaseDetail> {
    let Some(api) = api else {
        let store = Store::open_read_only(&database.path(config))?;
        let lists = Lists::open(config, &[])?.snapshot();
        let case = CaseQueue::default().find(&store, id)?;
        let case = case.ok_or_else(|| {
            BadInput(format!(
                "no packet is withheld in case {id}; `cases --status all` lists the cases that have one, and `report activity` the past decisions"
            ))
        })?;
        return Ok(CaseDetail::read(
            &case,
            0..usize::MAX,
            &store,
            &config.deployment()?,
            &lists,
        )?);
    };
    let path = format!("/v1/cases/{id}");
    let mut rows = Vec::new();
    loop {
        let paging = json!({"offset": rows.len(), "limit": LONGEST_PAGE});
        let page: CaseDetail = api.get(&path, &paging).await.map_err(with_exit_code)?;
        let is_last = page.rows.len() < LONGEST_PAGE;
        rows.extend(page.rows);
        if is_last {
            return Ok(CaseDetail { rows, ..page });
        }
    }
}

/// Signs an action with the reviewer's key, and has the worker add it to the trail.
async fn sign(action: Action, config: &Config, api: &ApiClient) -> anyhow::Result<Recorded> {
    #[derive(Deserialize)]
    struct Draft {
        unsigned: SignedAction,
    }

    let (case, action, text) = match action {
        Action::Note { id, text } => (id, ActionKind::Note, text),
        Action::Take { id, text } => (id, ActionKind::Take, text.unwrap_or_default()),
        Action::Confirm { id, text } => (id, ActionKind::Confirm, text),
    };
    let case = case.resolve(Some(api), Database::default(), config).await?;
    let signer = Signer::open(config, SignerRole::Reviewer)?;
    let mut request = ActionRequest {
        action,
        text: Some(text.clone()),
        reviewer: signer.address(),
        issued_at: None,
        signature: None,
    };
    let draft = api
        .post(&format!("/v1/cases/{case}/message"), &request)
        .await;
    let Draft { unsigned } = draft.map_err(with_exit_code)?;
    // The message is made here, so that the worker cannot have the key sign other words.
    ensure!(
        (
            unsigned.case,
            unsigned.action,
            &*unsigned.text,
            unsigned.reviewer
        ) == (case, action, text::trim(&text), signer.address()),
        "the worker asks for the signature of another action than yours; nothing was signed"
    );
    let chains = config.deployment()?.chains;
    let is_ours = chains
        .iter()
        .filter_map(|chain| chain.dvn)
        .any(|dvn| dvn.address == unsigned.dvn);
    let is_now = unsigned.at.millis().abs_diff(Timestamp::now().millis()) <= CLOCK_TOLERANCE_MILLIS;
    ensure!(
        is_ours && is_now,
        "the worker's message names another DVN or another time; check your deployment file and both clocks"
    );
    let signature = signer
        .sign_hash(&eip191_hash_message(unsigned.message()))
        .await?;
    request.issued_at = Some(unsigned.at);
    request.signature = Some(signature.as_bytes().into());
    let recorded = api
        .post::<Value>(&format!("/v1/cases/{case}/actions"), &request)
        .await;
    recorded.map_err(with_exit_code)?;
    Ok(Recorded {
        case,
        action,
        packets: unsigned.packets.len(),
    })
}

/// An action that the worker has added to the trail.
#[derive(Serialize)]
struct Recorded {
    case: CaseId,
    action: ActionKind,
    packets: usize,
}

impl fmt::Display for Recorded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let case = self.case;
        match self.action {
            ActionKind::Note => write!(f, "Your note is added to case {case}."),
            ActionKind::Take => write!(f, "You have taken case {case}."),
            ActionKind::Confirm => {
                let packets = counted(self.packets, "packet");
                write!(
                    f,
                    "You have confirmed {packets} of case {case} to stay frozen."
                )
            }
        }
    }
}
