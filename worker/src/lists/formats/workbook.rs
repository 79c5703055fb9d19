//! Parses an Excel workbook (`.xlsx`). Every sheet is read as a table, and the sheets' names count
//! like those of keys.

use std::io::{Read, Seek};

use calamine::{DataRef, Reader, SheetType, Xlsx, XlsxError, XlsxFormulaMetadata};

use super::{
    EntryLocation, Error, FieldChoice, ParsedItem, Sink,
    fields::{FieldId, Fields, Shape},
    table,
    table::{HEADER_WITHIN_ROWS, Table},
};

/// The limit on a workbook's unpacked size, since its text is held in memory. Excel's largest sheet,
/// of a million rows, fits with a few columns.
pub const MAX_UNPACKED_BYTES: u64 = 256 << 20;
/// The number of columns that is read. A workbook may declare a cell far to the right, and each
/// row would then take as long as if it were full.
const MAX_COLUMNS: usize = 1024;
/// A number of this size has lost digits, and may have been an address.
const INEXACT_NUMBER: f64 = 1e21;

/// Parses a workbook whose unpacked size has been checked.
pub fn read(
    file: impl Read + Seek,
    setting: &FieldChoice,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    sink(ParsedItem::Format("Excel workbook"));
    let mut workbook = Xlsx::new(file).map_err(broken)?;
    let mut fields = Fields::new(sink);
    let mut text_bytes_left = MAX_UNPACKED_BYTES;
    for (number, sheet) in (1..).zip(workbook.sheets_metadata().to_vec()) {
        if sheet.typ != SheetType::WorkSheet {
            continue;
        }
        let mut reader = SheetReader {
            number,
            field: fields.field(FieldId::ROOT, &sheet.name, Shape::Group),
            first_rows: Vec::new(),
            table: None,
        };
        let mut cells = workbook
            .worksheet_cells_reader(&sheet.name)
            .map_err(broken)?;
        let mut row = (0, Vec::new());
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(broken)? {
            let (row_index, column) = cell.pos;
            let text = match (&cell.value, cell.formula) {
                // A program that writes a workbook does not compute its formulas. A link's has its
                // address in it, and any other is then reported.
                (DataRef::Empty, Some(XlsxFormulaMetadata::Normal { formula })) => formula,
                (value, _) => text_of(value),
            };
            if text.is_empty() {
                continue;
            }
            let column = usize::try_from(column).ok().filter(|it| *it < MAX_COLUMNS);
            let column = column.ok_or(Error::WideSheet)?;
            // Any number of cells can refer to one long text.
            let left = text_bytes_left.checked_sub(text.len().saturating_add(column) as u64);
            text_bytes_left = left.ok_or(Error::WorkbookTooLarge)?;

            if row_index != row.0 || column < row.1.len() {
                reader.add(
                    std::mem::replace(&mut row, (row_index, Vec::new())),
                    &mut fields,
                    setting,
                )?;
            }
            row.1.resize(column, String::new());
            row.1.push(text);
        }
        reader.add(row, &mut fields, setting)?;
        reader.find_header(&mut fields, setting)?;
    }
    fields.finish(setting)
}

/// The library's own message may quote the file, so it is dropped.
fn broken(_: XlsxError) -> Error {
    Error::BrokenWorkbook
}

/// A cell's value as it would be in CSV, with a date as `YYYY-MM-DD`.
fn text_of(value: &DataRef<'_>) -> String {
    match value {
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::Float(number) if number.abs() >= INEXACT_NUMBER => {
            format!("{number:E}").replace('E', "E+")
        }
        DataRef::Float(number) => number.to_string(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::DateTime(date) if (0.0..3e6).contains(&date.as_f64()) => {
            let (year, month, day, ..) = date.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02}")
        }
        DataRef::DateTime(date) => text_of(&DataRef::Float(date.as_f64())),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

/// A row's index, counted from 0, and its cells.
type Row = (u32, Vec<String>);

/// Reads the rows of one sheet. The first few are kept until the header has been found among them.
struct SheetReader {
    number: u32,
    field: FieldId,
    first_rows: Vec<Row>,
    table: Option<Table>,
}

impl SheetReader {
    fn place(&self, index: u32) -> EntryLocation {
        EntryLocation::Row {
            sheet: self.number,
            row: index.saturating_add(1),
        }
    }

    fn add(
        &mut self,
        (index, cells): Row,
        fields: &mut Fields<'_, '_>,
        setting: &FieldChoice,
    ) -> Result<(), Error> {
        let place = self.place(index);
        match &mut self.table {
            _ if cells.is_empty() => Ok(()),
            Some(table) => table.add_row(fields, place, cells.iter().map(String::as_str)),
            None => {
                self.first_rows.push((index, cells));
                if self.first_rows.len() < HEADER_WITHIN_ROWS {
                    return Ok(());
                }
                self.find_header(fields, setting)
            }
        }
    }

    /// Makes the table, unless that has been done, and reads the rows that were kept.
    fn find_header(
        &mut self,
        fields: &mut Fields<'_, '_>,
        setting: &FieldChoice,
    ) -> Result<(), Error> {
        if self.table.is_some() {
            return Ok(());
        }
        let (indices, mut rows): (Vec<_>, Vec<_>) = self.first_rows.drain(..).unzip();
        // A workbook leaves out the empty cells at the end of a row. Its cells are certain, unlike
        // those of CSV, so even a narrow sheet counts as one of several columns.
        let width = rows.iter().map(Vec::len).max().unwrap_or(0).max(3);
        rows.iter_mut()
            .for_each(|row| row.resize(width, String::new()));
        let header = table::find_header(&rows, setting).map(|(index, _)| index);
        let names = header.and_then(|index| rows.get(index));
        self.table = Some(Table::new(
            fields,
            self.field,
            names.map_or(&[], Vec::as_slice),
        ));

        for (position, (index, cells)) in indices.into_iter().zip(rows).enumerate() {
            if header.is_none_or(|header| position > header) {
                self.add((index, cells), fields, setting)?;
            } else if Some(position) != header && setting.is_empty() {
                table::refuse_allow_title(
                    cells.iter().map(String::as_str),
                    true,
                    self.place(index),
                )?;
            }
        }
        Ok(())
    }
}
