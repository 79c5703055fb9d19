//! Tells comments from content, in the styles of shell scripts, source code, SQL and Markdown.

use super::scan;

/// The marks that open a comment of any number of lines, each with the mark that closes it.
const BLOCKS: [(&str, &str); 2] = [("/*", "*/"), ("<!--", "-->")];

/// Splits lines into content and comment, and remembers a comment that is still open.
#[derive(Default)]
pub struct CommentReader {
    /// The mark that would close the open comment, and the line on which the comment began.
    open: Option<(&'static str, u64)>,
}

/// One line, in its two parts.
#[derive(Default)]
pub struct SplitLine {
    pub content: String,
    pub comment: String,
}

impl CommentReader {
    /// Splits line number `number` into `split`, whose earlier text is dropped.
    pub fn split(&mut self, line: &str, number: u64, split: &mut SplitLine) {
        split.content.clear();
        split.comment.clear();
        let mut rest = line;
        loop {
            if let Some((close, _)) = self.open {
                let Some((comment, after)) = rest.split_once(close) else {
                    return split.comment.push_str(rest);
                };
                split.comment.push_str(comment);
                self.open = None;
                rest = after;
            }
            let (content, marked) = rest.split_at(comment_start(rest, rest.len() == line.len()));
            split.content.push_str(content);
            let block = BLOCKS
                .iter()
                .find_map(|(open, close)| Some((*close, marked.strip_prefix(open)?)));
            let Some((close, after)) = block else {
                return split
                    .comment
                    .push_str(marked.trim_start_matches(['#', '/', '-']));
            };
            split.content.push(' ');
            self.open = Some((close, number));
            rest = after;
        }
    }

    /// The line on which a comment began that has not been closed.
    pub fn open_since(&self) -> Option<u64> {
        self.open.map(|(_, line)| line)
    }
}

/// The offset at which a comment starts, or the length of a text that has none. Only a
/// whole line can be a row of cells.
fn comment_start(text: &str, is_whole_line: bool) -> usize {
    let indent = text.len().saturating_sub(text.trim_start().len());
    let mut is_in_link = false;
    let mut has_cell_mark = false;
    let mut previous = b' ';
    for (offset, byte) in text.bytes().enumerate() {
        let starts_word = b" \t,;'\"()[]".contains(&previous);
        is_in_link &= !starts_word;
        let rest = || text.get(offset..).unwrap_or_default();
        let is_comment = match byte {
            b'/' if previous == b':' => {
                is_in_link = true;
                false
            }
            b'/' if starts_word => rest().starts_with("//") || rest().starts_with("/*"),
            b'/' => !is_in_link && rest().starts_with("// "),
            b'<' => rest().starts_with("<!--"),
            b'-' => offset == indent && rest().starts_with("-- "),
            b'#' if is_in_link => false,
            // A label such as `Wallet #1:` is no comment.
            b'#' if offset > indent && rest().as_bytes().get(1).is_some_and(u8::is_ascii_digit) => {
                rest().starts_with("#0x")
            }
            b'#' if !is_whole_line => true,
            b'#' if has_cell_mark => rest().starts_with("# "),
            b'#' => {
                let mut cells = rest().trim_start_matches('#').split([',', ';', '\t', '|']);
                has_cell_mark = is_cell(cells.next().unwrap_or_default(), cells);
                !has_cell_mark
            }
            _ => false,
        };
        if is_comment {
            return offset;
        }
        previous = byte;
    }
    text.len()
}

/// Whether a `#` is part of a cell, as in `Case #12` or Excel's `#N/A`, and not the start of a
/// comment. `rest` is the remainder of the cell after the `#`.
fn is_cell<'a>(rest: &str, mut later_cells: impl Iterator<Item = &'a str>) -> bool {
    !rest.starts_with(char::is_whitespace)
        && !scan::starts_with_address(rest)
        && later_cells.any(scan::starts_with_address)
}

/// Whether a row of a sheet is a comment. A first cell that is only `#` is not one, because it heads
/// a column of numbers.
pub fn is_comment_row<'a>(cells: impl Iterator<Item = &'a str>) -> bool {
    let mut cells = cells.map(str::trim);
    let first = cells.next().unwrap_or_default();
    first.starts_with("//")
        || first
            .strip_prefix('#')
            .is_some_and(|rest| !rest.is_empty() && !is_cell(rest, cells))
}
