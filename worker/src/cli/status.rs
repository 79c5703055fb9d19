//! `status`: prints diagnostics about the deployment, with a fix beside each.

use super::{Exit, Global, status_text};
use crate::{
    admin::{
        history::{DEFAULT_REQUESTS, HistoryOptions},
        status,
        status::{Code, Severity},
    },
    config::Config,
};

#[derive(clap::Args)]
pub struct Args {
    /// Print every diagnostic in full, also those that are alike on many chains or pathways
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    history: HistoryArgs,
}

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

pub async fn run(Args { all, history }: Args, global: &Global) -> anyhow::Result<Exit> {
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
    if all || global.json {
        diagnostics.iter().try_for_each(|it| output.row(it))?;
    } else {
        let chains = config.deployment()?.chains;
        let names: Vec<_> = chains.iter().map(|chain| chain.name.as_str()).collect();
        let groups = status_text::groups(&diagnostics, &names);
        groups.iter().try_for_each(|group| output.line(group))?;
    }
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
