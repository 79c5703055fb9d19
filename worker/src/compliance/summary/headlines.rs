//! The main findings of a summary, in plain sentences. They may quote text from outside.

use super::{
    Summary,
    numbers::{average, counted, grouped, minute, percent, ratio, tokens, value_ratio},
    tally::DAY_MILLIS,
};

pub const TITLE: &str = "What screening would have stopped";

impl Summary {
    pub(super) fn period(&self) -> String {
        format!("{} to {} UTC", minute(self.since), minute(self.until))
    }

    /// The one sentence that a reader should take away.
    pub(super) fn conclusion(&self) -> String {
        let transfers = self.tally.transfers;
        let total = counted(transfers.total(), "transfer");
        match (transfers.total(), transfers.withheld(), transfers.pending) {
            (0, ..) => "No transfer was found in this period.".to_owned(),
            (_, 0, 0) => format!("Of {total}, none would have been withheld."),
            (_, 0, pending) => format!(
                "Of {total}, {} could not be decided, and no other would have been withheld.",
                grouped(pending)
            ),
            (all, withheld, _) => format!(
                "Of {total}, {} ({}) would have been withheld: {} vetoed and {} held for review.",
                grouped(withheld),
                percent(ratio(withheld, all)),
                grouped(transfers.veto),
                grouped(transfers.hold),
            ),
        }
    }

    /// The sentences that follow the conclusion, the most important first.
    pub(super) fn headlines(&self) -> Vec<String> {
        let tally = &self.tally;
        let mut lines = Vec::new();
        if !self.unread_chains.is_empty() {
            lines.push(format!(
                "The transfers sent from {} are left out, for lack of a node.",
                self.unread_chains.join(", "),
            ));
        }
        for (name, token) in &tally.tokens {
            let (withheld, total) = (token.value.withheld(), token.value.total());
            if !withheld.0.is_zero() {
                lines.push(format!(
                    "{} {name} would have been withheld, {} of the {} sent.",
                    tokens(withheld),
                    percent(value_ratio(withheld, total)),
                    tokens(total),
                ));
            }
        }
        lines.extend(self.workload());
        if let Some((rule, transfers)) = tally.ranked_rules(true).first() {
            lines.push(format!(
                "The most frequent cause is {} ({}), with {}.",
                rule.name,
                rule.action,
                counted(*transfers, "transfer"),
            ));
        }
        if tally.transfers.pending > 0 {
            lines.push(format!(
                "{} could not be decided, so the true figures may be higher.",
                counted(tally.transfers.pending, "transfer"),
            ));
        }
        if tally.shadowed > 0 {
            lines.push(format!(
                "Shadow policies would withhold {} more if they were enforced.",
                grouped(tally.shadowed),
            ));
        }
        if tally.flagged > 0 {
            lines.push(format!(
                "{} would have passed with a flag.",
                counted(tally.flagged, "transfer"),
            ));
        }
        lines
    }

    /// The withheld transfers of an average day, since each comes before a reviewer. A period shorter
    /// than a day counts as a whole day.
    pub(super) fn reviews_a_day(&self) -> f64 {
        let millis = self.until.millis().saturating_sub(self.since.millis());
        let days = ratio(millis, DAY_MILLIS).max(1.0);
        self.tally.transfers.withheld() as f64 / days
    }

    /// Says how many reviews to expect, unless nothing is withheld.
    fn workload(&self) -> Option<String> {
        let days = self.tally.days.iter();
        let (day, most) = days
            .map(|(day, counts)| (day, counts.withheld()))
            .filter(|(_, withheld)| *withheld > 0)
            .max_by_key(|(_, withheld)| *withheld)?;
        let expected = match average(self.reviews_a_day()).as_str() {
            "<0.1" => "less than one review in ten days".to_owned(),
            "1" => "about 1 review a day".to_owned(),
            reviews => format!("about {reviews} reviews a day"),
        };
        Some(format!(
            "Expect {expected}. The busiest day, {day}, would have had {}.",
            grouped(most)
        ))
    }

    /// Says what the verdicts rest on, and that they had no effect.
    pub(super) fn caveat(&self) -> String {
        let lists = self.lists.iter();
        let lists: Vec<_> = lists
            .map(|(name, version)| format!("{name} (version {version})"))
            .collect();
        let named = if lists.is_empty() {
            String::new()
        } else {
            format!(" The lists: {}.", lists.join(", "))
        };
        let left_out = match self.unread_chains.join(", ") {
            chains if chains.is_empty() => chains,
            chains => format!(" Transfers from {chains} are left out, for lack of a node."),
        };
        let stale = self.stale_chains.iter();
        let stale: String = stale
            .map(|(chain, time)| format!(" The nodes of {chain} have no block after {time}."))
            .collect();
        format!(
            "Nothing was sent or enforced. Transfers are judged by today's lists and policies, \
             so a party may have been listed only after its transfer. Only the pathways in the \
             deployment file count.{named}{left_out}{stale}"
        )
    }
}
