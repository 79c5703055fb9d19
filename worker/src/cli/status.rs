//! `status`: prints diagnostics about the deployment, with a fix beside each.

use std::fmt;

use anstyle::AnsiColor;

use super::{Exit, Global};
use crate::{
    admin::{
        history::{DEFAULT_REQUESTS, HistoryOptions},
        status,
        status::{Code, Diagnostic, Severity},
    },
    config::Config,
    domain::text::Printable,
};

/// The budget of the commands that read our DVN's past.
#[derive(clap::Args)]
pub struct HistoryArgs {
    /// How many requests to each provider may go to reading the DVN's past; the next run goes on
    /// from there
    #[arg(long, value_name = "N", default_value_t = DEFAULT_REQUESTS, value_parser = clap::value_parser!(u64).range(1..))]
    history_requests: u64,
}

impl HistoryArgs {
    pub fn options(&self, config: &Config) -> HistoryOptions {
        HistoryOptions {
            cache: config.cache(),
            requests: self.history_requests,
        }
    }
}

pub async fn run(history: HistoryArgs, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let diagnostics = status::examine(&config, &history.options(&config)).await?;
    let count = |severity| {
        diagnostics
            .iter()
            .filter(|diagnostic| diagnostic.severity == severity)
            .count()
    };
    let errors = count(Severity::Error);
    let warnings = count(Severity::Warning);

    let mut output = global.output();
    diagnostics
        .iter()
        .try_for_each(|diagnostic| output.row(diagnostic))?;
    output.line(format_args!("\nErrors: {errors}. Warnings: {warnings}."))?;
    output.flush()?;
    let is_unreadable = diagnostics
        .iter()
        .any(|diagnostic| diagnostic.code == Code::Unreadable);
    Ok(if is_unreadable {
        Exit::Undetermined
    } else if errors > 0 {
        Exit::Blocked
    } else {
        Exit::Done
    })
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            code,
            severity,
            chain,
            pathway,
            problem,
            fix,
        } = self;
        let colour = match severity {
            Severity::Error => AnsiColor::Red,
            Severity::Warning => AnsiColor::Yellow,
            Severity::Info => AnsiColor::Green,
        };
        let style = colour.on_default().bold();
        write!(f, "{style}{severity}{style:#} {code}")?;
        chain
            .iter()
            .try_for_each(|chain| write!(f, " on {}", Printable(chain)))?;
        pathway
            .iter()
            .try_for_each(|pathway| write!(f, " ({})", Printable(pathway)))?;
        write!(f, "\n  {}", Printable(problem))?;
        if fix.is_empty() {
            Ok(())
        } else {
            write!(f, "\n  fix: {}", Printable(fix))
        }
    }
}
