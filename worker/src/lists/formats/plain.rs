//! Parses plain text, such as addresses with remarks beside them, Markdown or source code.

use std::io::{BufRead, BufReader, Read};

use super::{
    Cause, EntryLocation, Error, Notice, ParsedItem, Sink,
    comments::{CommentReader, SplitLine},
    lines::LineFeeds,
    names::{Name, NameKind},
    passage::Passage,
    status::{EntryStatus, IN_FORCE},
};
use crate::domain::account::Account;

/// How many lines of prose may precede the first entry: room for a title, a date and a header.
/// Prose after that is reported as malformed.
const MAX_TITLE_LINES: usize = 10;
/// The most lines of an error page that hold an id which looks like an address.
const MAX_IDS_IN_ERROR: u64 = 3;
/// What servers and proxies say when they fail.
pub const ERROR_PHRASES: [&str; 14] = [
    "error",
    "exception",
    "forbidden",
    "unauthorized",
    "unavailable",
    "bad gateway",
    "gateway time",
    "invalid api key",
    "timed out",
    "not found",
    "access denied",
    "too many requests",
    "rate limit",
    "maintenance",
];

/// Parses a text line by line. A text that has only a title, and no entry or header, is refused.
pub fn read(document: impl Read, sink: &mut Sink<'_>) -> Result<(), Error> {
    sink(ParsedItem::Format("text"));
    let mut document = BufReader::new(LineFeeds::new(document));
    let mut comments = CommentReader::default();
    let mut reader = LineReader::default();
    let mut line = String::new();
    let mut split = SplitLine::default();
    for number in 1..=u64::MAX {
        line.clear();
        if document.read_line(&mut line)? == 0 {
            break;
        }
        if line != "\n" {
            comments.split(&line, number, &mut split);
            reader.read(&split, EntryLocation::Line(number), sink)?;
        }
    }
    match comments.open_since() {
        Some(line) => Err(Error::OpenComment(line)),
        None => reader.finish(),
    }
}

/// What the lines so far have shown about a text.
#[derive(Default)]
struct LineReader {
    titles: usize,
    has_header: bool,
    has_begun: bool,
    /// The heading that the next addresses are under, if it says that they are not listed.
    section: Option<Section>,
    /// The first address that was left out for its heading.
    first_left_out: Option<Notice>,
    has_error_title: bool,
    /// Whether a line has started with an address that could not be a request's id.
    has_plain_entry: bool,
    /// How many lines have listed an address.
    entry_lines: u64,
    /// The addresses that every one of those lines has, beside another.
    on_every_line: Vec<Account>,
}

/// A heading such as `Allow list:` or `const TRUSTED = [`.
struct Section {
    name: String,
    kind: Heading,
}

/// How a heading is written, which decides where its section ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Heading {
    /// `# Whitelist`, which has no address under it yet. A comment that follows explains it.
    NewComment,
    /// The same once it has an address. It lasts until the next comment.
    Comment,
    /// `[allowlist]`, which lasts until the next such line.
    Table,
    /// Any other, which lasts until a closing bracket or the next line of prose.
    Line,
}

impl LineReader {
    fn read(
        &mut self,
        line: &SplitLine,
        place: EntryLocation,
        sink: &mut Sink<'_>,
    ) -> Result<(), Error> {
        let content = line.content.trim();
        let passage = Passage::read(content);
        if !passage.starts_with_address {
            self.look_for_error_page(content)?;
        }
        let is_heading = self.follow_sections(content, &line.comment, &passage);
        if passage.is_blank() {
            return Ok(());
        }
        if !self.has_begun && is_title(&passage) && self.titles < MAX_TITLE_LINES {
            self.titles = self.titles.saturating_add(1);
            let title = Name::new(content);
            self.has_header = title.is_for_addresses() && title.is_generic();
            return Ok(());
        }
        self.has_begun = true;
        if !is_heading {
            self.emit(passage, line, place, sink);
        }
        if content.ends_with([']', '}']) || content.ends_with("];") || content.ends_with("],") {
            self.section
                .take_if(|it| !is_heading && it.kind == Heading::Line);
        }
        Ok(())
    }

    fn look_for_error_page(&mut self, content: &str) -> Result<(), Error> {
        let lower = content.to_lowercase();
        if lower.contains("<html") || lower.contains("<!doctype html") {
            return Err(Error::ServerError);
        }
        self.has_error_title |=
            !self.has_begun && ERROR_PHRASES.iter().any(|it| lower.contains(it));
        Ok(())
    }

    /// Notes where a section starts and ends. Returns whether the line is only a heading.
    fn follow_sections(&mut self, content: &str, comment: &str, passage: &Passage<'_>) -> bool {
        let section = |name: &Name, kind| Section {
            name: name.words().take(6).collect::<Vec<_>>().join(" "),
            kind,
        };
        if content.is_empty() {
            let name = Name::new(comment);
            // `# removed` may be about the line above, so it starts no section.
            let first = name.first_word();
            if first.says_unlisted()
                && !first.says_removed()
                && !name.is_sentence()
                && !name.says_listed()
            {
                self.section = Some(section(&name, Heading::NewComment));
            } else {
                self.section
                    .take_if(|it| it.kind == Heading::Comment || name.says_listed());
            }
            return false;
        }
        let is_table = content.starts_with('[') && content.ends_with(']') && passage.is_prose();
        let is_in_table = !is_table
            && self
                .section
                .as_ref()
                .is_some_and(|it| it.kind == Heading::Table);
        if content.starts_with([']', '}', ')']) && !is_in_table {
            self.section = None;
        }
        let opens_array = content.matches('[').count() > content.matches(']').count();
        if passage.is_blank() || !(passage.is_prose() || opens_array) {
            return false;
        }
        let words = passage.remarks.iter().take(12).copied();
        let name = Name::new(&words.collect::<Vec<_>>().join(" "));
        let is_marked = opens_array || content.ends_with([':', '{', '(', '=', ']']);
        let is_unlisted = if is_marked {
            (name.says_allowed() || name.kind() == NameKind::Unlisted) && !name.says_listed()
        } else {
            name.kind() == NameKind::Unlisted && name.words().count() <= 2
        };
        if !is_in_table || name.says_listed() {
            let kind = if is_table {
                Heading::Table
            } else {
                Heading::Line
            };
            self.section = is_unlisted.then(|| section(&name, kind));
        }
        passage.is_prose() && (is_marked || is_unlisted)
    }

    /// Passes on a line's addresses, with its remarks as their note. A line without any address
    /// counts as one malformed entry.
    fn emit(
        &mut self,
        passage: Passage<'_>,
        line: &SplitLine,
        place: EntryLocation,
        sink: &mut Sink<'_>,
    ) {
        if passage.listed.is_empty() && passage.mentioned.is_empty() && passage.damaged.is_empty() {
            return sink(Notice::malformed(place, passage.cause_of_no_address()).into());
        }
        let status = match says_removed(&passage, &line.content) {
            true => EntryStatus::removed(),
            false => EntryStatus::default(),
        };
        let remarks = passage
            .remarks
            .iter()
            .copied()
            .chain(line.comment.split_whitespace());
        let remarks: Vec<_> = remarks
            .filter(|word| word.contains(char::is_alphanumeric))
            .collect();
        let note = status.note(&remarks.join(" "), Vec::new());
        self.count_entries(&passage);

        for cause in passage.damaged {
            sink(Notice::malformed(place, cause).into());
        }
        for account in passage.mentioned {
            sink(Notice::about(place, Cause::Mentioned, account).into());
        }
        for found in passage.listed {
            let Some(Section { name, kind }) = &mut self.section else {
                status.emit(found, &note, place, sink);
                continue;
            };
            if *kind == Heading::NewComment {
                *kind = Heading::Comment;
            }
            let notice = Notice::about(place, Cause::UnderHeading(name.clone()), found.account);
            self.first_left_out.get_or_insert_with(|| notice.clone());
            sink(notice.into());
        }
    }

    fn count_entries(&mut self, passage: &Passage<'_>) {
        let Some(first) = passage.listed.first().filter(|_| self.section.is_none()) else {
            return;
        };
        self.has_plain_entry |= passage.starts_with_address && !first.is_bare_hex;
        let accounts = passage.listed.iter().map(|found| &found.account);
        if self.entry_lines == 0 {
            self.on_every_line = accounts.clone().take(8).cloned().collect();
        }
        self.entry_lines = self.entry_lines.saturating_add(1);
        self.on_every_line
            .retain(|known| passage.listed.len() > 1 && accounts.clone().any(|it| it == known));
    }

    fn finish(self) -> Result<(), Error> {
        if self.has_error_title && !self.has_plain_entry && self.entry_lines <= MAX_IDS_IN_ERROR {
            Err(Error::ServerError)
        } else if self.entry_lines > 1 && self.on_every_line.len() == 1 {
            Err(Error::RepeatedAddress)
        } else if let Some(notice) = self.first_left_out.filter(|_| self.entry_lines == 0) {
            Err(Error::NoValidEntry(notice.into()))
        } else if self.has_begun || self.has_header || self.titles == 0 {
            Ok(())
        } else {
            Err(Error::Unrecognised)
        }
    }
}

/// Whether a line could be a title. A lone word such as `bob.eth` or `57005` is a malformed entry,
/// even at the top of a file.
fn is_title(passage: &Passage<'_>) -> bool {
    let is_entry =
        |word: &str| word.contains('.') || word.bytes().all(|byte| byte.is_ascii_digit());
    passage.is_prose() && !matches!(passage.remarks[..], [word] if is_entry(word))
}

/// Whether a line sets its address to `false`, strikes it out, or says only that it is removed.
fn says_removed(passage: &Passage<'_>, content: &str) -> bool {
    // A question, such as `removed?`, decides nothing.
    if passage
        .remarks
        .last()
        .is_none_or(|word| word.ends_with('?'))
    {
        return content.contains("~~");
    }
    let after = passage
        .remarks
        .get(passage.leading_remarks..)
        .unwrap_or_default();
    let after = Name::new(&after.join(" "));
    let mut cells = content.split([',', ';', '\t', '|']);
    content.contains("~~")
        || (after.has(&["false"]) && after.has_only(&[&["false"], IN_FORCE].concat()))
        || after.only_says_removed()
        || cells.any(|cell| Name::new(cell).only_says_removed())
}
