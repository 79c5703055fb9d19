//! `policy`: validates policies, tries them on a proposed transfer, or replays the stored packets
//! under them.

use std::{fmt, path::PathBuf, sync::Arc};

use anyhow::Result;
use serde::Serialize;

use super::{BadInput, Exit, Global, engine, engine::NetworkAccess, lists::Selection};
use crate::{
    compliance::{
        colours,
        table::{Column, TextRow},
    },
    config::{Config, Deployment},
    domain::{
        account::Account,
        packet::{MessageKind, NexusToken},
        policy::{Decision, TokenAmount, Verdict},
        text::Printable,
    },
    screening,
    screening::{Engine, Ledger, PolicySet, ProposedTransfer, replay, replay::VerdictChange},
    store::{Problem, Store},
    telemetry::ProgressLog,
};

const CHANGE_COLUMNS: &[Column] = &[
    Column::Code("Packet"),
    Column::Text("From"),
    Column::Text("To"),
    Column::Number("Nonce"),
    Column::Text("Was"),
    Column::Outcome("Would be"),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Validate the policies, and say what would become of a transfer
    Check {
        /// Take the `[[policies]]` from this file in place of the config's
        file: Option<PathBuf>,
        #[command(flatten)]
        transfer: Option<TransferArgs>,
        #[command(flatten)]
        lists: Selection,
    },
    /// List the stored packets whose verdict would change under other policies
    Replay {
        /// A file with the candidate `[[policies]]`
        file: PathBuf,
        #[command(flatten)]
        lists: Selection,
    },
    /// Write the config's policies to each chain's registry, with the owner's key
    Publish(super::policy_publish::Args),
}

#[derive(clap::Args)]
#[group(requires_all = ["from", "to", "sender", "recipient", "amount"])]
struct TransferArgs {
    /// The source chain's name
    #[arg(long, value_name = "CHAIN", required = false)]
    from: String,
    /// The destination's name
    #[arg(long, value_name = "CHAIN", required = false)]
    to: String,
    #[arg(long, value_name = "ADDRESS", required = false)]
    sender: Account,
    #[arg(long, value_name = "ADDRESS", required = false)]
    recipient: Account,
    /// The amount in whole tokens
    #[arg(long, required = false)]
    amount: TokenAmount,
    /// The OApp's name [default: the only one]
    #[arg(long, value_name = "NAME")]
    oapp: Option<String>,
    /// The kind of message [default: send]
    #[arg(long)]
    kind: Option<MessageKind>,
    /// Which token to send, if the OApp is a Nexus
    #[arg(long, value_name = "ID")]
    token_id: Option<NexusToken>,
}

pub async fn run(args: Args, global: &Global) -> Result<Exit> {
    match args.command {
        Command::Check {
            file,
            transfer,
            lists,
        } => check(file, transfer, &lists, global).await,
        Command::Replay { file, lists } => replay(file, &lists, global).await,
        Command::Publish(args) => super::policy_publish::run(args, global).await,
    }
}

/// The files that `policy check` and `policy replay` work from.
struct Setup {
    config: Config,
    /// A file whose policies are tried in place of the config's.
    candidate: Option<Config>,
    deployment: Arc<Deployment>,
}

impl Setup {
    fn new(file: Option<PathBuf>, global: &Global) -> Result<Self> {
        let config = global.config()?;
        let deployment = Arc::new(config.deployment()?);
        let candidate = file.map(|file| Config::load(&file)).transpose()?;
        Ok(Self {
            config,
            candidate,
            deployment,
        })
    }

    /// The file whose policies apply: the candidate if there is one, or else the config.
    fn policy_file(&self) -> &Config {
        self.candidate.as_ref().unwrap_or(&self.config)
    }

    async fn engine(&self, lists: &Selection) -> Result<Engine> {
        let networks = self.config.networks(&self.deployment)?;
        engine::open(
            &self.config,
            self.policy_file(),
            self.deployment.clone(),
            lists,
            NetworkAccess::Online(&networks),
        )
        .await
    }
}

/// Prints each source chain's policy set, with a warning for each setting that can have no effect.
fn validate(setup: &Setup, global: &Global) -> Result<Exit> {
    let parties = setup.config.parties()?;
    let traced = setup.config.traced_chains(&setup.deployment);
    let sets = screening::read_policies(setup.policy_file(), &setup.deployment)?;
    let mut output = global.output();
    let sets: Vec<_> = sets.into_iter().map(PolicySet::new).collect();
    let mut rows = Vec::new();
    for (chain, set) in setup.deployment.chains.iter().zip(&sets) {
        let is_traced = traced.contains(&chain.eid);
        let warnings = screening::setting_warnings(
            chain.eid,
            &set.policies,
            &setup.deployment,
            &parties,
            is_traced,
        );
        let policies = set
            .policies
            .iter()
            .map(|policy| policy.name.as_str())
            .collect();
        rows.push(PolicySetRow {
            chain: &chain.name,
            version: &set.version,
            policies,
            warnings,
        });
    }
    output.table(PolicySetRow::COLUMNS, &rows, PolicySetRow::text_row)?;
    output.line("The policies are valid.")?;
    output.flush()?;
    Ok(Exit::Done)
}

/// Screens the described transfer and prints the decision. Without a transfer, only validates the
/// policies.
async fn check(
    file: Option<PathBuf>,
    transfer: Option<TransferArgs>,
    lists: &Selection,
    global: &Global,
) -> Result<Exit> {
    let setup = Setup::new(file, global)?;
    let Some(TransferArgs {
        from,
        to,
        sender,
        recipient,
        amount,
        oapp,
        kind,
        token_id,
    }) = transfer
    else {
        return validate(&setup, global);
    };
    let (from, to, oapp) = setup
        .deployment
        .route(&from, &to, oapp.as_deref())
        .map_err(BadInput)?;
    let transfer = ProposedTransfer {
        from,
        to,
        oapp,
        sender,
        recipient,
        amount,
        kind: kind.unwrap_or(MessageKind::Send),
        token_id,
    };
    transfer
        .validate(&setup.deployment, "--token-id")
        .map_err(BadInput)?;
    let store = match Store::open_read_only(&setup.config.database()) {
        Err(error) if matches!(error.problem, Problem::Absent) => None,
        opened => Some(opened?),
    };
    let engine = setup.engine(lists).await?;
    let ledger = store.as_ref().map(Ledger::for_proposal);
    let subject = engine.subject_of_transfer(&transfer);
    let mut screening = engine.screen(&subject, ledger).await?;
    // A pass that rests on a window's total holds only if the database has every packet. If not,
    // screen without the ledger.
    if let Some(store) = store.as_ref().filter(|_| screening.passes_by_the_ledger())
        && !engine.is_ledger_current(store, from, subject.oapp).await?
    {
        screening = engine.screen(&subject, None).await?;
    }
    let decision = screening.decision;

    let mut output = global.output();
    output.row(&decision)?;
    output.flush()?;
    Ok(match decision.verdict {
        Verdict::Pass => Exit::Done,
        Verdict::Hold | Verdict::Veto => Exit::Blocked,
        Verdict::Pending => Exit::Undetermined,
    })
}

/// Screens every stored packet again under the policies in `file`, and prints each verdict that
/// changes. This works on a copy of the database, whose ledger it rebuilds.
async fn replay(file: PathBuf, lists: &Selection, global: &Global) -> Result<Exit> {
    let setup = Setup::new(Some(file), global)?;
    let engine = setup.engine(lists).await?;
    let scratch = tempfile::tempdir()?;
    let path = scratch.path().join("replay.db");
    Store::copy(&setup.config.database(), &path)?;
    let copy = Store::open_scratch(&path)?;
    copy.clear_ledger()?;

    let ids = copy.in_chain_order()?;
    let mut output = global.output();
    let progress = ProgressLog::counting("replaying packets", ids.len());
    let mut changes = Vec::new();
    for id in &ids {
        if let Some(job) = copy.job(*id)? {
            changes.extend(replay::replay(&engine, &copy, &job).await?);
        }
        progress.step();
    }
    drop(progress);
    output.table(CHANGE_COLUMNS, &changes, |it| {
        change_row(it, &setup.deployment)
    })?;
    output.line(format_args!(
        "{} of {} verdicts would change.",
        changes.len(),
        ids.len()
    ))?;
    output.flush()?;
    Ok(if changes.iter().any(|it| it.verdict == Verdict::Pending) {
        Exit::Undetermined
    } else {
        Exit::Done
    })
}

/// The validated policy set of one source chain.
#[derive(Serialize)]
struct PolicySetRow<'a> {
    chain: &'a str,
    version: &'a str,
    policies: Vec<&'a str>,
    /// The settings that can have no effect on this chain's packets.
    warnings: Vec<String>,
}

impl PolicySetRow<'_> {
    const COLUMNS: &'static [Column] = &[
        Column::Text("From"),
        Column::Code("Version"),
        Column::Text("Policies"),
    ];

    fn text_row(&self) -> TextRow {
        let names = match self.policies.is_empty() {
            true => "none".to_owned(),
            false => self.policies.join(", "),
        };
        let warnings = self.warnings.iter().map(|it| format!("warning: {it}"));
        TextRow::new([self.chain, self.version, &names]).notes(warnings)
    }
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.verdict)?;
        self.reasons
            .iter()
            .try_for_each(|reason| write!(f, "\n  {}", Printable(reason)))
    }
}

fn change_row(change: &VerdictChange, deployment: &Deployment) -> TextRow {
    let cells = [
        change.guid.to_string(),
        deployment.chain_name(change.src_eid),
        deployment.chain_name(change.dst_eid),
        change.nonce.to_string(),
        change.was.to_string(),
        change.verdict.to_string(),
    ];
    TextRow::new(cells)
        .colour(colours::colour_of(change.verdict))
        .notes(&change.reasons)
}
