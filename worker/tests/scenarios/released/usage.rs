//! Every released command, flag and fixed value is still in the help.

use std::collections::BTreeSet;

use super::{comparison::assert_lines_kept, fixtures};

/// Splits a command's help into its arguments and options, and puts each on one line.
fn entries(help: &str) -> Vec<String> {
    let mut entries = Vec::<String>::new();
    for line in help.lines().take_while(|line| *line != "Examples:") {
        let starts_entry = ["  -", "      --", "  <", "  ["]
            .iter()
            .any(|start| line.starts_with(start));
        if starts_entry {
            entries.push(line.trim().to_owned());
        } else if let Some(entry) = entries.last_mut() {
            *entry = format!("{entry} {}", line.trim());
        }
    }
    entries
}

/// Describes what an entry accepts, in lines such as `-y`, `--format VALUE`, `--format csv` and
/// `ARGUMENT...`.
fn accepted(entry: &str) -> Vec<String> {
    let (syntax, description) = entry.split_once("  ").unwrap_or((entry, ""));
    let words = syntax.split([' ', ',']);
    let flags: Vec<_> = words.filter(|word| word.starts_with('-')).collect();
    let value = if syntax.contains(" <") { " VALUE" } else { "" };
    let mut lines: Vec<_> = flags.iter().map(|flag| format!("{flag}{value}")).collect();
    if flags.is_empty() {
        lines.push("ARGUMENT".to_owned());
        lines.extend(syntax.ends_with("...").then(|| "ARGUMENT...".to_owned()));
    }
    if let Some((_, rest)) = description.split_once("[possible values: ") {
        let name = flags.last().unwrap_or(&"ARGUMENT");
        let (choices, _) = rest.split_once(']').unwrap();
        lines.extend(choices.split(", ").map(|choice| format!("{name} {choice}")));
    }
    lines
}

#[test]
fn every_released_command_and_flag_is_still_offered() {
    let folder = tempfile::tempdir().unwrap();
    let released = fixtures::text("usage.txt");
    let mut today = BTreeSet::new();
    for command in released.lines().filter(|line| !line.contains(':')) {
        let arguments = format!("{} -h", command.trim_start_matches("compliance-dvn"));
        let help = fixtures::run_in(folder.path(), arguments.trim())
            .exits(0)
            .stdout;
        today.insert(command.to_owned());
        for entry in entries(&help) {
            today.extend(
                accepted(&entry)
                    .iter()
                    .map(|line| format!("{command}: {line}")),
            );
        }
    }
    assert_lines_kept("the help", released.lines(), &today);
}
