//! `scan`: says what would have become of the past packets of the configured OApps.

use std::{fs, path::PathBuf, sync::Arc};

use super::{BadInput, Exit, Global, packets::ROWS_AT_ONCE, run::inner_error};
use crate::{
    compliance::{
        review::{PacketFilter, PacketRow},
        summary::Summary,
        table::TextTable,
    },
    config::Deployment,
    domain::{clock::Timestamp, policy::Verdict, text::Printable},
    pipeline,
    pipeline::Scan,
};

#[derive(clap::Args)]
pub struct Args {
    /// Start a while ago (90d), at a date (2026-01-31) or at a time in UTC (2026-01-31T12:00:00Z)
    #[arg(long, value_name = "TIME", default_value = "90d")]
    since: String,
    /// Also write the summary as one page with charts
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

/// Prints every packet as JSON, or for people those that would not have passed and then a summary.
pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let deployment = Arc::new(config.deployment()?);
    let since = start_of_period(args.since, &deployment)?;
    tracing::info!(
        "judging the packets since {since} by today's lists and policies, not by those of their time; nothing is sent"
    );
    let scan = Scan::run(&config, &deployment, since).await;
    let scan = scan.map_err(|failure| match failure {
        pipeline::Error::Chain(cause) => anyhow::Error::new(cause)
            .context("the scan is unfinished, and the next one goes on from here"),
        other => inner_error(other),
    })?;

    let mut output = global.output();
    let mut table = TextTable::new(PacketRow::COLUMNS);
    let mut rows = Vec::new();
    let mut would_withhold = false;
    let mut is_undetermined = !scan.unread_chains.is_empty() || !scan.stale_chains.is_empty();
    for id in &scan.packets {
        let Some(job) = scan.store.job(*id)? else {
            continue;
        };
        would_withhold |= job.verdict().withholds();
        is_undetermined |= job.verdict() == Verdict::Pending;
        if global.json || job.verdict() != Verdict::Pass {
            rows.extend(PacketRow::read_all(&scan.store, &[job], &deployment)?);
        }
        if rows.len() >= ROWS_AT_ONCE {
            output.more_rows(&mut table, &rows, |row| row.text_row(&deployment))?;
            rows.clear();
        }
    }
    output.more_rows(&mut table, &rows, |row| row.text_row(&deployment))?;
    let mut summary = Summary::read(&scan.store, &deployment, since, scan.until)?;
    summary.unread_chains = scan.unread_chains;
    summary.stale_chains = scan.stale_chains;
    summary.busiest = scan.busiest;
    if would_withhold || is_undetermined {
        output.line("")?;
    }
    output.line(&summary)?;
    output.flush()?;
    if let Some(path) = args.html {
        fs::write(&path, summary.html())
            .map_err(|cause| BadInput(format!("{} cannot be written: {cause}", path.display())))?;
        tracing::info!("wrote {}", Printable(path.display()));
    }
    Ok(match (would_withhold, is_undetermined) {
        (true, _) => Exit::Blocked,
        (false, true) => Exit::Undetermined,
        (false, false) => Exit::Done,
    })
}

/// Parses `--since` as `packets` does.
fn start_of_period(text: String, deployment: &Deployment) -> Result<Timestamp, BadInput> {
    let filter = PacketFilter {
        since: Some(text),
        ..PacketFilter::default()
    };
    let query = filter.query(deployment);
    let since = query.map_err(|error| BadInput(error.to_string()))?.since;
    since
        .filter(|since| *since <= Timestamp::now())
        .ok_or_else(|| {
            BadInput(
                "--since is in the future; give a past date, or a while ago such as 30d".to_owned(),
            )
        })
}
