//! Decompresses gzip, bzip2 and zip as a stream, and passes the content on to be parsed.

use std::io::{self, BufRead, Read, Seek};

use zip::ZipArchive;

use super::{Error, Sink, comments_beside, read_document};

/// The limit on decompressed content. It holds ten million hashes in Nitro's longer layout, or
/// OFAC's largest file eight times.
const MAX_UNPACKED_BYTES: u64 = 1 << 30;
/// The most files in a zip, with room for one file for each ticker in two formats.
const MAX_MEMBERS: usize = 100;
/// The limit on OFAC's comments file, which really has 26 kB.
const MAX_COMMENTS_BYTES: u64 = 16 << 20;
/// How many leading bytes identify a compression format.
const MAGIC_BYTES: u64 = 4;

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

/// Parses a document that may be inside gzip or bzip2, passing each item to `sink`.
pub fn read(document: impl BufRead, sink: &mut Sink<'_>) -> Result<(), Error> {
    read_document(&mut unpacked(document)?, None, sink)
}

/// Parses a file that may be inside gzip, bzip2 or zip, passing each item to `sink`. `comments` is
/// OFAC's `SDN_COMMENTS.CSV`.
pub fn read_file(
    mut file: impl BufRead + Seek,
    comments: Option<&mut dyn BufRead>,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let comments = comments
        .map(|comments| read_comments(unpacked(comments)?))
        .transpose()?;
    if compression(file.fill_buf()?) == Some(Compression::Zip) {
        read_zip(ZipArchive::new(file)?, comments.as_deref(), sink)
    } else {
        read_document(&mut unpacked(file)?, comments.as_deref(), sink)
    }
}

/// Wraps a stream in the decompressor that it needs, if any, and in the size limit.
fn unpacked<'a>(mut file: impl BufRead + 'a) -> Result<impl Read + 'a, Error> {
    let mut magic = Vec::new();
    file.by_ref().take(MAGIC_BYTES).read_to_end(&mut magic)?;
    let compression = compression(&magic);
    let file = io::Cursor::new(magic).chain(file);
    let content: Box<dyn Read + 'a> = match compression {
        Some(Compression::Gzip) => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
        Some(Compression::Bzip2) => Box::new(bzip2::bufread::MultiBzDecoder::new(file)),
        Some(Compression::Zip) => return Err(Error::PipedZip),
        None => Box::new(file),
    };
    Ok(SizeLimited {
        content,
        left: MAX_UNPACKED_BYTES,
    })
}

/// Parses every file in a zip as a list, except for OFAC's comments files, folders, and the hidden
/// files that file managers leave behind. `beside` is the comments file from outside the zip.
fn read_zip(
    mut archive: ZipArchive<impl Read + Seek>,
    beside: Option<&str>,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let names = archive
        .file_names()
        .map(|name| name.map(String::from))
        .collect::<Result<Vec<_>, _>>()?;
    if names
        .iter()
        .any(|name| name == "[Content_Types].xml" || name == "mimetype")
    {
        return Err(Error::Workbook);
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
    if archive
        .decompressed_size()
        .is_some_and(|size| size > MAX_UNPACKED_BYTES.into())
    {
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
    // The sizes that a zip declares may be false, so the bytes are also counted as they are read.
    let mut left = MAX_UNPACKED_BYTES;
    for &(index, name) in members.iter().filter(|(index, _)| !is_comments(*index)) {
        let comments = comments_of(name)
            .map(|index| read_comments(archive.by_index(index)?))
            .transpose()?;
        let mut member = SizeLimited {
            content: archive.by_index(index)?,
            left,
        };
        read_document(&mut member, comments.as_deref().or(beside), sink)
            .map_err(|cause| Error::Member(name.clone(), cause.into()))?;
        left = member.left;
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
        let read = |left| {
            read_document(
                &mut SizeLimited {
                    content: &b"# twelve b\r\n"[..],
                    left,
                },
                None,
                &mut |_| (),
            )
        };
        assert!(read(12).is_ok());
        assert!(matches!(read(11), Err(Error::TooLarge)));
    }
}
