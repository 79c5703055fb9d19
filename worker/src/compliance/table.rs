//! A table of text, which is laid out for a terminal or as HTML. Both forms make every cell safe to
//! show, so a cell may hold text from outside.

use std::fmt;

use super::html::{Element, element};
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
}

impl Column {
    fn title(self) -> &'static str {
        match self {
            Self::Text(title) | Self::Number(title) | Self::Code(title) | Self::Date(title) => {
                title
            }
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
                Column::Text(_) | Column::Code(_) | Column::Date(_) => title,
            }
        });
        let cell = |(column, text): (&Column, &String)| match column {
            Column::Text(_) => element("td").text(text),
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
        let titles = self.columns.iter().map(|column| column.title().to_owned());
        let mut lines: Vec<Vec<String>> = vec![titles.collect()];
        for row in &self.rows {
            lines.push(row.iter().map(|cell| Printable(cell).to_string()).collect());
        }
        let mut widths = vec![0; self.columns.len()];
        for line in &lines {
            for (width, cell) in widths.iter_mut().zip(line) {
                *width = cell.chars().count().max(*width);
            }
        }
        for line in &lines {
            let mut text = String::new();
            for ((column, width), cell) in self.columns.iter().zip(&widths).zip(line) {
                // A width in a format string panics above 65,535, and a cell may be longer.
                let padding = " ".repeat(width.saturating_sub(cell.chars().count()));
                match column {
                    Column::Number(_) => text.extend(["  ", &padding, cell]),
                    Column::Text(_) | Column::Code(_) | Column::Date(_) => {
                        text.extend(["  ", cell, &padding])
                    }
                }
            }
            writeln!(f, "{}", text.trim_end())?;
        }
        Ok(())
    }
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
}
