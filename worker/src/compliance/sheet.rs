//! Writes CSV that is safe to open in a spreadsheet, whatever text its cells hold.

use crate::domain::text::Printable;

/// The most characters in a cell. Excel holds 32,767 UTF-16 units in a cell, and a character is at
/// most two.
const CELL_CHARS: usize = 16_000;

/// Returns the first line of a file: a byte-order mark and the columns' names. Without the mark,
/// Excel does not take a file for UTF-8.
pub fn header(columns: &[&'static str]) -> String {
    format!("\u{feff}{}\r\n", columns.join(","))
}

/// Returns one row as a line.
pub fn row(cells: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let cells: Vec<_> = cells.into_iter().map(|it| cell(it.as_ref())).collect();
    format!("{}\r\n", cells.join(","))
}

/// Returns a whole file.
pub fn whole<const N: usize>(
    columns: [&'static str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut file = header(&columns);
    file.extend(rows.into_iter().map(row));
    file
}

/// Returns the text of a value that may be absent.
pub fn or_blank(value: Option<impl ToString>) -> String {
    value.map(|it| it.to_string()).unwrap_or_default()
}

/// Makes text safe as a CSV cell: quoted, on one line, cut to `CELL_CHARS`, and with `'` before
/// whatever could start a formula. A formula could also start after a semicolon, where spreadsheets
/// in much of Europe begin a new cell.
fn cell(text: &str) -> String {
    let mut safe = String::new();
    let mut is_start = true;
    for character in Printable(text).to_string().chars() {
        if is_start && "=+-@＝＋－＠".contains(character) {
            safe.push('\'');
        }
        is_start =
            character == ';' || (is_start && (character.is_whitespace() || character == '"'));
        safe.push(character);
    }
    if let Some((end, _)) = safe.char_indices().nth(CELL_CHARS) {
        safe.truncate(end);
        safe.push('…');
    }
    format!("\"{}\"", safe.replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula_breaks_a_line_or_overflows() {
        for (text, safe) in [
            ("=1+1", "'=1+1"),
            (" @a", " '@a"),
            ("a; -1", "a; '-1"),
            ("a;\"+1", "a;\"\"'+1"),
            ("a-b", "a-b"),
        ] {
            assert_eq!(cell(text), format!("\"{safe}\""));
        }
        assert!(!cell("\t=1\r\n=2").contains(['\t', '\r', '\n']));
        assert!(cell(&"😀".repeat(40_000)).encode_utf16().count() < 32_767);
    }
}
