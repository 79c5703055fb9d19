//! `exemptions`: shows who is exempt from which policies, and each row that is not understood.

use std::{fmt, fs, path::PathBuf};

use serde::Serialize;

use super::{BadInput, Exit, Global, Output};
use crate::{
    config::Config,
    domain::{
        clock::Timestamp,
        policy::{Exemption, Policy, Template},
        text::Printable,
    },
    lists::{ExemptionRows, Lists},
    screening,
};

#[derive(clap::Args)]
pub struct Args {
    /// Check this CSV file in place of the configured sources
    file: Option<PathBuf>,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = match args.file {
        Some(_) => global.config_or_defaults()?,
        None => global.config()?,
    };
    let mut report = Report {
        output: global.output(),
        policies: KnownPolicies::of(&config)?,
        exit: Exit::Done,
    };
    if let Some(path) = args.file {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let document = fs::read(&path).map_err(|cause| format!("it cannot be read: {cause}"));
        let rows = document.and_then(|document| ExemptionRows::read(&document, &name));
        report.add(
            &name,
            &rows.map_err(|problem| BadInput(format!("{}: {problem}", path.display())))?,
        )?;
    } else {
        let now = Timestamp::now();
        let lists = Lists::of_tables(&config, &[])?
            .with_exemptions(&config)
            .await?;
        let snapshot = lists.snapshot();
        let mut is_in_doubt = false;
        for sheet in snapshot.exemptions() {
            match sheet.rows(now) {
                Ok(rows) => report.add(&sheet.name, rows)?,
                // Loading the sheet has logged why.
                Err(_) => is_in_doubt = true,
            }
        }
        if is_in_doubt {
            report.exit = Exit::Undetermined;
        }
        if snapshot.exemptions().is_empty() {
            report
                .output
                .line("The config has no [[exemptions]] table.")?;
        }
    }
    report.output.flush()?;
    Ok(report.exit)
}

struct Report {
    output: Output,
    policies: KnownPolicies,
    exit: Exit,
}

impl Report {
    fn add(&mut self, name: &str, rows: &ExemptionRows) -> std::io::Result<()> {
        for exemption in rows.all() {
            let names = exemption.policies.iter();
            self.output.row(&Row {
                exemption,
                expired: exemption.grant.expires_at <= Timestamp::now(),
                warnings: names
                    .filter_map(|name| self.policies.warning(name))
                    .collect(),
            })?;
        }
        if rows.all().next().is_none() {
            self.output
                .line(Printable(format_args!("`{name}` exempts nobody.")))?;
        }
        for sentence in &rows.unclear {
            tracing::warn!("{}", Printable(format_args!("`{name}`, {sentence}")));
            self.exit = Exit::Blocked;
        }
        Ok(())
    }
}

/// The policies that a row's names are checked against.
struct KnownPolicies {
    in_config: Vec<Policy>,
    /// Whether there are no others. A registry may hold more, and no chain is asked here.
    is_complete: bool,
}

impl KnownPolicies {
    fn of(config: &Config) -> anyhow::Result<Self> {
        if !config.has_policies() {
            return Ok(Self {
                in_config: Vec::new(),
                is_complete: false,
            });
        }
        let deployment = config.deployment()?;
        Ok(Self {
            in_config: screening::read_policies(config, &deployment)?
                .into_iter()
                .flatten()
                .collect(),
            is_complete: deployment
                .chains
                .iter()
                .all(|chain| chain.policy_registry.is_none()),
        })
    }

    /// Why naming this policy may lift less than its author thinks, if it may.
    fn warning(&self, name: &str) -> Option<String> {
        let policy = self
            .in_config
            .iter()
            .find(|policy| policy.name.eq_ignore_ascii_case(name));
        let is_denylist = |leaf: &&Template| matches!(leaf, Template::Denylist { .. });
        match policy {
            Some(policy) if policy.template.leaves().iter().any(is_denylist) => {
                Some(format!("`{name}` has a denylist, which no exemption lifts"))
            }
            None if self.is_complete => Some(format!("no policy is named `{name}`")),
            None if !self.in_config.is_empty() => Some(format!(
                "no policy of the config is named `{name}`, though one in a registry may be"
            )),
            _ => None,
        }
    }
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    exemption: &'a Exemption,
    expired: bool,
    warnings: Vec<String>,
}

impl fmt::Display for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Exemption {
            address,
            policies,
            covers_users,
            grant,
        } = self.exemption;
        let users = if *covers_users { " and its users" } else { "" };
        let ends = if self.expired { "expired at" } else { "until" };
        let policies = Printable(policies.join(", "));
        write!(
            f,
            "{address}{users}  {policies}  {ends} {}",
            grant.expires_at
        )?;
        if !grant.reason.is_empty() {
            write!(f, "\n  {}", Printable(&grant.reason))?;
        }
        self.warnings
            .iter()
            .try_for_each(|warning| write!(f, "\n  warning: {}", Printable(warning)))
    }
}
