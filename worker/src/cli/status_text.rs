//! The text of `status`. One mistake on a token of 24 chains shows on 552 pathways, so diagnostics
//! that are alike become one entry.

use std::fmt;

use anstyle::AnsiColor;
use indexmap::IndexMap;

use crate::{
    admin::status::{Diagnostic, Severity},
    compliance::colours,
    domain::text::Printable,
};

/// How many diagnostics of a group are shown. A group with no more than these is printed in full.
const EXAMPLES: usize = 3;

/// Diagnostics that differ only in their chains and pathways, and in the addresses and figures
/// that go with those.
pub(super) struct Group<'a>(Vec<&'a Diagnostic>);

/// Groups the diagnostics, in the order of each group's first. `chains` are the chains' names.
pub(super) fn groups<'a>(diagnostics: &'a [Diagnostic], chains: &[&str]) -> Vec<Group<'a>> {
    let mut groups = IndexMap::<_, Vec<_>>::new();
    for (place, diagnostic) in diagnostics.iter().enumerate() {
        let wording = [&diagnostic.problem, &diagnostic.fix].map(|text| fixed_words(text, chains));
        // A diagnostic with no chain is about a list, and stands alone.
        let alone = diagnostic.chain.is_none().then_some(place);
        let key = (diagnostic.severity, diagnostic.code, wording, alone);
        groups.entry(key).or_default().push(diagnostic);
    }
    groups.into_values().map(Group).collect()
}

/// The words of a sentence, without chains' names, numbers and addresses.
fn fixed_words<'a>(text: &'a str, chains: &[&str]) -> Vec<&'a str> {
    let is_figure = |word: &str| word.starts_with(|first: char| first.is_ascii_digit());
    text.split(|it: char| !it.is_alphanumeric() && !"-_".contains(it))
        .filter(|word| !word.is_empty() && !is_figure(word) && !chains.contains(word))
        .collect()
}

/// A diagnostic's severity and code.
fn title(diagnostic: &Diagnostic) -> String {
    let colour = match diagnostic.severity {
        Severity::Error => AnsiColor::Red,
        Severity::Warning => AnsiColor::Yellow,
        Severity::Info => AnsiColor::Green,
    };
    format!(
        "{} {}",
        colours::bold(diagnostic.severity, colour),
        diagnostic.code
    )
}

/// A diagnostic's chain and pathway, each after a space.
fn place(diagnostic: &Diagnostic) -> Printable<String> {
    let chain = diagnostic.chain.iter().map(|chain| format!(" on {chain}"));
    let pathway = diagnostic.pathway.iter().map(|name| format!(" ({name})"));
    Printable(chain.chain(pathway).collect())
}

fn write_fix(f: &mut fmt::Formatter<'_>, indent: &str, fix: &str) -> fmt::Result {
    match fix {
        "" => Ok(()),
        fix => write!(f, "\n{indent}fix: {}", Printable(fix)),
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}\n  {}",
            title(self),
            place(self),
            Printable(&self.problem)
        )?;
        write_fix(f, "  ", &self.fix)
    }
}

impl fmt::Display for Group<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = &self.0;
        let more = all.len().saturating_sub(EXAMPLES);
        let Some(first) = all.first().filter(|_| more > 0) else {
            let each: Vec<_> = all.iter().map(ToString::to_string).collect();
            return f.write_str(&each.join("\n"));
        };
        let has_one_problem = all.iter().all(|it| it.problem == first.problem);
        let has_one_fix = all.iter().all(|it| it.fix == first.fix);
        write!(f, "{}, {} times", title(first), all.len())?;
        if has_one_problem {
            write!(f, "\n  {}", Printable(&first.problem))?;
        }
        if has_one_fix {
            write_fix(f, "  ", &first.fix)?;
        }
        for example in all.iter().take(EXAMPLES) {
            write!(f, "\n  -{}", place(example))?;
            if !has_one_problem {
                write!(f, ": {}", Printable(&example.problem))?;
            }
            if !has_one_fix {
                write_fix(f, "    ", &example.fix)?;
            }
        }
        write!(f, "\n  - and {more} more, which `status --all` shows")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::admin::status::Code;

    #[test]
    fn a_problem_on_552_pathways_is_one_entry_and_hides_no_other() {
        let names: Vec<_> = ('a'..='x')
            .map(|letter| format!("chain-{letter}"))
            .collect();
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        let on = |from: &str, to: &str, problem: String| Diagnostic {
            code: Code::PeerMissing,
            severity: Severity::Error,
            chain: Some(from.to_owned()),
            pathway: Some(format!("toy: {from} to {to}")),
            problem,
            fix: "run `wire`".to_owned(),
        };
        let mut diagnostics = Vec::new();
        for from in &names {
            for to in names.iter().filter(|to| *to != from) {
                diagnostics.push(on(from, to, format!("no peer on {to}")));
            }
        }
        diagnostics.push(on("chain-x", "chain-a", "the wrong peer".to_owned()));

        let groups = groups(&diagnostics, &names);
        let text: String = groups.iter().map(|group| format!("{group}\n")).collect();
        let expected = [
            "error peer_missing, 552 times",
            "  fix: run `wire`",
            "  - on chain-a (toy: chain-a to chain-b): no peer on chain-b",
            "  - on chain-a (toy: chain-a to chain-c): no peer on chain-c",
            "  - on chain-a (toy: chain-a to chain-d): no peer on chain-d",
            "  - and 549 more, which `status --all` shows",
            "error peer_missing on chain-x (toy: chain-x to chain-a)",
            "  the wrong peer",
            "  fix: run `wire`",
        ];
        let plain = anstream::adapter::strip_str(&text).to_string();
        assert_eq!(Vec::from_iter(plain.lines()), expected);
    }
}
