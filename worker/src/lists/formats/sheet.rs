//! Parses CSV with any common separator: recognises its layout, and reads its rows.

use std::io::Read;

use csv::StringRecord;

use super::{
    EntryLocation, Error, FieldChoice, ParsedItem, Sink,
    fields::{FieldId, Fields},
    lines::Rows,
    names::Name,
    opensanctions::Columns,
    scan, sdn_csv, table,
    table::{HEADER_WITHIN_ROWS, HeaderSign, Table},
};

pub const SEPARATORS: [u8; 4] = *b",;\t|";

/// The separator and layout of a CSV document.
pub struct Sheet {
    separator: u8,
    /// The line number of the header, or 0 if there is none. For OFAC's `SDN.CSV`, which never has
    /// one, it is that of the first row.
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
    /// Any other sheet, with the cells of its header.
    Table(Vec<String>, HeaderSign),
}

impl Sheet {
    /// Recognises a sheet from the start of a document. Returns `None` for plain text, and for a
    /// sheet that has no header and whose columns no setting numbers. That is read as text.
    pub fn recognise(head: &[u8], setting: &FieldChoice) -> Option<Self> {
        let sheets = SEPARATORS
            .into_iter()
            .rev()
            .filter_map(|separator| Self::separated_by(separator, head, setting));
        sheets.max_by_key(|sheet| {
            let sign = match sheet.layout {
                Layout::Table(_, sign) => sign,
                Layout::Sdn | Layout::OpenSanctions(_) => HeaderSign::Setting,
            };
            (sign, sheet.line, sheet.width)
        })
    }

    /// Looks for a header, assuming this separator.
    fn separated_by(separator: u8, head: &[u8], setting: &FieldChoice) -> Option<Self> {
        let sheet = |line, width, layout| Self {
            separator,
            line,
            width,
            layout,
        };
        let mut reader = Rows::new(head, separator);
        let mut lines = Vec::new();
        let mut rows = Vec::<Vec<_>>::new();
        while rows.len() < HEADER_WITHIN_ROWS {
            let Ok(Some((line, row))) = reader.next() else {
                break;
            };
            if sdn_csv::is_row(row) {
                return Some(sheet(line, row.len(), Layout::Sdn));
            } else if let Some(columns) = Columns::of(row) {
                return Some(sheet(line, row.len(), Layout::OpenSanctions(columns)));
            }
            lines.push(line);
            rows.push(row.iter().map(str::to_owned).collect());
        }

        let header = table::find_header(&rows, setting).and_then(|(index, sign)| {
            let header = rows.get(index)?;
            let has_columns = sign == HeaderSign::Setting || table::filled_cells(header) > 1;
            let layout = Layout::Table(header.clone(), sign);
            has_columns.then_some(sheet(*lines.get(index)?, header.len(), layout))
        });
        header.or_else(|| {
            let width = rows.iter().map(Vec::len).max()?;
            let layout = Layout::Table(Vec::new(), HeaderSign::Width);
            (!setting.is_empty()).then_some(sheet(0, width, layout))
        })
    }

    /// Parses the whole document in the recognised layout. `comments` is OFAC's `SDN_COMMENTS.CSV`.
    pub fn read(
        self,
        document: impl Read,
        comments: Option<&str>,
        setting: &FieldChoice,
        sink: &mut Sink<'_>,
    ) -> Result<(), Error> {
        let mut rows = Rows::new(document, self.separator);
        match &self.layout {
            Layout::Sdn => {
                sink(ParsedItem::Format("OFAC's SDN.CSV"));
                sdn_csv::read(rows, self.line, comments, sink)
            }
            Layout::OpenSanctions(columns) => {
                sink(ParsedItem::Format("OpenSanctions' CSV"));
                while let Some((line, row)) = rows.next()? {
                    match row.len() == self.width {
                        _ if line <= self.line => {}
                        true => columns.read(row, EntryLocation::Line(line), sink),
                        false => return Err(Error::Columns(line)),
                    }
                }
                Ok(())
            }
            Layout::Table(header, _) => {
                sink(ParsedItem::Format("CSV"));
                let is_named = |name: &String| Name::new(name).is_for_addresses();
                let named: Vec<_> = header.iter().map(is_named).collect();
                let mut fields = Fields::new(sink);
                let mut table = Table::new(&mut fields, FieldId::ROOT, header);
                while let Some((line, row)) = rows.next()? {
                    if self.hides_rows(row, &named) {
                        return Err(Error::OpenQuote(line));
                    } else if line > self.line {
                        let cells: Vec<_> = row.iter().collect();
                        table.add_row(&mut fields, EntryLocation::Line(line), cells.into_iter())?;
                    } else if line < self.line && setting.is_empty() {
                        table::refuse_allow_title(row.iter(), true, EntryLocation::Line(line))?;
                    }
                }
                fields.finish(setting)
            }
        }
    }

    /// Whether a cell of this row has swallowed later rows that hold addresses. A stray quote makes
    /// one cell of all the rows up to the next quote. `named` says which columns are named for
    /// addresses.
    fn hides_rows(&self, row: &StringRecord, named: &[bool]) -> bool {
        let is_named = |column: usize| named.get(column) == Some(&true);
        let remarks = row
            .iter()
            .enumerate()
            .filter(|(column, _)| !is_named(*column));
        let mut inner_lines = remarks.flat_map(|(_, cell)| cell.lines().skip(1));
        inner_lines.any(|line| {
            let cells: Vec<_> = line.split(char::from(self.separator)).collect();
            let is_row = cells.len() > 1 || self.width == 1;
            let mut cells = cells.into_iter().enumerate();
            is_row
                && cells.any(|(column, cell)| {
                    (is_named(column) || !named.contains(&true)) && scan::starts_with_address(cell)
                })
        })
    }
}
