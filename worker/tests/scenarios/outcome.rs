//! Runs a command to its end, and makes assertions about what it printed and how it exited.

use std::process::Command;

use serde_json::Value;

/// The path of the binary under test.
pub const BINARY: &str = env!("CARGO_BIN_EXE_compliance-dvn");

/// The exit code and the output of a command that has finished.
pub struct Outcome {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// Runs `command` and waits for it to exit.
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code().unwrap(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// Asserts that the command exited with `code`.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that the command's standard error contains `words`.
    #[track_caller]
    pub fn warns(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "{}", self.stderr);
        self
    }

    /// The lines of the standard output, with the padding of a table's cells cut to one space.
    pub fn lines(&self) -> Vec<String> {
        let squeeze = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
        self.stdout.lines().map(squeeze).collect()
    }

    /// Parses each line of the standard output as JSON.
    pub fn rows(&self) -> Vec<Value> {
        self.stdout
            .lines()
            .map(|row| serde_json::from_str(row).unwrap())
            .collect()
    }

    /// Returns one field of every row, as a JSON array.
    pub fn column(&self, field: &str) -> Value {
        self.rows().iter().map(|row| row[field].clone()).collect()
    }
}
