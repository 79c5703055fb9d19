//! `exemptions`: shows who is exempt from which policies, and each row that is not understood.

use std::{fs, path::PathBuf};

use serde::Serialize;

use super::{BadInput, Exit, Global, Output};
use crate::{
    compliance::table::{Column, TextRow},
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
        let row = |exemption| Row::new(exemption, &self.policies);
        let shown: Vec<_> = rows.all().map(row).collect();
        self.output.table(Row::COLUMNS, &shown, Row::text_row)?;
        if shown.is_empty() {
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

impl<'a> Row<'a> {
    const COLUMNS: &'static [Column] = &[
        Column::Code("Address"),
        Column::Text("Policies"),
        Column::Date("Until"),
        Column::Text("Remarks"),
    ];

    fn new(exemption: &'a Exemption, policies: &KnownPolicies) -> Self {
        let names = exemption.policies.iter();
        Self {
            exemption,
            expired: exemption.grant.expires_at <= Timestamp::now(),
            warnings: names.filter_map(|name| policies.warning(name)).collect(),
        }
    }

    fn text_row(&self) -> TextRow {
        let Exemption {
            address,
            policies,
            covers_users,
            grant,
        } = self.exemption;
        let remarks = [
            self.expired.then_some("expired"),
            covers_users.then_some("covers its users"),
        ];
        let remarks: Vec<_> = remarks.into_iter().flatten().collect();
        let cells = [
            address.to_string(),
            policies.join(", "),
            grant.expires_at.to_string(),
            remarks.join("; "),
        ];
        let reason = Some(&grant.reason).filter(|reason| !reason.is_empty());
        let warnings = self.warnings.iter().map(|it| format!("warning: {it}"));
        TextRow::new(cells).notes(reason).notes(warnings)
    }
}
