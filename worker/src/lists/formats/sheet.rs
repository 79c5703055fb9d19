//! Parses CSV with any common separator: recognises its layout, and reads a sheet whose header
//! names the address column.

use std::io::Read;

use csv::StringRecord;

use super::{
    EntryLocation, Error, Sink, entry_fields, entry_fields::EntryFields, lines::Rows,
    opensanctions::Columns, sdn_csv,
};
use crate::domain::account::Account;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// How many rows are searched for the header, which leaves room for a title and some remarks above
/// it.
const HEADER_WITHIN_ROWS: usize = 30;

/// The separator and layout of a CSV document.
pub struct Sheet {
    separator: u8,
    /// The line number of the header, or of the first row if there is no header.
    line: u64,
    /// The number of columns on that line.
    width: usize,
    layout: Layout,
}

/// The kinds of sheet that are recognised.
enum Layout {
    /// OFAC's `SDN.CSV`, which has no header.
    Sdn,
    /// OpenSanctions' `targets.simple.csv`.
    OpenSanctions(Columns),
    /// A sheet whose header names its address columns. Each flag says whether a column holds
    /// addresses.
    Named(Vec<bool>),
}

impl Sheet {
    /// Recognises a sheet from the start of a document. Returns `None` for plain text, and for a
    /// sheet with no header that we understand, which is then read as text.
    pub fn recognise(head: &[u8]) -> Option<Self> {
        let sheets = SEPARATORS
            .into_iter()
            .filter_map(|separator| Self::separated_by(separator, head));
        sheets.max_by_key(|sheet| (sheet.line, sheet.width))
    }

    /// Looks for a header, assuming this separator. A title can look like a header, so the last
    /// candidate above the first address is taken.
    fn separated_by(separator: u8, head: &[u8]) -> Option<Self> {
        let mut rows = Rows::new(head, separator);
        let mut sheet = None;
        for _ in 0..HEADER_WITHIN_ROWS {
            let Ok(Some((line, row))) = rows.next() else {
                break;
            };
            let with = |layout| {
                Some(Self {
                    separator,
                    line,
                    width: row.len(),
                    layout,
                })
            };
            if sdn_csv::is_row(row) {
                return with(Layout::Sdn);
            } else if let Some(columns) = Columns::of(row) {
                return with(Layout::OpenSanctions(columns));
            } else if is_comment(row) {
                continue;
            } else if !EntryFields::of_cells(row.iter().map(|cell| (true, cell))).is_prose() {
                break;
            }
            let named: Vec<_> = row.iter().map(entry_fields::names_addresses).collect();
            if named.contains(&true) {
                let has_columns = row.iter().filter(|cell| !cell.trim().is_empty()).count() > 1;
                sheet = with(Layout::Named(named)).filter(|_| has_columns);
            }
        }
        sheet
    }

    /// Parses the whole document in the recognised layout. `comments` is OFAC's `SDN_COMMENTS.CSV`.
    pub fn read(
        self,
        document: impl Read,
        comments: Option<&str>,
        sink: &mut Sink<'_>,
    ) -> Result<(), Error> {
        let mut rows = Rows::new(document, self.separator);
        if matches!(self.layout, Layout::Sdn) {
            return sdn_csv::read(rows, self.line, comments, sink);
        }
        while let Some((line, row)) = rows.next()? {
            match &self.layout {
                _ if line <= self.line => {}
                Layout::OpenSanctions(columns) if row.len() == self.width => {
                    columns.read(row, EntryLocation::Line(line), sink)
                }
                Layout::OpenSanctions(_) | Layout::Sdn => return Err(Error::Columns(line)),
                Layout::Named(named) if self.hides_rows(row, named) => {
                    return Err(Error::OpenQuote(line));
                }
                Layout::Named(_) if is_comment(row) => {}
                Layout::Named(named) => {
                    let named = named.iter().copied().chain(std::iter::repeat(false));
                    let cells: Vec<_> = named.zip(row).collect();
                    EntryFields::of_cells(cells.into_iter()).emit(EntryLocation::Line(line), sink);
                }
            }
        }
        Ok(())
    }

    /// Whether a cell of this row has swallowed later rows that hold addresses. A stray quote makes
    /// one cell of all the rows up to the next quote.
    fn hides_rows(&self, row: &StringRecord, named: &[bool]) -> bool {
        let remarks = row
            .iter()
            .enumerate()
            .filter(|(column, _)| named.get(*column) != Some(&true));
        remarks
            .flat_map(|(_, cell)| cell.lines().skip(1))
            .any(|line| {
                let mut cells = line.split(char::from(self.separator)).zip(named);
                cells.any(|(cell, is_named)| {
                    *is_named && super::words(cell).any(|word| word.parse::<Account>().is_ok())
                })
            })
    }
}

/// Whether a row is a `#` comment. A first cell that is only `#` is not one, because it heads a
/// column of numbers.
fn is_comment(row: &StringRecord) -> bool {
    let mut cells = row.iter().map(str::trim);
    let rest = cells.next().and_then(|cell| cell.strip_prefix('#'));
    rest.is_some_and(|rest| !rest.is_empty() && !entry_fields::is_cell(rest, cells))
}
