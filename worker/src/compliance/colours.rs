//! The terminal colours that commands share. `cli::output` strips them where they are not wanted.

use std::fmt::Display;

use anstyle::AnsiColor;

use crate::domain::policy::Verdict;

/// Wraps `word` in the ANSI codes for bold text of the given colour.
pub fn bold(word: impl Display, colour: AnsiColor) -> String {
    let style = colour.on_default().bold();
    format!("{style}{word}{style:#}")
}

pub fn colour_of(verdict: Verdict) -> AnsiColor {
    match verdict {
        Verdict::Pass => AnsiColor::Green,
        Verdict::Veto => AnsiColor::Red,
        Verdict::Pending | Verdict::Hold => AnsiColor::Yellow,
    }
}

/// Returns the word that sums up an address, and its colour. `blocked` is `None` while it cannot be
/// known whether the address is blocked.
pub fn assessment(blocked: Option<bool>, has_hits: bool) -> (&'static str, AnsiColor) {
    match blocked {
        Some(true) => ("blocked", AnsiColor::Red),
        Some(false) if has_hits => ("flagged", AnsiColor::Yellow),
        Some(false) => ("clear", AnsiColor::Green),
        None => ("unknown", AnsiColor::Yellow),
    }
}
