//! Decompresses gzip, bzip2 and zip, and passes the content on to be parsed.
//!
//! The unpacked size is known before any parser runs, so a file past the limit is refused at the
//! speed of the decompressor, whatever is in it.

use std::io::{self, BufRead, BufReader, Read, Seek};

use tempfile::SpooledTempFile;
use zip::ZipArchive;

use super::{Error, FieldChoice, Sink, comments_beside, detect, read_document, workbook};

/// The limit on decompressed content. It holds ten million hashes in Nitro's longer layout, or
/// OFAC's largest file eight times.
const MAX_UNPACKED_BYTES: u64 = 1 << 30;
/// The most files in a zip, with room for one file for each ticker in two formats.
const MAX_MEMBERS: usize = 100;
/// The limit on OFAC's comments file, which really has 26 kB.
const MAX_COMMENTS_BYTES: u64 = 16 << 20;
/// How many leading bytes identify a compression format.
const MAGIC_BYTES: u64 = 4;
/// How much unpacked content is kept in memory. More goes to a temporary file that has no name.
const IN_MEMORY_BYTES: usize = 4 << 20;
/// How an `.xls` file starts, and so does an `.xlsx` file that has a password.
pub const OLD_OFFICE_MAGIC: [u8; 4] = [0xd0, 0xcf, 0x11, 0xe0];

/// A compression format that a list may come in.
#[derive(PartialEq)]
pub enum Compression {
    Gzip,
    Bzip2,
    Zip,
}

/// Recognises a compression format by a file's first bytes.
pub fn compression(head: &[u8]) -> Option<Compression> {
    match head {
        [0x1f, 0x8b, ..] => Some(Compression::Gzip),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some(Compression::Bzip2),
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Compression::Zip),
        _ => None,
    }
}

/// Parses a stream, such as a pipe, in any format that `read_file` takes.
pub fn read(stream: impl Read, setting: &FieldChoice, sink: &mut Sink<'_>) -> Result<(), Error> {
    read_file(spool(stream)?, None, setting, sink)
}

/// Parses a file that may be inside gzip, bzip2 or zip, passing each item to `sink`. `comments` is
/// OFAC's `SDN_COMMENTS.CSV`.
pub fn read_file(
    mut file: impl BufRead + Seek,
    comments: Option<&mut dyn BufRead>,
    setting: &FieldChoice,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let comments = comments
        .map(|comments| read_comments(unpacked(comments)?))
        .transpose()?;
    let comments = comments.as_deref();
    match compression(file.fill_buf()?) {
        Some(Compression::Zip) => read_zip(ZipArchive::new(file)?, comments, setting, sink),
        Some(_) => read_document(&mut spool(unpacked(file)?)?, comments, setting, sink),
        None => read_document(
            &mut limited(file, MAX_UNPACKED_BYTES),
            comments,
            setting,
            sink,
        ),
    }
}

/// Copies a stream to where it can be read again, and fails if it is over the limit.
fn spool(stream: impl Read) -> Result<BufReader<SpooledTempFile>, Error> {
    let mut copy = SpooledTempFile::new(IN_MEMORY_BYTES);
    let mut stream = BufReader::with_capacity(1 << 16, limited(stream, MAX_UNPACKED_BYTES));
    loop {
        let bytes = stream.fill_buf()?;
        let count = bytes.len();
        if count == 0 {
            copy.rewind().map_err(Error::TemporaryFile)?;
            return Ok(BufReader::new(copy));
        }
        io::Write::write_all(&mut copy, bytes).map_err(Error::TemporaryFile)?;
        stream.consume(count);
    }
}

/// Wraps a stream in a decompressor, if it is gzip or bzip2.
fn unpacked<'a>(mut file: impl BufRead + 'a) -> Result<Box<dyn Read + 'a>, Error> {
    let mut magic = Vec::new();
    file.by_ref().take(MAGIC_BYTES).read_to_end(&mut magic)?;
    let compression = compression(&magic);
    let file = io::Cursor::new(magic).chain(file);
    Ok(match compression {
        Some(Compression::Gzip) => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
        Some(Compression::Bzip2) => Box::new(bzip2::bufread::MultiBzDecoder::new(file)),
        Some(Compression::Zip) => return Err(Error::Comments),
        None => Box::new(file),
    })
}

/// Parses a zip that is a workbook. The sizes that a zip declares may be false, so it is unpacked
/// once only to measure it.
fn read_workbook(
    mut archive: ZipArchive<impl Read + Seek>,
    setting: &FieldChoice,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let mut left = workbook::MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let mut member = archive.by_index(index)?.take(left.saturating_add(1));
        let size = io::copy(&mut member, &mut io::sink())?;
        left = left.checked_sub(size).ok_or(Error::WorkbookTooLarge)?;
    }
    let mut file = archive.into_inner();
    file.rewind()?;
    detect::require_a_list(sink, |sink| workbook::read(file, setting, sink))
}

/// Parses every file in a zip as a list, except for OFAC's comments files, folders, and the hidden
/// files that file managers leave behind. `beside` is the comments file from outside the zip.
fn read_zip(
    mut archive: ZipArchive<impl Read + Seek>,
    beside: Option<&str>,
    setting: &FieldChoice,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let names = archive
        .file_names()
        .map(|name| name.map(String::from))
        .collect::<Result<Vec<_>, _>>()?;
    let has = |wanted: &str| names.iter().any(|name| name.eq_ignore_ascii_case(wanted));
    if has("xl/workbook.xml") {
        return read_workbook(archive, setting, sink);
    } else if has("[Content_Types].xml") || has("mimetype") {
        return Err(Error::OtherWorkbook);
    }
    let is_ignored = |name: &str| {
        name.ends_with('/')
            || name
                .rsplit('/')
                .next()
                .is_some_and(|file| file.starts_with('.'))
    };
    let members: Vec<_> = names
        .iter()
        .enumerate()
        .filter(|(_, name)| !is_ignored(name))
        .collect();
    if !(1..=MAX_MEMBERS).contains(&members.len()) {
        return Err(Error::Members(members.len()));
    }
    let mut declared_bytes = 0_u64;
    for (index, _) in &members {
        declared_bytes = declared_bytes.saturating_add(archive.by_index_raw(*index)?.size());
    }
    if declared_bytes > MAX_UNPACKED_BYTES {
        return Err(Error::TooLarge);
    }
    let comments_of = |name: &str| {
        let wanted = comments_beside(name)?;
        names
            .iter()
            .position(|name| name.eq_ignore_ascii_case(&wanted))
    };
    let is_comments = |index: usize| {
        members
            .iter()
            .any(|(_, name)| comments_of(name) == Some(index))
    };
    for &(index, name) in members.iter().filter(|(index, _)| !is_comments(*index)) {
        let comments = comments_of(name)
            .map(|index| read_comments(archive.by_index(index)?))
            .transpose()?;
        // The size that a zip declares may be false, so the member is held to it.
        let member = archive.by_index(index)?;
        let size = member.size();
        let comments = comments.as_deref().or(beside);
        read_document(&mut limited(member, size), comments, setting, sink).map_err(|cause| {
            match cause {
                Error::TooLarge => {
                    zip::result::ZipError::InvalidArchive("a file is larger than declared".into())
                        .into()
                }
                other => Error::Member(name.clone(), other.into()),
            }
        })?;
    }
    Ok(())
}

fn read_comments(file: impl Read) -> Result<String, Error> {
    let mut bytes = Vec::new();
    if file.take(MAX_COMMENTS_BYTES).read_to_end(&mut bytes)? as u64 == MAX_COMMENTS_BYTES {
        return Err(Error::Comments);
    }
    Ok(crate::domain::text::decode(&bytes))
}

/// A reader that fails when its limit is passed. `Take` would not do, because its limit looks like
/// the end of the file.
struct SizeLimited<R> {
    content: R,
    left: u64,
}

fn limited<R>(content: R, limit: u64) -> SizeLimited<R> {
    SizeLimited {
        content,
        left: limit,
    }
}

impl<R: Read> Read for SizeLimited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        self.left = self
            .left
            .checked_sub(count as u64)
            .ok_or_else(|| io::Error::other(Error::TooLarge))?;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn content_past_the_limit_is_an_error_and_not_an_end() {
        let read = |limit| {
            let mut content = limited(&b"# twelve b\r\n"[..], limit);
            read_document(&mut content, None, &FieldChoice::default(), &mut |_| ())
        };
        assert!(read(12).is_ok());
        assert!(matches!(read(11), Err(Error::TooLarge)));
    }
}
