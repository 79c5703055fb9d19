//! `policy`: trying policies out, and publishing them.

use std::{fmt, path::PathBuf, sync::Arc};

use anyhow::Result;
use serde::Serialize;

use super::{BadInput, Exit, Global, engine, engine::Reach, lists::Selection};
use crate::{
    config::{Config, Deployment},
    domain::{
        account::Account,
        packet::MessageKind,
        policy::{Decision, TokenAmount, Verdict},
        text::Printable,
    },
    screening,
    screening::{Engine, Ledger, PolicySet, ProposedTransfer, replay, replay::VerdictChange},
    store::{Problem, Store},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Validate the policies, and say what would become of a transfer
    Check {
        /// Take the [[policies]] from this file in place of the config's
        file: Option<PathBuf>,
        #[command(flatten)]
        transfer: Option<Described>,
        #[command(flatten)]
        lists: Selection,
    },
    /// List the stored packets whose verdict would change under other policies
    Replay {
        /// A file with the candidate [[policies]]
        file: PathBuf,
        #[command(flatten)]
        lists: Selection,
    },
    /// Write the config's policies to each chain's registry, with the owner's key
    Publish(super::policy_publish::Args),
}

#[derive(clap::Args)]
#[group(requires_all = ["from", "to", "sender", "recipient", "amount"])]
struct Described {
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
    /// In whole tokens
    #[arg(long, required = false)]
    amount: TokenAmount,
    /// The OApp's name [default: the only one]
    #[arg(long, value_name = "NAME")]
    oapp: Option<String>,
    /// The kind of message [default: send]
    #[arg(long)]
    kind: Option<MessageKind>,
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

/// The config, and the file whose policies are tried.
struct Setup {
    config: Config,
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
            Reach::Online(&networks),
        )
        .await
    }
}

fn validate(setup: &Setup, global: &Global) -> Result<Exit> {
    let parties = setup.config.parties()?;
    let traced = setup.config.traced_chains(&setup.deployment);
    let sets = screening::read_policies(setup.policy_file(), &setup.deployment)?;
    let mut output = global.output();
    for (chain, set) in setup
        .deployment
        .chains
        .iter()
        .zip(sets.into_iter().map(PolicySet::new))
    {
        let is_traced = traced.contains(&chain.eid);
        let warnings = screening::setting_warnings(
            chain.eid,
            &set.rules,
            &setup.deployment,
            &parties,
            is_traced,
        );
        let policies = set.rules.iter().map(|rule| rule.name.as_str()).collect();
        output.row(&Valid {
            chain: &chain.name,
            version: &set.version,
            policies,
            warnings,
        })?;
    }
    output.flush()?;
    Ok(Exit::Done)
}

async fn check(
    file: Option<PathBuf>,
    transfer: Option<Described>,
    lists: &Selection,
    global: &Global,
) -> Result<Exit> {
    let setup = Setup::new(file, global)?;
    let Some(Described {
        from,
        to,
        sender,
        recipient,
        amount,
        oapp,
        kind,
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
    };
    let store = match Store::open_read_only(&setup.config.database()) {
        Err(error) if matches!(error.problem, Problem::Absent) => None,
        opened => Some(opened?),
    };
    let engine = setup.engine(lists).await?;
    let ledger = store.as_ref().map(Ledger::for_proposal);
    let subject = engine.subject_of_transfer(&transfer);
    let mut screening = engine.screen(&subject, ledger).await?;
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

async fn replay(file: PathBuf, lists: &Selection, global: &Global) -> Result<Exit> {
    let setup = Setup::new(Some(file), global)?;
    let engine = setup.engine(lists).await?;
    let scratch = tempfile::tempdir()?;
    let path = scratch.path().join("replay.db");
    Store::copy(&setup.config.database(), &path)?;
    let copy = Store::open(&path)?;
    copy.clear_ledger()?;

    let ids = copy.in_chain_order()?;
    let mut output = global.output();
    let mut verdicts = Vec::new();
    for id in &ids {
        let Some(job) = copy.job(*id)? else { continue };
        if let Some(change) = replay::replay(&engine, &copy, &job).await? {
            output.row(&change)?;
            verdicts.push(change.verdict);
        }
    }
    output.line(format_args!(
        "{} of {} verdicts would change.",
        verdicts.len(),
        ids.len()
    ))?;
    output.flush()?;
    Ok(if verdicts.contains(&Verdict::Pending) {
        Exit::Undetermined
    } else {
        Exit::Done
    })
}

#[derive(Serialize)]
struct Valid<'a> {
    chain: &'a str,
    version: &'a str,
    policies: Vec<&'a str>,
    /// The settings that can have no effect on this chain's packets.
    warnings: Vec<String>,
}

impl fmt::Display for Valid<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = if self.policies.is_empty() {
            "no policy".to_owned()
        } else {
            self.policies.join(", ")
        };
        write!(
            f,
            "from {}: {} (valid, version {})",
            Printable(self.chain),
            Printable(names),
            self.version
        )?;
        self.warnings
            .iter()
            .try_for_each(|warning| write!(f, "\n  warning: {}", Printable(warning)))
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

impl fmt::Display for VerdictChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}  {}->{} #{:<4} {} -> {}",
            self.guid, self.src_eid, self.dst_eid, self.nonce, self.was, self.verdict
        )?;
        self.reasons
            .iter()
            .try_for_each(|reason| write!(f, "\n  {}", Printable(reason)))
    }
}
