//! The annual report of blocked property, under 31 CFR 501.603(b)(2): what was held at the end of
//! one date, each asset on its own row.

use chrono::{Datelike, NaiveDate};
use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::{
    Error, Settings,
    custody::CustodyReader,
    document::{Document, Line, Part},
    field::Field,
    item::{self, Item, in_cell},
    preamble::Preamble,
    target::{self, Target},
    value::Usd,
};
use crate::{
    compliance::{
        sheet::{self, or_blank},
        summary::numbers::{counted, grouped},
        table::{
            Column::{Code, Date, Number, Text},
            Table,
        },
    },
    domain::{
        calendar,
        case::{CaseId, Cause},
    },
    store::Store,
};

// Which date to report. This is no doc comment, because clap could show it as a command's help.
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AnnualRequest {
    /// Report what was held at the end of this date, in UTC [default: the latest 30 June]
    #[arg(long, value_name = "DATE")]
    pub on: Option<String>,
}

#[derive(Serialize)]
pub struct AnnualReport {
    on: NaiveDate,
    /// Only the report for 30 June is due on a fixed date.
    due: Option<NaiveDate>,
    #[serde(flatten)]
    pub preamble: Preamble,
    /// The value of the items that were held for a listed party.
    total_usd: Field<Usd>,
    /// Those held for a listed party come first.
    items: Vec<HeldItem>,
}

#[derive(Serialize)]
struct HeldItem {
    #[serde(flatten)]
    item: Item,
    case: CaseId,
    cause: String,
    /// `None` if the packet was held for a limit or a missing fact, and not for a listed party.
    target: Option<Target>,
}

impl AnnualReport {
    pub fn read(
        request: &AnnualRequest,
        store: &Store,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let mut preamble = Preamble::read(store, settings)?;
        let on = date_of(request, preamble.prepared_on)?;
        let time = calendar::end_of(on);
        let reader = CustodyReader::new(store)?;
        let mut items = Vec::new();
        for custody in reader.all()? {
            let custody = custody?;
            let Some(blocking) = custody.blocking_at(time) else {
                continue;
            };
            let listing = match blocking.cause.is_listing() {
                true => Some(blocking.cause.clone()),
                false => Cause::listing_in(&blocking.decision.recorded),
            };
            if listing.is_none() {
                let guid = custody.job.sent.packet.guid();
                for (address, list) in store.listed_parties(custody.job.id, time)? {
                    preamble.caveats.push(format!(
                        "{guid} was stopped for another reason, but its party {address} was on the list {list} on {on}. \
                         Check whether it belongs under blocked property."
                    ));
                }
            }
            items.push(HeldItem {
                item: Item::new(&custody, &blocking, time, on, settings),
                case: blocking.cause.id(),
                cause: target::words_for(listing.as_ref().unwrap_or(blocking.cause)),
                target: listing.map(|listing| Target::of(&listing, settings)),
            });
        }
        items.sort_by_key(|held| (held.target.is_none(), held.item.blocked_at));
        for (held, number) in items.iter_mut().zip(1..) {
            held.item.number = number;
        }

        let blocked = items.iter().filter(|held| held.target.is_some());
        let blocked = blocked.map(|held| &held.item);
        let targets = items.iter().filter_map(|held| held.target.as_ref());
        let of_targets = targets.flat_map(|it| [it.name.missing(), it.legal_authority.missing()]);
        let of_items = blocked.clone().filter_map(Item::missing);
        preamble.require(of_targets.flatten().chain(of_items));
        preamble.check_coverage(store, time)?;
        preamble
            .caveats
            .extend(item::caveat_on_dates(blocked.clone()));
        if on == preamble.prepared_on {
            let caveat =
                "The day has not ended, so this is what was held when the report was made.";
            preamble.caveats.push(caveat.to_owned());
        }
        let is_annual = (on.month(), on.day()) == (6, 30);
        Ok(Self {
            on,
            due: NaiveDate::from_ymd_opt(on.year(), 9, 30).filter(|_| is_annual),
            preamble,
            total_usd: item::total_value(blocked),
            items,
        })
    }

    pub fn csv(&self) -> String {
        let columns = [
            "held_on",
            "item",
            "listed_party",
            "case",
            "cause",
            "holder_name",
            "holder_address",
            "contact_name",
            "contact_phone",
            "contact_email",
            "target_name",
            "target_address",
            "target_ids",
            "target_location",
            "token",
            "amount",
            "source_chain",
            "destination_chain",
            "contract",
            "guid",
            "tx_hash",
            "sender",
            "recipient",
            "blocked_on",
            "status",
            "value_usd",
            "price_usd",
            "price_on",
            "price_source",
            "legal_authority",
        ];
        let holder = &self.preamble.holder;
        let row = |held: &HeldItem| {
            let Item {
                transfer,
                valuation,
                ..
            } = &held.item;
            let [sender, recipient] = held.item.principals.cells();
            let (target, price) = (held.target.as_ref(), valuation.price.as_ref());
            [
                self.on.to_string(),
                held.item.number.to_string(),
                target.is_some().to_string(),
                held.case.to_string(),
                held.cause.clone(),
                holder.name.to_string(),
                holder.address.to_string(),
                holder.contact_name.to_string(),
                holder.contact_phone.to_string(),
                holder.contact_email.to_string(),
                or_blank(target.map(|it| &it.name)),
                or_blank(target.and_then(|it| it.address.as_ref())),
                or_blank(target.map(Target::ids)),
                or_blank(target.and_then(|it| it.location.as_ref())),
                transfer.token.clone(),
                or_blank(transfer.amount),
                transfer.source_chain.clone(),
                transfer.destination_chain.clone(),
                format!("{:#x}", held.item.contract),
                transfer.guid.to_string(),
                transfer.tx_hash.to_string(),
                sender,
                recipient,
                held.item.blocked_on().to_string(),
                or_blank(held.item.status),
                valuation.value_usd.to_string(),
                or_blank(price.map(|it| it.usd)),
                or_blank(price.and_then(|it| it.on)),
                or_blank(price.and_then(|it| it.source.as_ref())),
                or_blank(target.map(|it| &it.legal_authority)),
            ]
        };
        sheet::whole(columns, self.items.iter().map(row))
    }

    pub fn document(&self) -> Document {
        let blocked = self.items.iter().filter(|held| held.target.is_some());
        let parts = [
            Some(Part::new("Holder of the property").lines(self.preamble.holder_lines())),
            Some(self.blocked()),
            self.others(),
            self.prices(),
        ];
        let (title, subtitle) = match self.due {
            Some(_) => (
                "Annual report of blocked property",
                " · 31 CFR 501.603(b)(2)",
            ),
            None => (
                "Statement of blocked property",
                " · The annual report is for 30 June, and is due on 30 September",
            ),
        };
        let subtitle = format!("Held at the end of {}{subtitle}", self.on);
        let key_facts = [
            Some(Line::text("Held on", self.on)),
            self.due.map(|due| Line::text("Report due", due)),
            Some(Line::text("Blocked items", grouped(blocked.count()))),
            Some(Line::key_fact(
                "Value",
                &self.total_usd.map(Usd::for_people),
            )),
        ];
        let parts = parts.into_iter().flatten().collect();
        Document {
            key_facts: key_facts.into_iter().flatten().collect(),
            is_wide: true,
            ..self.preamble.document(title, subtitle, parts)
        }
    }

    fn blocked(&self) -> Part {
        let columns = [
            Number("Item"),
            Text("Sanctions target"),
            Code("Its address"),
            Text("Property"),
            Code("LayerZero guid"),
            Date("Blocked on"),
            Text("Status"),
            Text("Legal authority"),
            Number("Value"),
        ];
        let rows = self
            .items
            .iter()
            .filter_map(|HeldItem { item, target, .. }| {
                let target = target.as_ref()?;
                let details = [Some(in_cell(&target.name)), target.location.clone()];
                Some([
                    item.number.to_string(),
                    details.into_iter().flatten().collect::<Vec<_>>().join(", "),
                    or_blank(target.address.as_ref()),
                    property(item),
                    item.transfer.guid.to_string(),
                    item.blocked_on().to_string(),
                    item.status_words(),
                    in_cell(&target.legal_authority),
                    value(item),
                ])
            });
        Part::new("Blocked property")
            .note("Virtual currency in transit, which the source chain has burned or locked and the destination has credited to nobody. A transfer that was stopped for good is included. Take it out if its tokens have been returned or surrendered since.")
            .table(Table::new(columns, rows))
    }

    fn others(&self) -> Option<Part> {
        let columns = [
            Number("Item"),
            Text("Cause"),
            Text("Property"),
            Code("LayerZero guid"),
            Date("Held since"),
            Text("Status"),
            Number("Value"),
        ];
        let others = self.items.iter().filter(|held| held.target.is_none());
        let count = others.clone().count() as u64;
        let rows = others.map(|HeldItem { item, cause, .. }| {
            [
                item.number.to_string(),
                cause.clone(),
                property(item),
                item.transfer.guid.to_string(),
                item.blocked_on().to_string(),
                item.status_words(),
                value(item),
            ]
        });
        (count > 0).then(|| {
            Part::new("Held for other reasons")
                .note(format_args!(
                    "{} that no list had stopped, and that the figures above leave out.",
                    counted(count, "transfer")
                ))
                .table(Table::new(columns, rows))
        })
    }

    fn prices(&self) -> Option<Part> {
        let items = self.items.iter().map(|held| &held.item);
        let prices: IndexSet<_> = items
            .filter_map(|item| Some((&item.transfer.label, item.valuation.price.as_ref()?)))
            .collect();
        let lines = prices.iter().map(|(token, price)| Line::text(token, price));
        (!prices.is_empty()).then(|| Part::new("Price of one token").lines(lines))
    }
}

/// The date that a request asks for.
fn date_of(request: &AnnualRequest, today: NaiveDate) -> Result<NaiveDate, Error> {
    let wrong = |problem: &str| Error::BadRequest(format!("`on`: {problem}"));
    let Some(given) = &request.on else {
        let years = [today.year(), today.year().saturating_sub(1)].into_iter();
        let mut dates = years.filter_map(|year| NaiveDate::from_ymd_opt(year, 6, 30));
        return Ok(dates.find(|date| *date <= today).unwrap_or(today));
    };
    match calendar::parse_date(given).map_err(wrong)? {
        date if date > today => Err(wrong("it is in the future; give today or an earlier date")),
        date => Ok(date),
    }
}

fn property(item: &Item) -> String {
    format!(
        "{} {}, {}",
        item.amount(),
        item.transfer.label,
        item.route()
    )
}

fn value(item: &Item) -> String {
    in_cell(&item.valuation.value_usd.map(Usd::for_people))
}
