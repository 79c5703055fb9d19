//! The reasons for which a whole document is refused.
//!
use std::io;

use crate::domain::text::Printable;

/// Why a whole document is refused. The caller must then discard any items that the parser has
/// already passed on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it cannot be read: {0}")]
    Io(io::Error),
    #[error(
        "it is not a list of addresses; give text, CSV or JSON, or a file of OFAC, OpenSanctions or Nitro"
    )]
    Unrecognised,
    #[error(
        "line {0} holds a NUL byte, so it is damaged or is not text; save it again as text or CSV"
    )]
    Binary(u64),
    #[error("it holds no good address: {0}")]
    NoValidEntry(super::MalformedEntry),
    #[error("it ends in the middle; get the whole file")]
    Truncated,
    #[error("it is a server's error message, and not a list")]
    ServerError,
    #[error(
        "line {line}, column {column} is not the JSON of a list; look there for a stray comma or quote"
    )]
    Json { line: usize, column: usize },
    #[error("it nests more than 127 levels deep, the limit")]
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
    #[error("line {0} is over 16 MiB, the limit for a line")]
    LongLine(u64),
    #[error("the XML tag or text near byte {0} is over 16 MiB, the limit")]
    LongText(u64),
    #[error("it unpacks to over 1 GiB, the limit for a list")]
    TooLarge,
    #[error(
        "it is an archive inside an archive, and only one layer is unpacked; unpack the outer one"
    )]
    Nested,
    #[error("it is a zip, which cannot be read from a pipe; give its path")]
    PipedZip,
    #[error("it is a spreadsheet's own file; save the sheet as CSV")]
    Workbook,
    #[error("it is not a whole zip that can be opened ({0}); get the file again")]
    Zip(#[from] zip::result::ZipError),
    #[error("it is a zip of {0} files, and a list may have 1 to 100")]
    Members(usize),
    #[error("`{name}` in the zip: {1}", name = Printable(.0))]
    Member(String, Box<Self>),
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
