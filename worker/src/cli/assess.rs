//! `assess`: screens addresses against the lists and look-ups, and prints whether each is blocked
//! and why.

use std::{
    fmt,
    fs::File,
    io::{self, BufReader},
    path::{Path, PathBuf},
};

use super::{BadInput, Exit, Global, lists::Selection};
use crate::{
    compliance::colours,
    domain::{account::Account, text, text::Printable},
    lists::{
        Assessment, formats,
        formats::{ParsedItem, Skipped},
    },
};

#[derive(clap::Args)]
pub struct Args {
    /// An EVM, Tron, Solana or 32-byte hex address, or any other that a list may hold
    #[arg(value_name = "ADDRESS", required_unless_present = "file")]
    addresses: Vec<String>,
    /// Also assess the addresses in this file, or on standard input if it is `-`
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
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
        Some(path) => read_addresses(path, &mut accounts)?,
        None => true,
    };
    let lookups = args.lists.lookups(&global.config_or_defaults()?)?;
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
    let mut any_blocked = false;
    let mut reports = reports.into_iter();
    for account in accounts {
        let row = Assessment::new(account, &snapshot, &doubts, reports.next());
        any_blocked |= row.blocked == Some(true);
        output.row(&row)?;
    }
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
fn read_addresses(path: &Path, accounts: &mut Vec<Account>) -> Result<bool, BadInput> {
    let mut skipped = Skipped::default();
    let mut is_hashed = false;
    let sink = &mut |item: ParsedItem<'_>| match item {
        ParsedItem::Entry(account, _) => accounts.push(account),
        ParsedItem::Hashes(..) => is_hashed = true,
        ParsedItem::Malformed(malformed) => skipped.push(malformed),
    };
    let outcome = if path == "-" {
        formats::read(io::stdin().lock(), sink)
    } else {
        let mut comments = crate::lists::comments_beside(path)
            .and_then(|path| File::open(path).ok())
            .map(BufReader::new);
        let comments = comments
            .as_mut()
            .map(|comments| comments as &mut dyn io::BufRead);
        File::open(path)
            .map_err(Into::into)
            .and_then(|file| formats::read_file(BufReader::new(file), comments, sink))
    };
    outcome.map_err(|cause| BadInput(format!("{}: {cause}", path.display())))?;
    if is_hashed {
        return Err(BadInput(format!(
            "{}: it holds hashes, not addresses; give it with --list",
            path.display()
        )));
    }
    skipped
        .lines()
        .for_each(|line| tracing::warn!(file = %Printable(path.display()), "{line}"));
    if accounts.is_empty() {
        return Err(BadInput(format!("{}: it holds no address", path.display())));
    }
    Ok(skipped.is_empty())
}

impl fmt::Display for Assessment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}  {}",
            self.address,
            colours::assessment(self.blocked, !self.reasons.is_empty())
        )?;
        if !self.tags.is_empty() {
            let tags: Vec<_> = self.tags.iter().map(String::as_str).collect();
            write!(f, "  score {}  {}", self.score, Printable(tags.join(", ")))?;
        }
        self.reasons
            .iter()
            .try_for_each(|reason| write!(f, "\n  {}", Printable(reason)))
    }
}
