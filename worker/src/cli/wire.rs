//! `wire`: shows how the chains differ from the deployment file, asks for consent, and applies only
//! that difference.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use alloy::primitives::{Address, Bytes};
use anyhow::Result;
use serde::Serialize;

use super::{BadInput, Exit, Global, output::Output, status::HistoryArgs};
use crate::{
    admin::{
        wiring,
        wiring::{EarlierDelegate, Goal, WiringStep},
    },
    chain::{Reader, Signer},
    compliance::table::{Column, TextRow},
    config::{Config, Deployment, SignerRole},
    domain::text::Printable,
};

/// The most rounds of planning that wiring needs: one for the send sides, one for the receive
/// sides, one to lower the send sides' confirmations, and a last plan that finds nothing to do.
const MAX_ROUNDS: usize = 4;

#[derive(clap::Args)]
pub struct Args {
    /// Apply without asking
    #[arg(long, short)]
    yes: bool,
    /// Show the difference, and change nothing
    #[arg(long, conflicts_with = "safe")]
    dry_run: bool,
    /// Write a Safe Transaction Builder batch, and send nothing; with several chains, FILE gains
    /// each one's name
    #[arg(long, value_name = "FILE")]
    safe: Option<PathBuf>,
    /// Take our DVN, the guard and the inspector out of every OApp in the deployment file, and
    /// restore the earlier delegates
    #[arg(long)]
    remove: bool,
    /// On a mainnet, accept that ours is the only DVN
    #[arg(long, conflicts_with = "remove")]
    allow_sole_dvn: bool,
    /// Accept a config under which packets that are now withheld could not be delivered by a
    /// release
    #[arg(long, conflicts_with = "remove")]
    abandon_withheld: bool,
    #[command(flatten)]
    history: HistoryArgs,
}

/// One transaction of the plan: what it changes, who must send it, and its call.
#[derive(Serialize)]
struct Row<'a> {
    chain: &'a str,
    change: String,
    owner: Address,
    to: Option<Address>,
    data: &'a Bytes,
    #[serde(skip)]
    changes: &'a [String],
}

impl<'a> Row<'a> {
    const COLUMNS: &'static [Column] = &[Column::Text("Chain"), Column::Text("Change")];

    fn of(step: &'a WiringStep) -> Self {
        Self {
            chain: &step.chain,
            change: step.description(),
            owner: step.owner,
            to: step.call.to,
            data: &step.call.data,
            changes: &step.changes,
        }
    }

    fn text_row(&self) -> TextRow {
        match self.changes {
            [only] => TextRow::new([self.chain, only]),
            several => {
                let summary = format!("{} changes in one transaction:", several.len());
                TextRow::new([self.chain, &summary]).notes(several)
            }
        }
    }
}

pub async fn run(args: Args, global: &Global) -> Result<Exit> {
    let config = global.config()?;
    let mut output = global.output();
    let deployment = config.deployment()?;
    let readers = config
        .networks(&deployment)?
        .into_iter()
        .map(|network| Reader::new(network).map(Arc::new));
    let readers = readers.collect::<Result<Vec<_>, _>>()?;
    let goal = if args.remove {
        Goal::Remove
    } else {
        Goal::Add {
            allow_sole_dvn: args.allow_sole_dvn,
        }
    };

    let history = args.history.options(&config);

    for round in 0..MAX_ROUNDS {
        let plan = match wiring::plan(&deployment, &readers, goal, &history).await {
            Err(wiring::Error::Chain(error)) => return Err(error.into()),
            Err(
                error @ (wiring::Error::Undeployed(_)
                | wiring::Error::UnconfiguredChain(_)
                | wiring::Error::Setting(_)
                | wiring::Error::OneWay(_)
                | wiring::Error::NoDvn { .. }),
            ) => {
                return Err(BadInput(error.to_string()).into());
            }
            Err(doubt @ wiring::Error::Unread { .. }) => {
                eprintln!("refused: {}", Printable(doubt));
                return Ok(Exit::Undetermined);
            }
            Err(refusal) => {
                eprintln!("refused: {}", Printable(refusal));
                return Ok(Exit::Blocked);
            }
            Ok(plan) => plan,
        };
        if !plan.abandoned.is_empty() && !args.abandon_withheld {
            let guids: Vec<_> = plan.abandoned.iter().map(ToString::to_string).collect();
            eprintln!(
                "refused: these withheld packets lack attestations that the new config asks for, so a release would not \
                 deliver them. Release or reject each first, or pass --abandon-withheld: {}",
                guids.join(", ")
            );
            return Ok(Exit::Blocked);
        }
        let rows: Vec<_> = plan.steps.iter().map(Row::of).collect();
        output.table(Row::COLUMNS, &rows, Row::text_row)?;
        output.flush()?;
        // Every round would repeat the first one's warnings, but a removal has its own only later.
        if round == 0 || args.remove {
            plan.warnings
                .iter()
                .for_each(|warning| eprintln!("warning: {}", Printable(warning)));
        }
        if let Some(file) = &args.safe {
            write_batches(file, &plan.steps, &deployment, &mut output)?;
            remember(&plan.earlier_delegates, &config);
        }
        if plan.steps.is_empty() || args.dry_run || args.safe.is_some() {
            plan.deferred
                .iter()
                .for_each(|later| eprintln!("later: {}; then run `wire` again", Printable(later)));
            let exit = if !plan.steps.is_empty() {
                Exit::Done
            } else if !plan.deferred.is_empty() {
                Exit::Blocked
            } else if plan.may_miss_roles {
                output.line("The chains match the config, but not every role could be checked.")?;
                // A dry run also succeeds when it finds differences, so its exit code does not
                // claim that the chains match.
                if args.dry_run {
                    Exit::Done
                } else {
                    Exit::Undetermined
                }
            } else {
                output.line("The chains match the config.")?;
                Exit::Done
            };
            output.flush()?;
            return Ok(exit);
        }
        let signer = open_owner(&plan.steps, &config)?;
        if !args.yes {
            super::prompt::confirm(&format!("Send these {} transactions?", plan.steps.len()))?;
            // Plan again, since a packet may have been sent while the prompt was waiting.
            if wiring::plan(&deployment, &readers, goal, &history)
                .await?
                .steps
                != plan.steps
            {
                anyhow::bail!(
                    "the chains changed meanwhile, and nothing was sent; run `wire` again"
                );
            }
        }
        remember(&plan.earlier_delegates, &config);
        wiring::apply(&plan.steps, &readers, &signer).await?;
    }
    anyhow::bail!("the chains still differ from the config; run `wire` again")
}

/// Writes the delegates that guards are about to replace into the deployment file. A file that
/// cannot be written does not stop the wiring.
fn remember(delegates: &[EarlierDelegate], config: &Config) {
    for earlier in delegates {
        let saved = config.deployment().and_then(|mut deployment| {
            earlier.record(&mut deployment);
            deployment.save(&config.deployment_path())
        });
        if let Err(error) = saved {
            let warning = format!("{error}; for `wire --remove`, {earlier}");
            eprintln!("warning: {}", Printable(warning));
        }
    }
}

/// Opens the owner's key, and fails if any step needs another account.
fn open_owner(steps: &[WiringStep], config: &Config) -> Result<Signer> {
    let signer = Signer::open(config, SignerRole::Owner)?;
    if let Some(WiringStep { chain, owner, .. }) =
        steps.iter().find(|step| step.owner != signer.address())
    {
        let problem = format!(
            "on {chain} only {owner:#x} can do that, and the owner's key is {:#x}",
            signer.address()
        );
        return Err(BadInput(format!(
            "{problem}; use that key, or --safe FILE for a multisig"
        ))
        .into());
    }
    Ok(signer)
}

/// Writes the steps as Safe Transaction Builder batches. A batch belongs to one Safe on one chain,
/// so with several batches each file's name gains its chain, and also its owner if that chain has
/// more than one.
fn write_batches(
    file: &Path,
    steps: &[WiringStep],
    deployment: &Deployment,
    output: &mut Output,
) -> Result<()> {
    let mut batches = BTreeMap::<_, Vec<_>>::new();
    for step in steps {
        let key = (&step.chain, step.owner);
        batches.entry(key).or_default().push(step);
    }
    for ((chain, owner), steps) in &batches {
        let has_other_owner = batches
            .keys()
            .any(|(other_chain, other_owner)| other_chain == chain && other_owner != owner);
        let mut name = chain.replace(std::path::is_separator, "-");
        if has_other_owner {
            name = format!("{name}.{owner:#x}");
        }
        let path = if batches.len() == 1 {
            file.to_owned()
        } else {
            file.with_extension(format!("{name}.json"))
        };
        let batch = wiring::safe::batch(
            deployment.chain_named(chain).map_err(BadInput)?.chain_id,
            *owner,
            steps,
        );
        fs::write(&path, format!("{batch:#}\n"))
            .map_err(|cause| BadInput(format!("{}: {cause}", path.display())))?;
        output.line(format_args!(
            "Wrote {} for {owner:#x}",
            Printable(path.display())
        ))?;
    }
    Ok(())
}
