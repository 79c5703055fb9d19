//! The charts of the summary's page, as inline SVG.
//!
//! Horizontal positions are percentages and vertical ones are pixels, so a chart fills any width
//! while its text keeps its size. Each chart's figures are also given as text.

use std::{collections::BTreeMap, fmt::Display};

use super::{
    Summary,
    numbers::{grouped, percent, ratio, value_ratio},
    sections::MOST_RANKED,
    tally::{Counts, Day, VERDICTS},
};
use crate::{
    compliance::html::{Element, element},
    domain::{clock::Timestamp, policy::Verdict},
};

/// The most columns in a chart over time. A longer period gets several days to a column.
const MOST_COLUMNS: u64 = 125;
/// The fewest columns that such a chart has room for, so that a short period's columns stay narrow.
const FEWEST_COLUMNS: u64 = 7;
/// The part of a column's room that the column fills.
const COLUMN_FILL: f64 = 0.8;
const PLOT_HEIGHT: f64 = 130.0;
/// The room below a plot for its dates.
const AXIS_HEIGHT: f64 = 22.0;
/// The least height of a part of a column, so that one veto among thousands of passes can be seen.
const LEAST_HEIGHT: f64 = 1.5;
const BAR_HEIGHT: u32 = 16;
/// The least share of its room that a bar fills, for the same reason as [`LEAST_HEIGHT`].
const LEAST_SHARE: f64 = 0.004;

/// The transfers of a period, in runs of equally many days.
pub struct Timeline {
    days_per_run: u64,
    last_day: Day,
    /// The first day and the counts of each run. The last run may be shorter.
    pub runs: Vec<(Day, Counts)>,
}

impl Timeline {
    pub fn of(summary: &Summary) -> Self {
        Self::new(summary.since, summary.until, &summary.tally.days)
    }

    pub fn new(since: Timestamp, until: Timestamp, by_day: &BTreeMap<Day, Counts>) -> Self {
        let (first, last) = (Day::of(since), Day::of(until));
        let days = last.0.saturating_sub(first.0).saturating_add(1);
        let days_per_run = days.div_ceil(MOST_COLUMNS);
        let mut runs = Vec::new();
        let mut start = first;
        while start <= last {
            let end = Day(start.0.saturating_add(days_per_run));
            let mut counts = Counts::default();
            for (_, day) in by_day.range(start..end) {
                for verdict in VERDICTS {
                    counts.add(verdict, day.of(verdict));
                }
            }
            runs.push((start, counts));
            start = end;
        }
        Self {
            days_per_run,
            last_day: last,
            runs,
        }
    }

    /// Words the length of a run, as in "a day".
    pub fn unit(&self) -> String {
        match self.days_per_run {
            1 => "a day".to_owned(),
            days => format!("every {days} days"),
        }
    }

    /// Draws a column for each run, in which the given verdicts are stacked.
    pub fn chart(&self, title: &str, verdicts: &[Verdict]) -> Element {
        let height_of = |counts: &Counts| {
            let parts = verdicts.iter().map(|verdict| counts.of(*verdict));
            parts.fold(0, u64::saturating_add)
        };
        let peak = self.runs.iter().map(|(_, counts)| height_of(counts)).max();
        let peak = peak.unwrap_or_default();
        let top = axis_top(peak);
        let count = self.runs.len() as u64;
        let pitch = ratio(1, count.max(FEWEST_COLUMNS));

        let grid = [0, top / 2, top].map(|value| {
            let y = PLOT_HEIGHT * (1.0 - ratio(value, top));
            let line = element("line")
                .attribute("x2", "100%")
                .attribute("y1", y)
                .attribute("y2", y);
            let value = label(grouped(value), -8, y + 4.0, "end");
            element("g").child(line).child(value)
        });
        let columns = self.runs.iter().zip(0u32..).map(|((day, counts), index)| {
            let x = pitch * (f64::from(index) + (1.0 - COLUMN_FILL) / 2.0);
            let figures = verdicts.iter();
            let figures: Vec<_> = figures
                .map(|verdict| format!("{} {verdict}", grouped(counts.of(*verdict))))
                .collect();
            let tooltip = element("title").text(format_args!("{day}: {}", figures.join(", ")));
            let mut column = element("g").child(tooltip);
            let mut y = PLOT_HEIGHT;
            for verdict in verdicts.iter().filter(|verdict| counts.of(**verdict) > 0) {
                let height = (PLOT_HEIGHT * ratio(counts.of(*verdict), top)).max(LEAST_HEIGHT);
                y -= height;
                let part = rect(verdict, x, pitch * COLUMN_FILL)
                    .attribute("y", format_args!("{y:.1}"))
                    .attribute("height", format_args!("{height:.1}"));
                column = column.child(part);
            }
            column
        });
        let baseline = PLOT_HEIGHT + AXIS_HEIGHT - 4.0;
        let first = self.runs.first();
        let first = first.map(|(day, _)| label(day, 0, baseline, "start"));
        // Below a few columns there is room for only one date.
        let last = (count >= FEWEST_COLUMNS).then(|| label(self.last_day, "100%", baseline, "end"));
        let middle = self.runs.get(self.runs.len() / 2);
        let middle = middle.filter(|_| count >= FEWEST_COLUMNS).map(|(day, _)| {
            let x = pitch * ((count / 2) as f64 + 0.5);
            label(day, format_args!("{:.2}%", x * 100.0), baseline, "middle")
        });
        let description = format!("{title}: at most {}", grouped(peak));
        let plot = element("svg")
            .attribute("role", "img")
            .attribute("aria-label", description)
            .attribute("height", PLOT_HEIGHT + AXIS_HEIGHT)
            .children(grid)
            .children(columns)
            .children(first)
            .children(middle)
            .children(last);
        figure(title)
            .child(legend(verdicts))
            .child(element("div").class("plot").child(plot))
    }
}

/// Returns a round and even number that is at least `peak`, for the top of an axis.
fn axis_top(peak: u64) -> u64 {
    let magnitude = 10u64.saturating_pow(peak.max(1).ilog10());
    let tops = [2u64, 3, 4, 5, 6, 8, 10].map(|factor| factor.saturating_mul(magnitude));
    let mut fitting = tops.into_iter().filter(|top| *top >= peak);
    fitting.find(|top| top.is_multiple_of(2)).unwrap_or(peak)
}

impl Summary {
    /// Draws a bar for each token that has amounts, divided by the value of each verdict.
    pub(super) fn value_chart(&self) -> Option<Element> {
        let mut rows = Vec::new();
        for (name, token) in &self.tally.tokens {
            let total = token.value.total();
            if total.0.is_zero() {
                continue;
            }
            let shares =
                VERDICTS.map(
                    |verdict| match value_ratio(token.value.of(verdict), total) {
                        share if share > 0.0 => share.max(LEAST_SHARE),
                        none => none,
                    },
                );
            let whole: f64 = shares.iter().sum();
            let mut x = 0.0;
            let parts = VERDICTS.iter().zip(shares).map(|(verdict, share)| {
                let part = rect(verdict, x, share / whole);
                x += share / whole;
                part
            });
            let withheld = percent(value_ratio(token.value.withheld(), total));
            rows.extend(bar(name, parts, format_args!("{withheld} withheld")));
        }
        (!rows.is_empty()).then(|| {
            figure("Share of each token's value")
                .child(legend(&VERDICTS))
                .child(element("div").class("bars").children(rows))
        })
    }

    /// Draws a bar for each rule that withholds, or else for each flag and shadow policy.
    pub(super) fn rule_chart(&self, withholding: bool) -> Element {
        let rules = self.tally.ranked_rules(withholding);
        let most = rules.first().map_or(0, |(_, transfers)| *transfers);
        let rows = rules
            .iter()
            .take(MOST_RANKED)
            .flat_map(|(rule, transfers)| {
                let unenforced = if withholding { "" } else { " unenforced" };
                let class = format_args!("{}{unenforced}", rule.action);
                let part = rect(class, 0.0, ratio(*transfers, most).max(LEAST_SHARE));
                let share = percent(ratio(*transfers, self.tally.transfers.total()));
                bar(
                    format_args!("{} ({})", rule.name, rule.effect()),
                    [part],
                    format_args!("{} ({share} of all)", grouped(transfers)),
                )
            });
        element("div").class("bars").children(rows)
    }
}

fn figure(title: &str) -> Element {
    element("figure").child(element("figcaption").text(title))
}

fn legend(verdicts: &[Verdict]) -> Element {
    let key = |verdict: &Verdict| {
        element("span")
            .class(format_args!("key {verdict}"))
            .text(verdict)
    };
    element("p")
        .class("legend")
        .children(verdicts.iter().map(key))
}

/// Makes the three cells of a row of a bar chart. The text says all that the bar shows, so a screen
/// reader skips the bar.
fn bar(
    name: impl Display,
    parts: impl IntoIterator<Item = Element>,
    figure: impl Display,
) -> [Element; 3] {
    let parts = parts.into_iter();
    let drawing = element("svg")
        .attribute("aria-hidden", true)
        .attribute("height", BAR_HEIGHT)
        .children(parts.map(|part| part.attribute("height", BAR_HEIGHT)));
    [
        element("p").text(name),
        drawing,
        element("p").class("number").text(figure),
    ]
}

/// Starts a rectangle whose position and width are shares of its chart's width.
fn rect(class: impl Display, x: f64, width: f64) -> Element {
    element("rect")
        .class(class)
        .attribute("x", format_args!("{:.2}%", x * 100.0))
        .attribute("width", format_args!("{:.2}%", width * 100.0))
}

fn label(text: impl Display, x: impl Display, y: f64, anchor: &str) -> Element {
    element("text")
        .attribute("x", x)
        .attribute("y", y)
        .attribute("text-anchor", anchor)
        .text(text)
}
