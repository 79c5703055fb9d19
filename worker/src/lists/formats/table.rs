//! Finds the header among the first rows of a sheet, and reads the rows under it. CSV files and
//! workbooks share this.

use super::{
    EntryLocation, Error, FieldChoice, comments,
    fields::{Context, FieldId, Fields, Shape},
    names::{Name, NameKind},
    passage::Passage,
};
use crate::domain::text;

/// How many rows are searched for the header, which leaves room for a title and some remarks above
/// it.
pub const HEADER_WITHIN_ROWS: usize = 30;

/// Why a row is taken for the header, from the weakest reason to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum HeaderSign {
    /// It is as wide as the rows under it.
    Width,
    /// It names a column of addresses.
    AddressName,
    /// It has a column that a setting names.
    Setting,
}

fn filled(row: &[String]) -> impl Iterator<Item = &str> {
    let cells = row.iter().map(|cell| text::trim(cell));
    cells.filter(|cell| !cell.is_empty())
}

/// How many cells of a row are not empty.
pub fn filled_cells(row: &[String]) -> usize {
    filled(row).count()
}

/// Returns the index of the header among the first rows of a sheet, if it has one.
pub fn find_header(rows: &[Vec<String>], setting: &FieldChoice) -> Option<(usize, HeaderSign)> {
    let mut rows = rows
        .iter()
        .enumerate()
        .filter(|(_, row)| !comments::is_comment_row(row.iter().map(String::as_str)));
    let is_prose = |row: &[String]| filled(row).all(|cell| Passage::read(cell).is_prose());
    // A row such as `Token contract,0x…` may stand above the header.
    let is_preamble = |row: &[String]| {
        let label = filled(row)
            .next()
            .filter(|cell| Passage::read(cell).is_prose());
        filled_cells(row) == 2 && label.is_some_and(|it| Name::new(it).kind() == NameKind::Side)
    };
    let before_entries = |(_, row): &(_, &Vec<String>)| is_prose(row) || is_preamble(row);
    let mut above: Vec<_> = rows.clone().take_while(before_entries).collect();
    let first_entry = rows.nth(above.len()).or(above.last().copied());
    above.retain(|(_, row)| is_prose(row));

    let is_code = |cell: &str| cell.contains(['=', '{']) || cell.ends_with(['[', '(']);
    let candidates = above.iter().filter(|(_, row)| !filled(row).any(is_code));
    // A title may name addresses too, and so may a row that has none.
    let likeness = |row: &[String]| {
        let is_number =
            |cell: &str| !cell.contains(char::is_alphabetic) && cell.contains(char::is_numeric);
        (!filled(row).any(is_number), filled_cells(row))
    };
    let best_with = |is_sign: &dyn Fn(&str) -> bool| {
        let with_sign = candidates
            .clone()
            .filter(|(_, row)| filled(row).any(is_sign));
        with_sign
            .max_by_key(|(_, row)| likeness(row))
            .map(|(index, _)| *index)
    };
    if let Some(index) = best_with(&|cell| setting.has(cell) && cell.parse::<u32>().is_err()) {
        return Some((index, HeaderSign::Setting));
    }
    let is_for_addresses = |cell: &str| Name::new(cell).is_for_addresses();
    // The header of a single column has fewer cells than a title with a comma in it.
    let lone = above.last().filter(|(_, row)| {
        let is_single = first_entry.is_some_and(|(_, entry)| filled_cells(entry) == 1);
        is_single && filled_cells(row) == 1 && filled(row).all(is_for_addresses)
    });
    if let Some(index) = lone
        .map(|(index, _)| *index)
        .or(best_with(&is_for_addresses))
    {
        return Some((index, HeaderSign::AddressName));
    }
    let (index, header) = candidates.rev().max_by_key(|(_, row)| likeness(row))?;
    let (_, entry) = first_entry.filter(|(entry, _)| entry != index)?;
    let (has_only_names, _) = likeness(header);
    let has_columns = entry.len() > 2 || filled_cells(entry) == entry.len();
    (has_only_names && header.len() == entry.len() && has_columns)
        .then_some((*index, HeaderSign::Width))
}

/// Fails if a row with no address is the title of an allow list that shares its sheet with the
/// list. `is_above_header` says where the row is: there, a lone title is that of the whole sheet.
pub fn refuse_allow_title<'c>(
    cells: impl Iterator<Item = &'c str>,
    is_above_header: bool,
    place: EntryLocation,
) -> Result<(), Error> {
    let cells: Vec<_> = cells
        .filter(|cell| !text::trim(cell).is_empty())
        .take(3)
        .collect();
    let is_allow_title =
        |cell: &&str| Name::new(cell).first_word().says_allowed() && Passage::read(cell).is_prose();
    let is_title = if is_above_header {
        cells.len() > 1
    } else {
        cells.len() == 1
    };
    match is_title && cells.iter().any(is_allow_title) {
        true => Err(Error::AllowListInSheet(place)),
        false => Ok(()),
    }
}

/// The columns of one sheet.
pub struct Table {
    sheet: FieldId,
    columns: Vec<FieldId>,
}

impl Table {
    /// Names the columns after the header's cells. A column with no name is called by its number.
    pub fn new(fields: &mut Fields<'_, '_>, sheet: FieldId, header: &[String]) -> Self {
        let mut table = Self {
            sheet,
            columns: Vec::new(),
        };
        header
            .iter()
            .for_each(|name| table.add_column(fields, name));
        table
    }

    fn add_column(&mut self, fields: &mut Fields<'_, '_>, name: &str) {
        let number = self.columns.len().saturating_add(1).to_string();
        let name = match text::trim(name) {
            "" => number,
            // Two columns of one name are still two columns.
            name if fields.has_field(self.sheet, name) => format!("{name} {number}"),
            name => name.to_owned(),
        };
        let column = fields.field(self.sheet, &name, Shape::Column);
        self.columns.push(column);
    }

    /// Reads one row under the header.
    pub fn add_row<'c>(
        &mut self,
        fields: &mut Fields<'_, '_>,
        place: EntryLocation,
        cells: impl Iterator<Item = &'c str> + Clone,
    ) -> Result<(), Error> {
        if comments::is_comment_row(cells.clone()) {
            return Ok(());
        }
        refuse_allow_title(cells.clone(), false, place)?;
        for _ in cells.clone().skip(self.columns.len()) {
            self.add_column(fields, "");
        }
        let cells = self.columns.iter().copied().zip(cells);
        if let Err(cause) = fields.add_record(place, cells, &mut Context::default()) {
            fields.add_blank(self.sheet, place, cause);
        }
        Ok(())
    }
}
