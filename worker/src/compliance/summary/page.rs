//! A summary as one self-contained HTML page.

use super::{
    Summary,
    charts::Timeline,
    headlines::TITLE,
    numbers::{average, grouped},
    sections::{Section, counts_table},
    tally::VERDICTS,
};
use crate::{
    compliance::html::{self, Element, element, note, section},
    domain::policy::Verdict,
};

/// What each verdict means, for a reader who does not run the verifier.
const MEANINGS: [(Verdict, &str); 4] = [
    (Verdict::Pass, "The transfer is delivered."),
    (
        Verdict::Pending,
        "A fact is missing. The transfer waits for it, and may be held if it does not come.",
    ),
    (
        Verdict::Hold,
        "The transfer is withheld until a reviewer releases it or the reason has gone.",
    ),
    (
        Verdict::Veto,
        "The transfer is withheld, and only a reviewer can release it.",
    ),
];

impl Summary {
    /// Returns the summary as a page that has no script and makes no request.
    pub fn html(&self) -> String {
        let has_transfers = self.tally.transfers.total() > 0;
        let sections = [
            Some(self.findings()),
            has_transfers.then(|| self.over_time()),
            with_table(&self.value_section(), self.value_chart()),
            self.rules(true),
            self.rules(false),
            with_table(&self.party_section(), None),
            with_table(&self.route_section(), None),
            with_table(&self.pending_section(), None),
            with_table(&self.busiest_section(), None),
            has_transfers.then(meanings),
        ];
        html::page(TITLE, &self.period(), sections.into_iter().flatten())
    }

    /// The opening section: the conclusion, the key figures, the headlines and the caveat.
    fn findings(&self) -> Element {
        let figure = |term: Element, value: String| {
            element("div").child(term).child(element("dd").text(value))
        };
        let verdicts = VERDICTS.map(|verdict| {
            let term = element("dt").class(format_args!("key {verdict}"));
            let transfers = grouped(self.tally.transfers.of(verdict));
            figure(term.text(verdict), transfers)
        });
        let reviews = figure(
            element("dt").text("reviews a day"),
            average(self.reviews_a_day()),
        );
        let figures = element("dl").class("figures");
        let headlines = self.headlines();
        let items = headlines.iter().map(|line| element("li").text(line));
        element("section")
            .child(element("p").class("lead").text(self.conclusion()))
            .child(figures.children(verdicts).child(reviews))
            .children((!headlines.is_empty()).then(|| element("ul").children(items)))
            .child(element("p").class("notice").text(self.caveat()))
    }

    fn over_time(&self) -> Element {
        let timeline = Timeline::of(self);
        let unit = timeline.unit();
        let all = timeline.chart(&format!("Transfers {unit}"), &VERDICTS);
        // Beside the passes, the withheld transfers are usually too few to compare.
        let withheld = (self.tally.transfers.withheld() > 0).then(|| {
            let title = format!("Withheld transfers {unit}");
            timeline.chart(&title, &[Verdict::Hold, Verdict::Veto])
        });
        let rows = timeline.runs.iter();
        let rows = rows.map(|(day, counts)| (day.to_string(), *counts));
        let figures = element("details")
            .child(element("summary").text("Show the figures"))
            .child(counts_table("From", rows).html("Transfers over time"));
        section("Over time")
            .child(all)
            .children(withheld)
            .child(figures)
    }

    /// The chart of the rules that withhold, or of those that do not. Its labels hold all that the
    /// section's table does.
    fn rules(&self, withholding: bool) -> Option<Element> {
        let opening = opening(&self.rule_section(withholding))?;
        Some(opening.child(self.rule_chart(withholding)))
    }
}

/// Starts a section with its title and notes, unless its table is empty.
fn opening(content: &Section) -> Option<Element> {
    let notes = (!content.notes.is_empty()).then(|| note(content.notes.join(" ")));
    (!content.table.is_empty()).then(|| section(content.title).children(notes))
}

fn with_table(content: &Section, chart: Option<Element>) -> Option<Element> {
    let table = content.table.html(content.title);
    Some(opening(content)?.children(chart).child(table))
}

fn meanings() -> Element {
    let items = MEANINGS.map(|(verdict, meaning)| {
        element("li")
            .child(element("b").text(format_args!("{verdict}: ")))
            .text(meaning)
    });
    section("What the verdicts mean")
        .child(note("This is what happens once screening is enforced. Each withheld transfer counts as one review."))
        .child(element("ul").children(items))
}
