//! The tables of a summary, which the terminal and the page both show.

use std::cmp::Reverse;

use super::{
    Summary,
    numbers::{counted, grouped, percent, ratio, tokens, value_ratio},
    tally::{Counts, VERDICTS, ranked},
};
use crate::compliance::table::{
    Column::{Code, Number, Text},
    Table,
};

/// The most rows of a ranking that are shown.
pub const MOST_RANKED: usize = 10;

/// A table with its title, and the sentences that explain it.
pub struct Section {
    pub title: &'static str,
    pub notes: Vec<String>,
    pub table: Table,
}

impl Section {
    fn new(title: &'static str, table: Table) -> Self {
        Self {
            title,
            notes: Vec::new(),
            table,
        }
    }

    fn with_note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    /// Says that the table shows only the first rows, if its ranking has more.
    fn out_of(self, rows: usize) -> Self {
        if rows <= MOST_RANKED {
            return self;
        }
        let rows = grouped(rows);
        self.with_note(format!("These are the first {MOST_RANKED} of {rows}."))
    }
}

/// Makes a table of transfers by verdict, with a labelled row for each set of counts.
pub fn counts_table(label: &'static str, rows: impl Iterator<Item = (String, Counts)>) -> Table {
    let columns = [
        Text(label),
        Number("Transfers"),
        Number("Pass"),
        Number("Pending"),
        Number("Hold"),
        Number("Veto"),
    ];
    let row = |(label, counts): (String, Counts)| {
        let [pass, pending, hold, veto] = VERDICTS.map(|verdict| grouped(counts.of(verdict)));
        [label, grouped(counts.total()), pass, pending, hold, veto]
    };
    Table::new(columns, rows.map(row))
}

impl Summary {
    pub(super) fn value_section(&self) -> Section {
        let mut rows = Vec::new();
        for (name, token) in &self.tally.tokens {
            let has_amounts = token.without_amount < token.transfers.total();
            let if_known = |text: String| if has_amounts { text } else { "-".to_owned() };
            for verdict in VERDICTS {
                let (transfers, value) = (token.transfers.of(verdict), token.value.of(verdict));
                if transfers > 0 {
                    rows.push([
                        name.clone(),
                        verdict.to_string(),
                        grouped(transfers),
                        if_known(tokens(value)),
                        if_known(percent(value_ratio(value, token.value.total()))),
                    ]);
                }
            }
        }
        let columns = [
            Text("Token"),
            Text("Verdict"),
            Number("Transfers"),
            Number("Value"),
            Number("Value share"),
        ];
        let mut section = Section::new("Transfers and value by verdict", Table::new(columns, rows))
            .with_note("Value is in each token's own units, and is rounded from 1,000 up.");
        for (name, token) in &self.tally.tokens {
            if token.without_amount > 0 {
                let transfers = counted(token.without_amount, "transfer");
                section =
                    section.with_note(format!("No amount is known for {transfers} of {name}."));
            }
        }
        section
    }

    pub(super) fn route_section(&self) -> Section {
        let mut routes: Vec<_> = self.tally.routes.iter().collect();
        routes.sort_by_key(|(_, counts)| Reverse((counts.withheld(), counts.total())));
        let rows = routes.iter().take(MOST_RANKED);
        let rows = rows.map(|((from, to), counts)| (format!("{from} → {to}"), **counts));
        Section::new("Routes", counts_table("Route", rows)).out_of(routes.len())
    }

    /// The rules that withhold, or else the flags and the shadow policies.
    pub(super) fn rule_section(&self, withholding: bool) -> Section {
        let rules = self.tally.ranked_rules(withholding);
        let rows = rules.iter().take(MOST_RANKED).map(|(rule, transfers)| {
            [
                rule.name.clone(),
                rule.effect(),
                grouped(transfers),
                percent(ratio(*transfers, self.tally.transfers.total())),
            ]
        });
        let columns = [
            Text("Rule"),
            Text("Action"),
            Number("Transfers"),
            Number("Share of all"),
        ];
        let (title, note) = if withholding {
            (
                "Rules that fired most",
                "A transfer counts under each rule that it breaks.",
            )
        } else {
            (
                "Flags and shadow policies",
                "These record a finding, and withhold nothing.",
            )
        };
        Section::new(title, Table::new(columns, rows))
            .with_note(note)
            .out_of(rules.len())
    }

    pub(super) fn party_section(&self) -> Section {
        let parties = self.tally.ranked_parties();
        let rows = parties.iter().take(MOST_RANKED).map(|(address, party)| {
            // The roles sort from the most telling, and a sender has several that add nothing.
            let role = party.roles.first().map(ToString::to_string);
            let rules: Vec<_> = party.rules.iter().map(String::as_str).collect();
            [
                address.to_string(),
                role.unwrap_or_default(),
                rules.join(", "),
                grouped(party.withheld),
                grouped(party.noted),
            ]
        });
        let columns = [
            Code("Address"),
            Text("Main role"),
            Text("Rules"),
            Number("Withheld"),
            Number("Noted"),
        ];
        Section::new("Parties behind the findings", Table::new(columns, rows))
            .with_note("Noted transfers have only a flag or a shadow finding about the party.")
            .with_note("A policy that names no party counts against the payer.")
            .out_of(parties.len())
    }

    pub(super) fn pending_section(&self) -> Section {
        let reasons = ranked(&self.tally.pending_reasons);
        let rows = reasons.iter().take(MOST_RANKED);
        let rows = rows.map(|(reason, transfers)| [(*reason).clone(), grouped(transfers)]);
        let table = Table::new([Text("Reason"), Number("Transfers")], rows);
        Section::new("Why transfers are pending", table).out_of(reasons.len())
    }

    pub(super) fn busiest_section(&self) -> Section {
        let rows = self.busiest.iter().map(|busy| {
            [
                format!("{:#x}", busy.address),
                busy.chain.clone(),
                grouped(busy.transfers),
            ]
        });
        let table = Table::new([Code("Address"), Text("Chain"), Number("Transfers")], rows);
        Section::new("Busiest addresses", table)
            .with_note("These are candidates for stop_at under [exposure] in the config.")
            .with_note("Add only exchanges and pools, since exposure paths end at those addresses.")
    }
}
