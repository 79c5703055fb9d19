//! Reads text with any kind of line ending, as lines or as the rows of a sheet.

use std::io::{self, Read};

use csv::StringRecord;

use super::{Error, MAX_PIECE_BYTES};

/// A reader that ends every line, including the last, with a single line feed. It refuses binary
/// data and lines over `MAX_PIECE_BYTES`.
pub struct LineFeeds<R> {
    text: R,
    previous: u8,
    /// The number of the current line, counted from 1.
    line: u64,
    /// How many bytes of the current line have been read.
    length: u64,
}

impl<R> LineFeeds<R> {
    pub fn new(text: R) -> Self {
        Self {
            text,
            previous: b'\n',
            line: 1,
            length: 0,
        }
    }

    /// Returns the byte to pass on in place of this one, or `None` for the line feed of a CRLF.
    fn convert(&mut self, byte: u8) -> Result<Option<u8>, Error> {
        match (std::mem::replace(&mut self.previous, byte), byte) {
            (b'\r', b'\n') => Ok(None),
            (_, b'\r' | b'\n') => {
                self.line = self.line.saturating_add(1);
                self.length = 0;
                Ok(Some(b'\n'))
            }
            (_, 0) => Err(Error::Binary(self.line)),
            _ if self.length == MAX_PIECE_BYTES => Err(Error::LongLine(self.line)),
            _ => {
                self.length = self.length.saturating_add(1);
                Ok(Some(byte))
            }
        }
    }
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut kept = 0_usize;
        while kept == 0 {
            let count = match self.text.read(buffer)? {
                0 if self.length > 0 => (&b"\n"[..]).read(buffer)?,
                count => count,
            };
            if count == 0 {
                break;
            }
            let bytes = std::cell::Cell::from_mut(&mut *buffer).as_slice_of_cells();
            for byte in bytes.iter().take(count) {
                if let (Some(byte), Some(slot)) = (
                    self.convert(byte.get()).map_err(io::Error::other)?,
                    bytes.get(kept),
                ) {
                    slot.set(byte);
                    kept = kept.saturating_add(1);
                }
            }
        }
        Ok(kept)
    }
}

/// A CSV reader that gives each row's line number, and detects a quote that is never closed.
pub struct Rows<R> {
    reader: csv::Reader<LineFeeds<R>>,
    row: StringRecord,
}

impl<R: Read> Rows<R> {
    pub fn new(text: R, separator: u8) -> Self {
        let mut options = csv::ReaderBuilder::new();
        let reader = options
            .has_headers(false)
            .flexible(true)
            .delimiter(separator)
            .from_reader(LineFeeds::new(text));
        Self {
            reader,
            row: StringRecord::new(),
        }
    }

    /// The cells of the next row that is not empty, and the line on which it starts.
    pub fn next(&mut self) -> Result<Option<(u64, &StringRecord)>, Error> {
        while self.reader.read_record(&mut self.row)? {
            if self.row.as_slice().trim().is_empty() {
                continue;
            }
            // The row's own position lies before any blank lines, so count back from its end.
            let is_open = self.row.as_slice().ends_with('\n') && self.is_at_end();
            let lines = (self.row.as_slice().matches('\n').count() as u64)
                .saturating_add((!is_open).into());
            let line = self.reader.position().line().saturating_sub(lines);
            return if is_open {
                Err(Error::OpenQuote(line))
            } else {
                Ok(Some((line, &self.row)))
            };
        }
        Ok(None)
    }

    fn is_at_end(&self) -> bool {
        self.reader.position().line() == self.reader.get_ref().line
    }
}
