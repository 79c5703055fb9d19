//! `lists check`: shows how a file would be read as a list.

use std::{
    collections::BTreeMap,
    fmt,
    fs::File,
    io::{self, BufRead, BufReader},
    path::{Path, PathBuf},
};

use serde::Serialize;

use super::{BadInput, Exit, Global};
use crate::{
    domain::{account::Account, clock::Timestamp, text::Printable},
    lists::{
        comments_beside,
        entries::EntriesBuilder,
        formats,
        formats::{Cause, FieldChoice, Notice, ParsedItem, Treatment},
    },
};

#[derive(clap::Args)]
pub struct Args {
    /// The file, or `-` for standard input
    file: PathBuf,
    #[command(flatten)]
    fields: FieldOptions,
}

/// The options that choose which part of a file is read.
#[derive(clap::Args)]
pub struct FieldOptions {
    /// The name or number of the file's column that holds the addresses; may be repeated
    #[arg(long, value_name = "NAME", requires = "file")]
    column: Vec<String>,
    /// The file's key, or the workbook's sheet, that holds the addresses; may be repeated
    #[arg(long, value_name = "NAME", requires = "file")]
    key: Vec<String>,
}

impl FieldOptions {
    /// Parses a file, or standard input for `-`, and passes each item to `sink`.
    pub fn read(&self, path: &Path, sink: &mut dyn FnMut(ParsedItem<'_>)) -> Result<(), BadInput> {
        let setting = FieldChoice {
            columns: self.column.clone(),
            keys: self.key.clone(),
        };
        let mut read = || {
            if path == "-" {
                return formats::read(io::stdin().lock(), &setting, sink);
            }
            let file = File::open(path)?;
            if !file.metadata()?.is_file() {
                return formats::read(file, &setting, sink);
            }
            let comments = comments_beside(path).and_then(|path| File::open(path).ok());
            let mut comments = comments.map(BufReader::new);
            let comments = comments.as_mut().map(|it| it as &mut dyn BufRead);
            formats::read_file(BufReader::new(file), comments, &setting, sink)
        };
        read().map_err(|cause| BadInput(format!("{}: {cause}", path.display())))
    }
}

/// How a file has been read.
#[derive(Serialize)]
struct Report {
    format: String,
    /// The columns or keys whose addresses are listed.
    fields: Vec<String>,
    /// The date that the file gives itself.
    published: Option<Timestamp>,
    /// The number of listed accounts and hashes.
    count: usize,
    families: BTreeMap<&'static str, usize>,
    version: String,
    notices: Vec<NoticeRow>,
}

/// An entry that was skipped, left out, repaired, or listed with a remark.
#[derive(Serialize)]
struct NoticeRow {
    treatment: Treatment,
    cause: String,
    place: String,
    address: Option<Account>,
}

pub fn run(args: &Args, global: &Global) -> anyhow::Result<Exit> {
    let mut builder = EntriesBuilder::default();
    let mut formats = Vec::new();
    let mut fields = Vec::new();
    let mut notices = Vec::new();
    args.fields.read(&args.file, &mut |item| match item {
        ParsedItem::Format(format) => formats.push(format),
        ParsedItem::Field(field) => fields.push(field.to_owned()),
        // The counts by family show these.
        ParsedItem::Notice(notice) if notice.cause == Cause::Unreachable => {}
        ParsedItem::Notice(notice) => notices.push(notice),
        other => builder.take(other),
    })?;
    let entries = builder.finish();

    let mut families = BTreeMap::<_, usize>::new();
    for account in entries.accounts() {
        let count = families.entry(account.family()).or_default();
        *count = count.saturating_add(1);
    }
    let hashes = entries.len().saturating_sub(families.values().sum());
    families.extend((hashes > 0).then_some(("salted hash", hashes)));

    let notices = notices.into_iter().filter_map(|it| entries.review(it));
    let mut notices: Vec<_> = notices.map(NoticeRow::from).collect();
    notices.sort_by(|a, b| (a.treatment, &a.cause).cmp(&(b.treatment, &b.cause)));
    let has_skipped = notices.iter().any(|it| it.treatment == Treatment::Skipped);

    // A publisher's layout is named after the format that it is written in, and says more.
    if formats.iter().any(|format| *format != "JSON") {
        formats.retain(|format| *format != "JSON");
    }
    formats.sort_unstable();
    formats.dedup();
    let mut output = global.output();
    output.row(&Report {
        format: formats.join(", "),
        fields,
        published: entries.published(),
        count: entries.len(),
        families,
        version: entries.version().to_owned(),
        notices,
    })?;
    output.flush()?;
    Ok(if has_skipped {
        Exit::BadInput
    } else {
        Exit::Done
    })
}

impl From<Notice> for NoticeRow {
    fn from(notice: Notice) -> Self {
        Self {
            treatment: notice.cause.treatment(),
            cause: notice.cause.to_string(),
            place: notice.place.to_string(),
            // 32 bytes of hex that are not listed may be a secret key.
            address: notice.address.filter(|address| {
                !matches!(address, Account::Word(_)) || !notice.cause.leaves_address_out()
            }),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "format   {}", self.format)?;
        if !self.fields.is_empty() {
            write!(f, "\nread     {}", Printable(self.fields.join(", ")))?;
        }
        if let Some(date) = self.published {
            write!(f, "\ndated    {:.10}", date.to_string())?;
        }
        write!(f, "\nversion  {}\nentries  {}", self.version, self.count)?;
        for (family, count) in &self.families {
            write!(f, "\n  {count:>8}  {family}")?;
            if *family == Account::OTHER_FAMILY {
                f.write_str(
                    ", of chains that LayerZero does not serve: these can never match a packet",
                )?;
            }
        }
        for group in self.notices.chunk_by(|a, b| a.cause == b.cause) {
            if let Some(NoticeRow {
                treatment, cause, ..
            }) = group.first()
            {
                write!(f, "\n\n{} {treatment}: {cause}", group.len())?;
            }
            for NoticeRow { place, address, .. } in group {
                write!(f, "\n  {place}")?;
                address
                    .iter()
                    .try_for_each(|address| write!(f, "  {address}"))?;
            }
        }
        Ok(())
    }
}
