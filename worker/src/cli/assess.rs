//! `assess`: screens addresses against the lists and look-ups, and prints whether each is blocked
//! and why.

use std::path::{Path, PathBuf};

use super::{BadInput, Exit, Global, lists::Selection, lists_check::FieldOptions};
use crate::{
    compliance::{
        colours,
        table::{Column, TextRow},
    },
    config::DEFAULT_FILE,
    domain::{account::Account, text, text::Printable},
    lists::{
        Assessment,
        formats::{Notices, ParsedItem},
    },
};

const COLUMNS: &[Column] = &[
    Column::Code("Address"),
    Column::Outcome("Result"),
    Column::Number("Score"),
    Column::Text("Tags"),
];

#[derive(clap::Args)]
pub struct Args {
    /// An address of any chain, as that chain writes it
    #[arg(value_name = "ADDRESS", required_unless_present = "file")]
    addresses: Vec<String>,
    /// Also assess the addresses in this file, or on standard input if it is `-`
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    #[command(flatten)]
    fields: FieldOptions,
    #[command(flatten)]
    lists: Selection,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let mut accounts = args
        .addresses
        .iter()
        .map(|address| parse(address))
        .collect::<Result<Vec<_>, _>>()?;
    let all_entries_valid = match &args.file {
        Some(path) => read_addresses(path, &args.fields, &mut accounts)?,
        None => true,
    };
    let config = global.config_or_defaults()?;
    if !global.has_config() && args.lists.is_configured() {
        tracing::warn!(
            "found no {DEFAULT_FILE} in this folder, so the default lists are used; name your own with --config or --list"
        );
    }
    let lookups = args.lists.lookups(&config)?;
    let (snapshot, doubts) = args.lists.load(global).await?;
    let reports = lookups.ask_all(&accounts).await;
    let unanswered = reports
        .iter()
        .flat_map(|report| &report.doubts)
        .next()
        .cloned();
    if let Some(doubt) = &unanswered {
        tracing::warn!("{}", Printable(doubt));
    }

    let mut output = global.output();
    let mut reports = reports.into_iter();
    let assess = |account| Assessment::new(account, &snapshot, &doubts, reports.next());
    let rows: Vec<_> = accounts.into_iter().map(assess).collect();
    let any_blocked = rows.iter().any(|row| row.blocked == Some(true));
    output.table(COLUMNS, &rows, text_row)?;
    output.flush()?;
    Ok(if any_blocked {
        Exit::Blocked
    } else if !all_entries_valid {
        Exit::BadInput
    } else if !doubts.is_empty() || unanswered.is_some() {
        Exit::Undetermined
    } else {
        Exit::Done
    })
}

fn parse(address: &str) -> Result<Account, BadInput> {
    text::trim(address)
        .parse()
        .map_err(|cause| BadInput(format!("`{address}` is not an address: {cause}")))
}

/// Appends the addresses in a file, or on standard input for `-`, to `accounts` in the file's
/// order. Returns whether every entry was a valid address.
fn read_addresses(
    path: &Path,
    fields: &FieldOptions,
    accounts: &mut Vec<Account>,
) -> Result<bool, BadInput> {
    let mut notices = Notices::default();
    let mut is_hashed = false;
    fields.read(path, &mut |item| match item {
        ParsedItem::Entry(account, _) => accounts.push(account),
        ParsedItem::Hashes(..) => is_hashed = true,
        ParsedItem::Notice(notice) => notices.push(notice),
        ParsedItem::Published(_) | ParsedItem::Format(_) | ParsedItem::Field(_) => {}
    })?;
    if is_hashed {
        return Err(BadInput(format!(
            "{}: it holds hashes, not addresses; give it with --list",
            path.display()
        )));
    }
    for line in notices.warnings() {
        tracing::warn!(file = %Printable(path.display()), "{line}");
    }
    if accounts.is_empty() {
        return Err(BadInput(format!(
            "{}: it holds no address; `lists check` shows how the file is read",
            path.display()
        )));
    }
    Ok(!notices.has_skipped())
}

fn text_row(row: &Assessment) -> TextRow {
    let (result, colour) = colours::assessment(row.blocked, !row.reasons.is_empty());
    let tags: Vec<_> = row.tags.iter().map(String::as_str).collect();
    let cells = [
        row.address.to_string(),
        result.to_owned(),
        row.score.to_string(),
        tags.join(", "),
    ];
    TextRow::new(cells).colour(colour).notes(&row.reasons)
}
