//! A summary as text for a terminal.

use std::fmt;

use super::{Summary, headlines::TITLE};
use crate::domain::text::Printable;

/// The conclusion comes last, where it stays on the screen.
impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{TITLE}, {}", self.period())?;
        let sections = [
            self.value_section(),
            self.route_section(),
            self.rule_section(true),
            self.rule_section(false),
            self.party_section(),
            self.pending_section(),
            self.busiest_section(),
        ];
        for section in sections.iter().filter(|section| !section.table.is_empty()) {
            write!(f, "\n{}\n{}", section.title, section.table)?;
            for note in &section.notes {
                writeln!(f, "  {}", Printable(note))?;
            }
        }
        writeln!(f, "\n{}", self.conclusion())?;
        for headline in self.headlines() {
            writeln!(f, "  {}", Printable(headline))?;
        }
        write!(f, "\n{}", Printable(self.caveat()))
    }
}
