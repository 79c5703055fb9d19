//! Standard output, as JSON Lines or as text for people.

use std::{
    fmt::Display,
    io::{self, BufWriter, Write},
};

use serde::Serialize;

use crate::compliance::table::{Column, TextRow, TextTable};

/// A command's standard output, buffered until `flush`. Colours are dropped where the terminal or
/// `NO_COLOR` asks for that.
pub struct Output {
    json: bool,
    stdout: BufWriter<anstream::Stdout>,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self {
            json,
            stdout: BufWriter::new(anstream::stdout()),
        }
    }

    /// Prints one result, as a line of JSON or as text. The row's `Display` must wrap any text from
    /// outside the program in `Printable`.
    pub fn row(&mut self, row: &(impl Serialize + Display)) -> io::Result<()> {
        if self.json {
            self.json(row)
        } else {
            unless_closed(writeln!(self.stdout, "{row}"))
        }
    }

    /// Prints results as a line of JSON each, or as a table. With no results it prints nothing.
    pub fn table<T: Serialize>(
        &mut self,
        columns: &[Column],
        results: &[T],
        text_row: impl Fn(&T) -> TextRow,
    ) -> io::Result<()> {
        self.more_rows(&mut TextTable::new(columns), results, text_row)
    }

    /// Does what [`Self::table`] does, for results that come a few at a time.
    pub fn more_rows<T: Serialize>(
        &mut self,
        table: &mut TextTable,
        results: &[T],
        text_row: impl Fn(&T) -> TextRow,
    ) -> io::Result<()> {
        if self.json || results.is_empty() {
            return results.iter().try_for_each(|result| self.json(result));
        }
        let rows: Vec<_> = results.iter().map(text_row).collect();
        unless_closed(self.stdout.write_all(table.lines(&rows).as_bytes()))
    }

    /// Prints a line of JSON.
    fn json(&mut self, row: &impl Serialize) -> io::Result<()> {
        let written = serde_json::to_writer(&mut self.stdout, row).map_err(io::Error::from);
        unless_closed(written.and_then(|()| writeln!(self.stdout)))
    }

    /// Prints a heading or a remark, which JSON output leaves out.
    pub fn line(&mut self, line: impl Display) -> io::Result<()> {
        if self.json {
            Ok(())
        } else {
            unless_closed(writeln!(self.stdout, "{line}"))
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        unless_closed(self.stdout.flush())
    }
}

/// Treats a write to a closed pipe as a success. A reader such as `head` may leave early, and the
/// exit code must still tell the command's result.
pub fn unless_closed(written: io::Result<()>) -> io::Result<()> {
    written.or_else(|error| {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Ok(())
        } else {
            Err(error)
        }
    })
}
