//! The colours that commands share. `cli::output` drops them where they are not wanted.

use std::fmt::Display;

use anstyle::AnsiColor;

use crate::domain::policy::Verdict;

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

/// The word for an address. `blocked` is `None` while that cannot be known.
pub fn assessment(blocked: Option<bool>, has_hits: bool) -> String {
    match blocked {
        Some(true) => bold("blocked", AnsiColor::Red),
        Some(false) if has_hits => bold("flagged", AnsiColor::Yellow),
        Some(false) => bold("clear", AnsiColor::Green),
        None => bold("unknown", AnsiColor::Yellow),
    }
}
