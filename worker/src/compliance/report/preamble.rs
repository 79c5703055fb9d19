//! What every report says about itself: whose it is, what it lacks, and which records it rests on.

use alloy::primitives::B256;
use chrono::NaiveDate;
use indexmap::IndexSet;
use serde::Serialize;

use super::{
    Settings,
    document::{Document, Line, Part},
    field::{Holder, Missing},
};
use crate::{
    compliance::{html::element, summary::numbers::grouped},
    domain::{calendar, clock::Timestamp},
    store,
    store::Store,
};

/// The most missing fields that a page lists at its head. Each is also marked where it belongs.
const MOST_LISTED: usize = 12;

#[derive(Serialize)]
pub struct Preamble {
    pub prepared_on: NaiveDate,
    pub holder: Holder,
    /// Each field that the report lacks, once.
    pub missing: Vec<Missing>,
    /// What a reader must know before relying on the figures.
    pub caveats: Vec<String>,
    /// The length of the audit trail when the report was made, and its hash at that length.
    trail_entries: u64,
    trail_hash: Option<B256>,
}

impl Preamble {
    pub fn read(store: &Store, settings: &Settings) -> Result<Self, store::Error> {
        let (trail_entries, trail_hash) = store.trail_head()?.unzip();
        Ok(Self {
            prepared_on: calendar::date_of(Timestamp::now()),
            holder: Holder::new(&settings.tables.holder),
            missing: Vec::new(),
            caveats: Vec::new(),
            trail_entries: trail_entries.unwrap_or_default(),
            trail_hash,
        })
    }

    /// Sets the missing fields to the holder's and these, in the order of their letters.
    pub fn require<'a>(&mut self, others: impl Iterator<Item = &'a Missing>) {
        let mut missing: IndexSet<_> = self.holder.missing().cloned().collect();
        missing.extend(others.cloned());
        self.missing = missing.into_iter().collect();
        self.missing.sort_by_key(|missing| missing.field);
    }

    /// Adds a caveat if the database knows nothing of a time that the report is about.
    pub fn check_coverage(&mut self, store: &Store, time: Timestamp) -> Result<(), store::Error> {
        let wanted = calendar::date_of(time);
        match store.trail_start()?.map(calendar::date_of) {
            Some(start) if start <= wanted => {}
            Some(start) => self.caveats.push(format!(
                "This database's records begin on {start}, so the report has no decision from before then. If the worker ran earlier, use the database or the backup of that time."
            )),
            None => self.caveats.push("This database has no records yet.".to_owned()),
        }
        Ok(())
    }

    pub fn holder_lines(&self) -> [Line; 5] {
        let fields = self.holder.labelled();
        fields.map(|(label, field)| Line::field(label, field))
    }

    /// Puts a report's own parts between what must be read first and the closing part.
    pub fn document(&self, title: &'static str, subtitle: String, parts: Vec<Part>) -> Document {
        let parts = self.opening().into_iter().chain(parts);
        Document {
            letterhead: self.holder.name.known().cloned(),
            title,
            subtitle,
            key_facts: Vec::new(),
            parts: parts.chain([self.closing()]).collect(),
            is_wide: false,
        }
    }

    fn opening(&self) -> Option<Part> {
        let listed = self.missing.iter().take(MOST_LISTED);
        let mut sentences: Vec<_> = listed
            .map(|Missing { what, key, .. }| match key {
                Some(key) => format!("Missing: {what}. Set {key} in the config."),
                None => format!("Missing: {what}. Enter it by hand."),
            })
            .collect();
        let more = self.missing.len().saturating_sub(MOST_LISTED);
        sentences.extend((more > 0).then(|| format!("{} more are marked below.", grouped(more))));
        sentences.extend(self.caveats.iter().cloned());
        let title = match self.missing.is_empty() {
            true => "Read first",
            false => "Incomplete",
        };
        (!sentences.is_empty()).then(|| Part::new(title).warnings(sentences))
    }

    fn closing(&self) -> Part {
        let signatures = ["Prepared by", "Approved by", "Date"].map(|it| element("p").text(it));
        let lines = [
            Line::text("Prepared on", self.prepared_on),
            Line::text("Trail entries", grouped(self.trail_entries)),
        ];
        let hash = self.trail_hash.map(|hash| Line::code("Trail hash", hash));
        Part::new("Basis of this report")
            .lines(lines.into_iter().chain(hash))
            .note("Made by Compliance DVN from its audit trail. Dates and times are in UTC. This is not legal advice.")
            .on_page(element("div").class("signatures").children(signatures))
    }
}
