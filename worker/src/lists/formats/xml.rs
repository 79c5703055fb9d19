//! A streaming XML reader that shows a format only the elements it asks for, and ignores
//! namespaces.

use std::io::{self, BufRead, Take};

use quick_xml::{
    Reader,
    errors::{Error as XmlError, IllFormedError},
    escape::resolve_predefined_entity,
    events::{BytesStart, Event},
};

use super::{Error, MAX_PIECE_BYTES, item::MAX_DEPTH};

/// A parser for one XML layout, which [`Document`] calls as elements open and close.
pub trait XmlFormat {
    /// The role that an element plays in the layout.
    type Tag: Copy;
    /// The role of the root element.
    const ROOT: Self::Tag;

    /// Called when an element opens inside `parent`. Returns the element's role, or `None` to skip
    /// the element and everything inside it.
    fn open(&mut self, parent: Self::Tag, element: &BytesStart<'_>) -> Option<Self::Tag>;

    /// Called when an element closes. `text` is the text after the element's last child.
    fn close(&mut self, tag: Self::Tag, text: &str);
}

/// The value of an element's attribute, or an empty string if it has none of that name.
pub fn attribute(element: &BytesStart<'_>, name: &str) -> String {
    let mut attributes = element.attributes();
    let found = attributes
        .with_checks(false)
        .flatten()
        .find(|found| found.key.local_name().into_inner() == name);
    found
        .map(|found| found.value.into_owned())
        .unwrap_or_default()
}

/// An XML document that is being read as a stream.
pub struct Document<R> {
    reader: Reader<Take<R>>,
    buffer: Vec<u8>,
}

impl<R: BufRead> Document<R> {
    /// Reads as far as the root element. Returns the document and the root's name.
    pub fn open(text: R) -> Result<(Self, String), Error> {
        let mut document = Self {
            reader: Reader::from_reader(text.take(0)),
            buffer: Vec::new(),
        };
        loop {
            let root = match document.next()? {
                Event::Start(root) => root.local_name().into_inner().to_owned(),
                Event::Eof | Event::Empty(_) => return Err(Error::Unrecognised),
                _ => continue,
            };
            return Ok((document, root));
        }
    }

    /// Reads the rest of the document, passing its elements to `format`.
    pub fn read<F: XmlFormat>(mut self, format: &mut F) -> Result<(), Error> {
        let mut path = vec![F::ROOT];
        let mut text = String::new();
        while let Some(&tag) = path.last() {
            match self.next()? {
                Event::Start(element) => {
                    text.clear();
                    match format.open(tag, &element) {
                        Some(child) => path.push(child),
                        None => self.skip_element(path.len())?,
                    }
                }
                Event::End(_) => {
                    format.close(tag, text.trim());
                    text.clear();
                    path.pop();
                }
                Event::Text(piece) => text.push_str(&piece),
                Event::CData(piece) => text.push_str(&piece),
                Event::GeneralRef(name) => match name.resolve_char_ref() {
                    Ok(Some(character)) => text.push(character),
                    // An entity that the document defines is never expanded. It spoils its value,
                    // which is reported.
                    _ => text.push_str(resolve_predefined_entity(&name).unwrap_or("\u{fffd}")),
                },
                Event::Eof => return Err(Error::Truncated),
                _ => {}
            }
        }
        // Reading to the end also checks an archive's checksum.
        loop {
            match self.next()? {
                Event::Eof => return Ok(()),
                Event::Start(_) | Event::Empty(_) => {
                    return Err(Error::Xml(self.reader.buffer_position()));
                }
                _ => {}
            }
        }
    }

    /// Skips the element that has just opened, whose parent is at depth `outside`. Nearly all of a
    /// file goes through this loop.
    fn skip_element(&mut self, outside: usize) -> Result<(), Error> {
        let mut depth = outside.saturating_add(1);
        while depth > outside {
            match self.next()? {
                Event::Start(_) if depth >= MAX_DEPTH => return Err(Error::TooDeep),
                Event::Start(_) => depth = depth.saturating_add(1),
                Event::End(_) => depth = depth.saturating_sub(1),
                Event::Eof => return Err(Error::Truncated),
                _ => {}
            }
        }
        Ok(())
    }

    /// Reads the next event, which may be at most `MAX_PIECE_BYTES` long.
    #[inline]
    fn next(&mut self) -> Result<Event<'_>, Error> {
        self.buffer.clear();
        self.reader.get_mut().set_limit(MAX_PIECE_BYTES);
        let event = self.reader.read_event_into(&mut self.buffer);
        if self.reader.get_ref().limit() == 0 {
            return Err(Error::LongText(self.reader.buffer_position()));
        }
        event.map_err(|cause| match cause {
            XmlError::Io(cause) => std::sync::Arc::into_inner(cause)
                .unwrap_or_else(|| io::ErrorKind::Other.into())
                .into(),
            XmlError::Syntax(_) | XmlError::IllFormed(IllFormedError::MissingEndTag(_)) => {
                Error::Truncated
            }
            _ => Error::Xml(self.reader.error_position()),
        })
    }
}
