//! Parses OFAC's `SDN.CSV`, in which wallets are prose in the remarks, and long remarks continue in
//! `SDN_COMMENTS.CSV`.

use std::{collections::HashMap, io::Read};

use csv::StringRecord;

use super::{EntryLocation, Error, Sink, emit, lines::Rows, ofac, status::EntryStatus};

const COLUMNS: usize = 12;
const EMPTY_CELL: &str = "-0-";
/// The character with which OFAC ends the file. A file without it may be truncated.
const END_MARK: &str = "\x1a";
/// The length at which OFAC cuts remarks, even in the middle of an address.
const REMARKS_CHARS: usize = 1000;

/// The name of the comments file that goes with `file_name`, or `None` if that is not a name that
/// `SDN.CSV` may have.
pub fn comments_beside(file_name: &str) -> Option<String> {
    let lower = file_name.to_ascii_lowercase();
    let (stem, extension) = file_name.split_at_checked(lower.rfind(".csv")?)?;
    let suffix = if extension.starts_with(".CSV") {
        "_COMMENTS"
    } else {
        "_comments"
    };
    let start = lower.rfind("sdn").filter(|_| !lower.contains("comments"))?;
    let (before, after) = stem.split_at_checked(start.checked_add("sdn".len())?)?;
    Some(format!("{before}{suffix}{after}{extension}"))
}

/// Whether a row has the shape of one in `SDN.CSV`.
pub fn is_row(row: &StringRecord) -> bool {
    row.len() == COLUMNS && row.iter().any(|cell| cell.trim() == EMPTY_CELL)
}

/// Passes on the wallets in each row's remarks, from `first_line` on. Fails if remarks are cut and
/// `comments` does not continue them.
pub fn read(
    mut rows: Rows<impl Read>,
    first_line: u64,
    comments: Option<&str>,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let mut rests = comments.map(continuations).transpose()?.unwrap_or_default();
    let mut has_ended = false;
    while let Some((line, row)) = rows.next()? {
        has_ended = row.as_slice().trim() == END_MARK;
        if has_ended || line < first_line {
            continue;
        }
        let Ok([id, name, _, programs, .., remarks]) =
            <[&str; COLUMNS]>::try_from(Vec::from_iter(row))
        else {
            return Err(Error::Columns(line));
        };
        let rest = rests.remove(id.trim());
        // Remarks may also fill the space exactly without being cut. They then end as a sentence
        // does.
        let may_be_whole =
            comments.is_some() && remarks.ends_with('.') && !remarks.ends_with("alt.");
        if remarks.chars().count() >= REMARKS_CHARS && rest.is_none() && !may_be_whole {
            return Err(Error::CutRemarks(line));
        }
        let whole_remarks = [remarks, rest.unwrap_or_default()].concat();
        for wallet in whole_remarks.split(ofac::WALLET_LABEL).skip(1) {
            let ticker_and_address = wallet.split(';').next().unwrap_or(wallet);
            let address = ticker_and_address
                .split_whitespace()
                .take(2)
                .last()
                .unwrap_or_default();
            let note = ofac::note(
                name,
                id,
                &programs.split("] [").collect::<Vec<_>>().join(", "),
            );
            emit(
                address.trim_end_matches('.'),
                &note,
                &EntryStatus::default(),
                EntryLocation::Line(line),
                sink,
            );
        }
    }
    match (has_ended, rests.is_empty()) {
        (false, _) => Err(Error::NoEndMark),
        (true, false) => Err(Error::Comments),
        (true, true) => Ok(()),
    }
}

/// Parses `SDN_COMMENTS.CSV` into the rest of each party's remarks, by the party's id. The file is
/// not read as CSV, because OFAC has left quotes in it unescaped.
fn continuations(comments: &str) -> Result<HashMap<&str, &str>, Error> {
    let lines = comments
        .split(['\r', '\n'])
        .filter(|line| line.contains(char::is_alphanumeric));
    let rows = lines.map(|line| {
        let (id, text) = line.split_once([',', ';', '\t', '|'])?;
        let text = text
            .strip_prefix('"')
            .map_or(Some(text), |quoted| quoted.trim_end().strip_suffix('"'))?;
        Some((id.trim_matches('"'), text))
    });
    rows.collect::<Option<_>>().ok_or(Error::Comments)
}
