//! The activity report as people read it, and as CSV.

use std::collections::BTreeMap;

use super::{ActivityReport, Decisions, Review, RuleHits, Volume};
use crate::{
    compliance::{
        report::{
            document::{Document, Line, Part},
            item::in_cell,
            value::{Usd, with_groups},
        },
        sheet::{self, or_blank},
        summary::{
            Timeline, VERDICTS,
            numbers::{counted, grouped, minute, percent, ratio},
        },
        table::{
            Column::{Code, Date, Number, Text},
            Table,
        },
    },
    domain::policy::Verdict,
};

impl ActivityReport {
    pub fn document(&self) -> Document {
        let mut parts = vec![self.volume_part(), self.hit_part()];
        if self.enforcing {
            parts.extend([self.decision_part(), self.review_part()]);
        }
        parts.push(self.list_part());
        let subtitle = format!("{} to {} UTC", minute(self.since), minute(self.until));
        let (withheld, all) = (self.transfers.withheld(), self.transfers.total());
        let share = percent(ratio(withheld, all));
        let by_reviewers = self.reviews.iter().map(|it| it.transfers);
        Document {
            key_facts: vec![
                Line::text("Transfers", grouped(all)),
                Line::text(
                    "Held or vetoed",
                    format_args!("{} ({share})", grouped(withheld)),
                ),
                Line::text(
                    "Reviewers' decisions",
                    grouped(by_reviewers.fold(0, u64::saturating_add)),
                ),
                Line::text("Awaiting review", grouped(self.awaiting_review)),
            ],
            ..self
                .preamble
                .document("Screening activity", subtitle, parts)
        }
    }

    fn volume_part(&self) -> Part {
        let columns = [
            Text("Token"),
            Text("Verdict"),
            Number("Transfers"),
            Number("Amount"),
            Number("Value"),
        ];
        let row = |volume: &Volume| {
            let value = volume.valuation.value_usd.map(Usd::for_people);
            let (amount, value) = match volume.amount {
                Some(amount) => (with_groups(amount), in_cell(&value)),
                None => ("-".to_owned(), "-".to_owned()),
            };
            [
                volume.label.clone(),
                volume.verdict.to_string(),
                grouped(volume.transfers),
                amount,
                value,
            ]
        };
        let mut part = Part::new("Volumes")
            .note("The transfers that were sent in the period, each under the strictest verdict that it has had. A hold lifts when its reason has gone; only a reviewer lifts a veto.")
            .table(Table::new(columns, self.volumes.iter().map(row)));
        let prices: BTreeMap<_, _> = (self.volumes.iter())
            .filter_map(|it| Some((&it.label, it.valuation.price.as_ref()?)))
            .collect();
        for (token, price) in prices {
            part = part.note(format_args!("One {token} is valued at {price}."));
        }

        let days = self.days.iter().map(|it| (it.day, it.transfers)).collect();
        let timeline = Timeline::new(self.since, self.until, &days);
        let unit = timeline.unit();
        if self.transfers.total() > 0 {
            part = part.on_page(timeline.chart(&format!("Transfers {unit}"), &VERDICTS));
        }
        if self.transfers.withheld() > 0 {
            let title = format!("Held or vetoed {unit}");
            part = part.on_page(timeline.chart(&title, &[Verdict::Hold, Verdict::Veto]));
        }
        part
    }

    fn hit_part(&self) -> Part {
        let columns = [
            Text("List or policy"),
            Text("Effect"),
            Number("Transfers"),
            Number("Share of all"),
            Number("Parties"),
        ];
        let row = |hits: &RuleHits| {
            let share = percent(ratio(hits.transfers, self.transfers.total()));
            [
                hits.rule.clone(),
                hits.effect(),
                grouped(hits.transfers),
                share,
                // A limit objects to a transfer as a whole, and names no party.
                if hits.parties > 0 {
                    grouped(hits.parties)
                } else {
                    "-".to_owned()
                },
            ]
        };
        Part::new("Hits").table(Table::new(columns, self.hits.iter().map(row)))
    }

    fn decision_part(&self) -> Part {
        let columns = [
            Text("Decision"),
            Number("Transfers"),
            Number("Median"),
            Number("9 in 10 within"),
            Number("Longest"),
        ];
        let row = |decisions: &Decisions| {
            let [median, p90, longest] = decisions.times().map(time_words);
            [
                decisions.outcome.words().to_owned(),
                grouped(decisions.transfers),
                median,
                p90,
                longest,
            ]
        };
        let waiting = match self.awaiting_since {
            Some(since) => format!(
                "{} awaited review at the end of the period, the oldest since {}.",
                counted(self.awaiting_review, "transfer"),
                minute(since)
            ),
            None => "No transfer awaited review at the end of the period.".to_owned(),
        };
        Part::new("Decisions and times to decide")
            .note("The decisions that were made in the period. Each time runs from when the transfer was withheld.")
            .table(Table::new(columns, self.decisions.iter().map(row)))
            .note(waiting)
    }

    fn review_part(&self) -> Part {
        let columns = [
            Date("Date"),
            Text("Case"),
            Text("Decision"),
            Code("Reviewers"),
            Text("Authority"),
            Number("Transfers"),
        ];
        let row = |review: &Review| {
            let key = &review.key;
            let case = key.case.zip(key.cause.as_ref());
            [
                key.date.to_string(),
                or_blank(case.map(|(case, cause)| format!("{case}, {cause}"))),
                review.decision_words(),
                review.signers(),
                or_blank(key.authority.as_ref()),
                grouped(review.transfers),
            ]
        };
        Part::new("Who decided").table(Table::new(columns, self.reviews.iter().map(row)))
    }

    fn list_part(&self) -> Part {
        let columns = [
            Text("List"),
            Number("Versions"),
            Code("First"),
            Code("Last"),
        ];
        let rows = self.lists.iter().map(|it| {
            [
                it.list.clone(),
                grouped(it.versions),
                it.first_version.clone(),
                it.last_version.clone(),
            ]
        });
        Part::new("Lists checked").table(Table::new(columns, rows))
    }

    /// One figure to a row, which suits a pivot table.
    pub fn csv(&self) -> String {
        let mut rows = Vec::new();
        let mut add = |section: &str, subject: &str, detail: &str, figures: &[(&str, String)]| {
            for (measure, value) in figures {
                rows.push([section, subject, detail, measure, value].map(str::to_owned));
            }
        };
        let period = [
            ("since", self.since.to_string()),
            ("until", self.until.to_string()),
            ("enforcing", self.enforcing.to_string()),
            ("transfers", self.transfers.total().to_string()),
            ("awaiting_review", self.awaiting_review.to_string()),
        ];
        add("period", "", "", &period);
        for it in &self.volumes {
            let figures = [
                ("transfers", it.transfers.to_string()),
                ("amount", or_blank(it.amount)),
                ("value_usd", it.valuation.value_usd.to_string()),
            ];
            add("volume", &it.token, &it.verdict.to_string(), &figures);
        }
        for it in &self.days {
            for verdict in VERDICTS {
                let figures = [("transfers", it.transfers.of(verdict).to_string())];
                add("day", &it.date.to_string(), &verdict.to_string(), &figures);
            }
        }
        for it in &self.hits {
            let figures = [
                ("transfers", it.transfers.to_string()),
                ("parties", it.parties.to_string()),
            ];
            add("hit", &it.rule, &it.effect(), &figures);
        }
        for it in &self.decisions {
            let [median, p90, longest] = it.times().map(or_blank);
            let figures = [
                ("transfers", it.transfers.to_string()),
                ("median_seconds", median),
                ("p90_seconds", p90),
                ("longest_seconds", longest),
            ];
            add("decision", &it.outcome.to_string(), "", &figures);
        }
        for it in &self.reviews {
            let key = &it.key;
            let mut detail = format!("{} by {}: {}", key.date, it.signers(), it.decision_words());
            detail.extend(key.authority.iter().map(|it| format!(" (authority: {it})")));
            let figures = [(&*key.outcome.to_string(), it.transfers.to_string())];
            add("review", &or_blank(key.case), &detail, &figures);
        }
        for it in &self.lists {
            let figures = [
                ("versions", it.versions.to_string()),
                ("first_version", it.first_version.clone()),
                ("last_version", it.last_version.clone()),
            ];
            add("list", &it.list, "", &figures);
        }
        sheet::whole(["section", "subject", "detail", "measure", "value"], rows)
    }
}

impl RuleHits {
    fn effect(&self) -> String {
        match self.shadow {
            true => format!("shadow, would {}", self.action),
            false => self.action.to_string(),
        }
    }
}

impl Decisions {
    fn times(&self) -> [Option<u64>; 3] {
        [self.median_seconds, self.p90_seconds, self.longest_seconds]
    }
}

impl Review {
    fn signers(&self) -> String {
        let reviewers = self.key.reviewers.iter();
        let addresses: Vec<_> = reviewers.map(|it| format!("{it:#x}")).collect();
        addresses.join(" ")
    }

    fn decision_words(&self) -> String {
        let outcome = self.key.outcome.words();
        match self.key.reasons.as_slice() {
            [] => outcome.to_owned(),
            reasons => format!("{outcome}. Reason: {}", reasons.join("; ")),
        }
    }
}

/// Writes a length of time roughly, as in "2 d 3 h".
fn time_words(seconds: Option<u64>) -> String {
    let Some(seconds) = seconds else {
        return "-".to_owned();
    };
    let (days, hours, minutes) = (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    match (days, hours, minutes) {
        (0, 0, 0) => format!("{seconds} s"),
        (0, 0, _) => format!("{minutes} min"),
        (0, ..) => format!("{hours} h {minutes} min"),
        _ => format!("{} d {hours} h", grouped(days)),
    }
}
