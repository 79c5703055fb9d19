//! Exports the trail for other people: as JSON Lines, which can be verified, or as CSV, which can
//! be read in a spreadsheet.

use std::io::{self, Write};

use alloy::primitives::{B256, Bytes, keccak256};
use serde::Serialize;

use super::entry::{Body, HaltBody, ListBody, ParsedEntry, PolicyBody, ReviewBody};
use crate::{
    domain::{clock::Timestamp, text::Printable},
    store::TrailRow,
};

const COLUMNS: &str = "seq,at,kind,guid,outcome,reviewer,detail,evidence,hash";
/// The most characters in a CSV cell. Excel holds 32,767 UTF-16 units in a cell, and a character is
/// at most two.
const CELL_CHARS: usize = 16_000;

/// The file format of an export.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ExportFormat {
    Jsonl,
    Csv,
}

/// One line of a JSON Lines export.
#[derive(Serialize)]
struct Line<'a> {
    seq: i64,
    at: Timestamp,
    kind: &'a str,
    guid: Option<&'a Bytes>,
    /// The hash of the row before this one.
    previous: &'a Bytes,
    /// The hash of `entry`, by which on-chain events refer to it.
    evidence: B256,
    hash: &'a Bytes,
    /// The entry's JSON, kept as a string so that no JSON tool changes the bytes that were hashed.
    entry: &'a str,
}

impl ExportFormat {
    /// Writes what comes before the first row: for CSV, a byte-order mark and the column names.
    /// Without the mark, Excel does not take a file for UTF-8.
    pub fn begin(self, out: &mut impl Write) -> io::Result<()> {
        if self == Self::Csv {
            write!(out, "\u{feff}{COLUMNS}\r\n")
        } else {
            Ok(())
        }
    }

    /// Writes one row of the trail as one line.
    pub fn write(self, row: &TrailRow, out: &mut impl Write) -> io::Result<()> {
        let TrailRow {
            seq,
            at,
            kind,
            guid,
            entry,
            hash,
            previous,
        } = row;
        let seq = *seq;
        let at = *at;
        let guid = guid.as_ref();
        let evidence = keccak256(entry);
        if self == Self::Jsonl {
            serde_json::to_writer(
                &mut *out,
                &Line {
                    seq,
                    at,
                    kind,
                    guid,
                    previous,
                    evidence,
                    hash,
                    entry,
                },
            )?;
            return writeln!(out);
        }
        let guid = guid.map(Bytes::to_string).unwrap_or_default();
        let [outcome, reviewer, detail] = describe(entry);
        let seq = seq.to_string();
        let at = at.to_string();
        let evidence = evidence.to_string();
        let hash = hash.to_string();
        let cells = [
            &seq, &at, kind, &guid, &outcome, &reviewer, &detail, &evidence, &hash,
        ]
        .map(|text| cell(text));
        write!(out, "{}\r\n", cells.join(","))
    }
}

/// Returns an entry's CSV cells for the outcome, the reviewer and the detail.
fn describe(entry: &str) -> [String; 3] {
    let detail = match serde_json::from_str(entry).map(|ParsedEntry { body, .. }| body) {
        Ok(Body::Decision { decision }) => {
            return [
                decision.decision.verdict.to_string(),
                String::new(),
                decision.decision.reasons.join(" | "),
            ];
        }
        Ok(Body::Review {
            review:
                ReviewBody {
                    outcome,
                    reviewer,
                    reason,
                    ..
                },
        }) => {
            return [outcome, format!("{reviewer:#x}"), reason];
        }
        Ok(Body::Case { case }) => {
            let detail = format!("case {}: {}", case.case, case.text);
            return [
                case.action.to_string(),
                format!("{:#x}", case.reviewer),
                detail,
            ];
        }
        Ok(Body::Skip { skip }) => {
            let detail = format!(
                "skipped as dust by the operator {:#x}, on the decision with evidence {}",
                skip.operator, skip.evidence
            );
            return ["skipped".to_owned(), String::new(), detail];
        }
        Ok(Body::List {
            list:
                ListBody {
                    name,
                    version,
                    added,
                    removed,
                },
        }) => {
            format!(
                "{name} version {version}: {} added, {} removed",
                added.len(),
                removed.len()
            )
        }
        Ok(Body::Policy {
            policy:
                PolicyBody {
                    src_eid,
                    version,
                    rules,
                },
        }) => {
            let names: Vec<_> = rules.iter().map(|policy| policy.name.as_str()).collect();
            format!(
                "version {version} for eid {src_eid}: [{}]",
                names.join(", ")
            )
        }
        Ok(Body::Halt {
            halt: HaltBody {
                src_eid,
                from_block,
            },
        }) => {
            format!("a reorg of eid {src_eid} from block {from_block}")
        }
        Err(cause) => format!("the entry cannot be read: {cause}"),
    };
    [String::new(), String::new(), detail]
}

/// Makes text safe as a CSV cell: quoted, on one line, cut to `CELL_CHARS`, and with `'` before
/// whatever could start a formula. A formula could also start after a semicolon, where spreadsheets
/// in much of Europe begin a new cell.
fn cell(text: &str) -> String {
    let mut safe = String::new();
    let mut is_start = true;
    for character in Printable(text).to_string().chars() {
        if is_start && "=+-@＝＋－＠".contains(character) {
            safe.push('\'');
        }
        is_start =
            character == ';' || (is_start && (character.is_whitespace() || character == '"'));
        safe.push(character);
    }
    if let Some((end, _)) = safe.char_indices().nth(CELL_CHARS) {
        safe.truncate(end);
        safe.push('…');
    }
    format!("\"{}\"", safe.replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula_breaks_a_line_or_overflows() {
        for (text, safe) in [
            ("=1+1", "'=1+1"),
            (" @a", " '@a"),
            ("a; -1", "a; '-1"),
            ("a;\"+1", "a;\"\"'+1"),
            ("a-b", "a-b"),
        ] {
            assert_eq!(cell(text), format!("\"{safe}\""));
        }
        assert!(!cell("\t=1\r\n=2").contains(['\t', '\r', '\n']));
        assert!(cell(&"😀".repeat(40_000)).encode_utf16().count() < 32_767);
    }
}
