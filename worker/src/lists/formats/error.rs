//! The reasons for which a whole document is refused.

use std::{fmt, io};

use crate::domain::text::Printable;

/// Why a whole document is refused. The caller must then discard any items that the parser has
/// already passed on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it cannot be read: {0}")]
    Io(io::Error),
    #[error(
        "it is not a list of addresses; give text, CSV, Excel, JSON or YAML, or a file of OFAC, OpenSanctions or Nitro"
    )]
    Unrecognised,
    #[error(
        "line {0} holds a NUL byte, so it is damaged or is not text; save it again as text or CSV"
    )]
    Binary(u64),
    #[error("it holds no good address: {0}")]
    NoValidEntry(Box<super::Notice>),
    #[error(
        "it has addresses under {0}, and the names do not say which are listed; name those with `{setting}`, or give it \"*\" for all",
        setting = .0.setting
    )]
    Unclear(Candidates),
    #[error(
        "{0} starts an allow list in the same sheet; move that to a sheet or a file of its own"
    )]
    AllowListInSheet(super::EntryLocation),
    #[error("it has no column or key `{name}`; its addresses are under {1}", name = Printable(.0))]
    NoSuchField(String, Candidates),
    #[error(
        "one address, such as a token's, is on every line beside the others; give the number of the column to list with `column`"
    )]
    RepeatedAddress,
    #[error("it ends in the middle; get the whole file")]
    Truncated,
    #[error("it is a server's error message, and not a list; get the file again")]
    ServerError,
    #[error(
        "line {line}, column {column} is not the JSON of a list; look there for a stray comma or quote"
    )]
    Json { line: usize, column: usize },
    #[error(
        "line {line}, column {column} is not valid YAML; look there at the indentation and the quotes"
    )]
    Yaml { line: usize, column: usize },
    #[error(
        "it is 32 MiB of YAML or more, with its aliases expanded, which is the limit; give it as JSON or CSV"
    )]
    YamlTooLarge,
    #[error(
        "a comment that begins on line {0} is not closed, and hides the lines after it; close or remove it"
    )]
    OpenComment(u64),
    #[error("it nests more than 127 levels deep, the limit; give the addresses as a flat list")]
    TooDeep,
    #[error("its XML is broken near byte {0}; get the file again")]
    Xml(u64),
    #[error("its Record_Count is {declared} but it holds {found} entries; get the whole file")]
    RecordCount { declared: u64, found: u64 },
    #[error("line {0} does not have the columns of the other rows; get the whole file")]
    Columns(u64),
    #[error("a quote on line {0} is not closed, and hides the rows after it; close or remove it")]
    OpenQuote(u64),
    #[error(
        "it lacks the byte 0x1A with which OFAC ends SDN.CSV, so it may be truncated; get the whole file"
    )]
    NoEndMark,
    #[error(
        "the remarks on line {0} are cut at 1,000 characters, and the addresses after the cut would be missed; \
         put SDN_COMMENTS.CSV of the same date beside it, or use SDN.XML"
    )]
    CutRemarks(u64),
    #[error(
        "the comments file beside it is not a whole SDN_COMMENTS.CSV of the same date; get both files again"
    )]
    Comments,
    #[error("it is a hash list, but {0}")]
    Hashes(&'static str),
    #[error("line {0} is over 16 MiB, the limit for a line; put each address on a line of its own")]
    LongLine(u64),
    #[error("the XML tag or text near byte {0} is over 16 MiB, the limit; get the file again")]
    LongText(u64),
    #[error("it unpacks to over 1 GiB, the limit for a list; split it into several lists")]
    TooLarge,
    #[error(
        "it is an archive inside an archive, and only one layer is unpacked; unpack the outer one"
    )]
    Nested,
    #[error("it cannot be unpacked to a temporary file: {0}; free some space, or set TMPDIR")]
    TemporaryFile(io::Error),
    #[error(
        "it is an office file of a kind that is not read, or has a password; save it as .xlsx or CSV"
    )]
    OtherWorkbook,
    #[error("it is a damaged Excel workbook; open it and save it again")]
    BrokenWorkbook,
    #[error("it is a workbook that unpacks to over 256 MiB, the limit; save the sheet as CSV")]
    WorkbookTooLarge,
    #[error("a sheet has more than 1,024 columns, the limit; delete those that are not needed")]
    WideSheet,
    #[error("it is not a whole zip that can be opened ({0}); get the file again")]
    Zip(#[from] zip::result::ZipError),
    #[error(
        "it is a zip of {0} files, and a list may have 1 to 100; unpack it, and give the files that hold addresses"
    )]
    Members(usize),
    #[error("`{name}` in the zip: {1}", name = Printable(.0))]
    Member(String, Box<Self>),
}

/// The names of the columns or keys that hold addresses.
#[derive(Debug)]
pub struct Candidates {
    names: Vec<String>,
    more: usize,
    /// The setting that chooses among them.
    setting: &'static str,
}

impl Candidates {
    /// How many names a message has room for.
    const NAMED: usize = 12;

    pub(super) fn new<'a>(mut names: impl Iterator<Item = &'a str>, is_table: bool) -> Self {
        Self {
            names: names
                .by_ref()
                .take(Self::NAMED)
                .map(str::to_owned)
                .collect(),
            more: names.count(),
            setting: if is_table { "column" } else { "key" },
        }
    }
}

impl fmt::Display for Candidates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.names.iter().filter(|name| !name.is_empty());
        let mut names: Vec<_> = names.map(|name| format!("`{}`", Printable(name))).collect();
        names.extend((self.more > 0).then(|| format!("{} more", self.more)));
        match names.split_last() {
            None => f.write_str("no name"),
            Some((last, [])) => f.write_str(last),
            Some((last, others)) => write!(f, "{} and {last}", others.join(", ")),
        }
    }
}

/// Recovers an [`Error`] from inside an I/O error. The readers that enforce limits can fail only
/// with an I/O error, so they wrap one of ours.
impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        let is_cut = cause.kind() == io::ErrorKind::UnexpectedEof;
        cause.downcast().unwrap_or_else(|cause| {
            if is_cut {
                Self::Truncated
            } else {
                Self::Io(cause)
            }
        })
    }
}

/// Converts a JSON error without the parser's own message, because that message quotes the
/// document.
impl From<serde_json::Error> for Error {
    fn from(cause: serde_json::Error) -> Self {
        match cause.classify() {
            serde_json::error::Category::Io => io::Error::from(cause).into(),
            serde_json::error::Category::Eof => Self::Truncated,
            _ if cause.to_string().starts_with("recursion limit") => Self::TooDeep,
            _ => Self::Json {
                line: cause.line(),
                column: cause.column(),
            },
        }
    }
}

impl From<csv::Error> for Error {
    fn from(cause: csv::Error) -> Self {
        match cause.into_kind() {
            csv::ErrorKind::Io(cause) => cause.into(),
            _ => Self::Unrecognised,
        }
    }
}
