//! Compares today's output with the release's, in ways that allow additions and nothing else.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::Value;

use crate::outcome::Outcome;

/// A command, and the rows that the released binary printed for it.
#[derive(Deserialize)]
pub struct RecordedRows {
    pub command: String,
    rows: Value,
}

impl RecordedRows {
    /// Fails unless today's command printed as many rows, and each has every value that the
    /// released row had.
    #[track_caller]
    pub fn assert_kept_by(&self, today: &Outcome) {
        let released = self.rows.as_array().unwrap();
        let rows = today.rows();
        assert_eq!(
            rows.len(),
            released.len(),
            "`{}` printed:\n{}{}",
            self.command,
            today.stdout,
            today.stderr
        );
        for (row, released) in rows.iter().zip(released) {
            assert!(
                includes(row, released),
                "`{}` printed\n{row}\nand the release printed\n{released}",
                self.command
            );
        }
    }
}

/// Returns whether `today` is `released`, apart from added fields and added array items.
pub fn includes(today: &Value, released: &Value) -> bool {
    match (today, released) {
        (Value::Object(today), Value::Object(released)) => {
            released.iter().all(|(name, released)| {
                today
                    .get(name)
                    .is_some_and(|today| includes(today, released))
            })
        }
        (Value::Array(today), Value::Array(released)) => {
            let mut remaining = today.iter();
            released
                .iter()
                .all(|released| remaining.any(|today| includes(today, released)))
        }
        _ => today == released,
    }
}

/// Fails unless each of the released lines is among today's.
#[track_caller]
pub fn assert_lines_kept<'a>(
    subject: &str,
    released: impl IntoIterator<Item = &'a str>,
    today: &BTreeSet<String>,
) {
    let lost: Vec<_> = released
        .into_iter()
        .filter(|line| !today.contains(*line))
        .collect();
    assert!(
        lost.is_empty(),
        "{subject} no longer has what the release had: {lost:#?}"
    );
}

/// Describes each field of these values in a line such as `$.parties[].role: string`.
///
/// A snapshot gives the type `null` to a field that had no value in any recorded row. Only that
/// field's name is known, so every field is also described as `null`.
pub fn fields(values: &[Value]) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    for value in values {
        describe("$", value, &mut lines);
    }
    lines
}

fn describe(path: &str, value: &Value, lines: &mut BTreeSet<String>) {
    let json_type = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    };
    lines.insert(format!("{path}: {json_type}"));
    lines.insert(format!("{path}: null"));
    for item in value.as_array().into_iter().flatten() {
        describe(&format!("{path}[]"), item, lines);
    }
    for (name, field) in value.as_object().into_iter().flatten() {
        describe(&format!("{path}.{name}"), field, lines);
    }
}
