//! Converts a stream of text in any common encoding to UTF-8.

use std::{
    io::{self, BufRead, Read},
    mem,
};

use encoding_rs::{Encoding, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::domain::text::unmarked_utf16;

/// How much is decoded at a time. This is enough for the first read to show a document's layout,
/// and stays in the processor's cache.
const CHUNK_BYTES: u64 = 64 << 10;
/// How many leading bytes are examined: enough for two characters of UTF-16, a byte order mark, or
/// an archive's magic number.
const SIGNATURE_BYTES: u64 = 4;

/// A reader that gives UTF-8 from a stream in any encoding that `text::decode` knows.
pub struct Decoded<'a> {
    source: Box<dyn Read + 'a>,
    signature: Vec<u8>,
    /// The start of a character whose end has not been read.
    pending: Vec<u8>,
    text: io::Cursor<Vec<u8>>,
}

impl<'a> Decoded<'a> {
    pub fn new(mut bytes: impl Read + 'a) -> io::Result<Self> {
        let mut signature = Vec::new();
        bytes
            .by_ref()
            .take(SIGNATURE_BYTES)
            .read_to_end(&mut signature)?;
        let mut options = DecodeReaderBytesBuilder::new();
        options
            .encoding(unmarked_utf16(&signature))
            .utf8_passthru(true)
            .strip_bom(true);
        let source = Box::new(options.build(io::Cursor::new(signature.clone()).chain(bytes)));
        Ok(Self {
            source,
            signature,
            pending: Vec::new(),
            text: io::Cursor::default(),
        })
    }

    /// The first bytes, as they were before decoding.
    pub fn signature(&self) -> &[u8] {
        &self.signature
    }

    /// Decodes the next chunk. Bytes that are not valid UTF-8 are read as Windows-1252.
    #[cold]
    fn refill(&mut self) -> io::Result<()> {
        let mut bytes = mem::take(&mut self.text).into_inner();
        bytes.clear();
        bytes.append(&mut self.pending);
        let mut chunk = self.source.by_ref().take(CHUNK_BYTES);
        let count = chunk.read_to_end(&mut bytes)?;
        let is_last = (count as u64) < CHUNK_BYTES;
        if Encoding::utf8_valid_up_to(&bytes) < bytes.len() {
            let mixed = mem::take(&mut bytes);
            let mut pieces = mixed.utf8_chunks().peekable();
            while let Some(piece) = pieces.next() {
                bytes.extend(piece.valid().as_bytes());
                if is_last || pieces.peek().is_some() {
                    bytes.extend(
                        WINDOWS_1252
                            .decode_without_bom_handling(piece.invalid())
                            .0
                            .as_bytes(),
                    );
                } else {
                    self.pending.extend(piece.invalid());
                }
            }
        }
        self.text = io::Cursor::new(bytes);
        Ok(())
    }
}

impl BufRead for Decoded<'_> {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.text.position() >= self.text.get_ref().len() as u64 {
            self.refill()?;
        }
        self.text.fill_buf()
    }

    #[inline]
    fn consume(&mut self, count: usize) {
        self.text.consume(count);
    }
}

impl Read for Decoded<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.text.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_keeps_the_characters_that_lie_across_its_chunks() {
        let text = "€".repeat(50_000);
        let mut decoded = String::new();
        Decoded::new(text.as_bytes().chain(&b"\xe9"[..]))
            .unwrap()
            .read_to_string(&mut decoded)
            .unwrap();
        assert!(decoded == text + "é");
    }
}
