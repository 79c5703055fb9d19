//! A table of text, which is laid out for a terminal or as HTML. Both forms make every cell safe to
//! show, so a cell may hold text from outside.

use std::fmt;

use anstyle::AnsiColor;

use super::{
    colours,
    html::{Element, element},
};
use crate::domain::text::Printable;

/// A column's title, and what the column holds.
#[derive(Clone, Copy, Debug)]
pub enum Column {
    Text(&'static str),
    /// Figures, which are aligned on the right.
    Number(&'static str),
    /// Addresses or hashes, which a page sets in a fixed-width font.
    Code(&'static str),
    /// Dates or times, which a page keeps on one line.
    Date(&'static str),
    /// A word such as a verdict, which a terminal shows in its row's colour.
    Outcome(&'static str),
}

impl Column {
    fn title(self) -> &'static str {
        match self {
            Self::Text(title)
            | Self::Number(title)
            | Self::Code(title)
            | Self::Date(title)
            | Self::Outcome(title) => title,
        }
    }
}

/// Rows of text under titled columns. It displays as aligned lines, each ended by a newline.
#[derive(Clone, Debug)]
pub struct Table {
    columns: Vec<Column>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new<const N: usize>(
        columns: [Column; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Self {
        Self {
            columns: columns.into(),
            rows: rows.into_iter().map(Vec::from).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// Returns the table as HTML, in a box that scrolls sideways on a narrow screen. `label` names
    /// the box for a screen reader.
    pub fn html(&self, label: &str) -> Element {
        let titles = self.columns.iter().map(|column| {
            let title = element("th").attribute("scope", "col").text(column.title());
            match column {
                Column::Number(_) => title.class("number"),
                _ => title,
            }
        });
        let cell = |(column, text): (&Column, &String)| match column {
            Column::Text(_) | Column::Outcome(_) => element("td").text(text),
            Column::Number(_) => element("td").class("number").text(text),
            Column::Date(_) => element("td").class("date").text(text),
            Column::Code(_) => element("td").child(element("code").text(text)),
        };
        let rows = self
            .rows
            .iter()
            .map(|row| element("tr").children(self.columns.iter().zip(row).map(cell)));
        let table = element("table")
            .child(element("thead").child(element("tr").children(titles)))
            .child(element("tbody").children(rows));
        element("div")
            .class("table")
            .attribute("role", "group")
            .attribute("aria-label", label)
            .attribute("tabindex", 0)
            .child(table)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows: Vec<_> = self.rows.iter().map(TextRow::new).collect();
        f.write_str(&TextTable::new(&self.columns).lines(&rows))
    }
}

/// One row of a [`TextTable`], whose text has been made printable.
pub struct TextRow {
    cells: Vec<String>,
    notes: Vec<String>,
    colour: Option<AnsiColor>,
}

impl TextRow {
    pub fn new(cells: impl IntoIterator<Item = impl fmt::Display>) -> Self {
        Self {
            cells: cells.into_iter().map(printable).collect(),
            notes: Vec::new(),
            colour: None,
        }
    }

    /// Adds lines under the row, for what is too long for a cell, such as the reasons for a veto.
    pub fn notes(mut self, notes: impl IntoIterator<Item = impl fmt::Display>) -> Self {
        self.notes.extend(notes.into_iter().map(printable));
        self
    }

    /// Sets the colour of the row's [`Column::Outcome`].
    pub fn colour(mut self, colour: AnsiColor) -> Self {
        self.colour = Some(colour);
        self
    }
}

fn printable(text: impl fmt::Display) -> String {
    Printable(text).to_string()
}

/// Lays rows out for a terminal, all at once or a few at a time. The titles come once, above the
/// first rows, and a column widens if a later row needs more room.
pub struct TextTable {
    columns: Vec<Column>,
    widths: Vec<usize>,
    has_begun: bool,
}

impl TextTable {
    pub fn new(columns: &[Column]) -> Self {
        Self {
            columns: columns.to_vec(),
            widths: columns.iter().map(|it| it.title().len()).collect(),
            has_begun: false,
        }
    }

    /// Makes room for a row, so that rows like it line up although they come later.
    pub fn make_room(&mut self, row: &TextRow) {
        for (width, cell) in self.widths.iter_mut().zip(&row.cells) {
            *width = cell.chars().count().max(*width);
        }
    }

    /// Returns the lines of the next rows, each ended by a newline.
    pub fn lines(&mut self, rows: &[TextRow]) -> String {
        rows.iter().for_each(|row| self.make_room(row));
        let titles = TextRow::new(self.columns.iter().map(|column| column.title()));
        let titles = (!self.has_begun).then_some(&titles);
        self.has_begun = true;
        let all = titles.into_iter().chain(rows);
        all.map(|row| self.lines_of(row)).collect()
    }

    fn lines_of(&self, row: &TextRow) -> String {
        let mut text = String::new();
        for ((column, width), cell) in self.columns.iter().zip(&self.widths).zip(&row.cells) {
            // A width in a format string panics above 65,535, and a cell may be longer.
            let padding = " ".repeat(width.saturating_sub(cell.chars().count()));
            match (column, row.colour) {
                (Column::Number(_), _) => text.extend(["  ", &padding, cell]),
                (Column::Outcome(_), Some(colour)) => {
                    text.extend(["  ", &colours::bold(cell, colour), &padding]);
                }
                _ => text.extend(["  ", cell, &padding]),
            }
        }
        text.truncate(text.trim_end().len());
        for note in &row.notes {
            text.extend(["\n    ", note]);
        }
        text + "\n"
    }
}

/// The cell of a value that may be absent.
pub fn or_dash(value: Option<impl fmt::Display>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_aligned_after_their_text_is_made_printable() {
        let table = Table::new(
            [Column::Text("Name"), Column::Number("Count")],
            [["a\nbcd", "7"], ["é", "1,000,000"]].map(|row| row.map(String::from)),
        );
        let lines = [
            "  Name        Count\n",
            "  a\\nbcd          7\n",
            "  é       1,000,000\n",
        ];
        assert_eq!(table.to_string(), lines.concat());
    }

    #[test]
    fn later_rows_get_no_titles_and_a_note_cannot_forge_a_row() {
        let mut table = TextTable::new(&[Column::Text("Chain"), Column::Text("Verdict")]);
        table.make_room(&TextRow::new(["optimism"]));
        let first = table.lines(&[TextRow::new(["base", "veto"]).notes(["listed\n  base pass"])]);
        assert_eq!(
            first,
            "  Chain     Verdict\n  base      veto\n    listed\\n  base pass\n"
        );
        let second = table.lines(&[TextRow::new(["optimism", "pass"])]);
        assert_eq!(second, "  optimism  pass\n");
    }
}
