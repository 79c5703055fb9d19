//! The report of blocked property as people read it: a section for each of the nine fields. Items
//! are numbered, and what many of them share is said once.

use std::hash::Hash;

use indexmap::{IndexMap, IndexSet};

use super::{BlockedItem, BlockedReport, DAYS_TO_REPORT, TRANSACTION_TYPE, joined};
use crate::{
    compliance::{
        report::{
            document::{Document, Line, Part},
            item::{self, in_cell},
            target::Listing,
            value::{Usd, with_groups},
        },
        sheet::or_blank,
        summary::numbers::{grouped, minute},
        table::{
            Column::{Code, Date, Number, Text},
            Table,
        },
    },
    domain::{calendar, packet::Role, policy::TokenAmount},
};

impl BlockedReport {
    pub fn document(&self) -> Document {
        let parts = vec![
            Part::lettered('A', "Holder of the property").lines(self.preamble.holder_lines()),
            self.transactions(),
            self.sanctions_target(),
            self.property(),
            self.dates(),
            self.value(),
            self.actions(),
            Part::lettered('H', "Legal authority")
                .lines([Line::field("Blocked under", &self.target.legal_authority)]),
            self.instructions(),
        ];
        let subtitle = format!("Case {} · 31 CFR 501.603(b)(1)", self.case);
        Document {
            key_facts: vec![
                Line::text("Blocked on", self.blocked_on),
                Line::text("Report due", self.due),
                Line::text("Items", grouped(self.items.len())),
                Line::key_fact("Value", &self.total_usd.map(Usd::for_people)),
            ],
            ..self
                .preamble
                .document("Report of blocked property", subtitle, parts)
        }
    }

    fn transactions(&self) -> Part {
        let columns = [
            Number("Item"),
            Date("Sent"),
            Code("Sender"),
            Code("Recipient"),
        ];
        let row = |BlockedItem { item, .. }: &BlockedItem| {
            let [sender, recipient] = item.principals.cells();
            [
                item.number.to_string(),
                minute(item.transfer.sent_at),
                sender,
                recipient,
            ]
        };
        let others = self.gather(|blocked| {
            let principals = &blocked.item.principals;
            let mut others: Vec<_> = blocked.participants.iter().collect();
            others.retain(|it| {
                let is_shown = principals.senders.contains(&it.address)
                    || principals.recipients.contains(&it.address);
                let is_target = self.target.address.as_ref() == Some(&it.address);
                !is_shown || (!is_target && !it.listed_on.is_empty())
            });
            let key = others.into_iter();
            key.map(|it| (it.role, &it.address, &it.listed_on))
                .collect()
        });
        let others = others.into_iter().map(|((role, address, lists), items)| {
            [
                ranges(&items),
                role_words(role).to_owned(),
                address.to_string(),
                lists.join(", "),
            ]
        });
        let other_columns = [
            Text("Items"),
            Text("Other participant"),
            Code("Address"),
            Text("Listed on"),
        ];
        Part::lettered('B', "Transactions")
            .lines([Line::text("Type", TRANSACTION_TYPE)])
            .table(Table::new(columns, self.items.iter().map(row)))
            .table(Table::new(other_columns, others))
            .note("A blockchain gives its participants' addresses, and neither their names nor their locations. Each item's references are under I.")
    }

    fn sanctions_target(&self) -> Part {
        let target = &self.target;
        let roles = self.items.iter().flat_map(|it| &it.target_roles);
        let roles: IndexSet<_> = roles.map(|role| role_words(*role)).collect();
        let lines = [
            Some(Line::field("Name", &target.name)),
            (target.address.as_ref()).map(|it| Line::code("Blockchain address", it)),
            Some(Line::text(
                "Location",
                target.location.as_deref().unwrap_or("Not known"),
            )),
            (!roles.is_empty()).then(|| Line::text("Interest", joined(&roles, "; "))),
            Some(Line::text("Identified by", &self.cause)),
        ];
        let part = Part::lettered('C', "Sanctions target").lines(lines.into_iter().flatten());
        target.listings.iter().fold(part, |part, listing| {
            part.subheading(format_args!("Entry on list {}", listing.list))
                .lines(listing_lines(listing))
        })
    }

    fn property(&self) -> Part {
        let columns = [
            Number("Item"),
            Number("Amount"),
            Text("Token"),
            Text("Route"),
            Text("Status now"),
        ];
        let row = |BlockedItem { item, .. }: &BlockedItem| {
            let token = item.transfer.label.clone();
            [
                item.number.to_string(),
                item.amount(),
                token,
                item.route(),
                item.status_words(),
            ]
        };
        let places = self.gather(|it| vec![(&it.item.transfer.source_chain, it.item.contract)]);
        let places = places.into_iter().map(|((chain, contract), items)| {
            [ranges(&items), chain.clone(), format!("{contract:#x}")]
        });
        Part::lettered('D', "Property and its location")
            .note("Virtual currency in transit. The contract below took the tokens from the sender, by burning or locking them. While a transfer is withheld, they are credited to nobody.")
            .table(Table::new(columns, self.items.iter().map(row)))
            .table(Table::new([Text("Items"), Text("Chain"), Code("Contract")], places))
    }

    fn dates(&self) -> Part {
        let dates = self.gather(|it| vec![(it.item.blocked_on(), it.due)]);
        let rows = dates.into_iter().map(|((blocked_on, due), items)| {
            [ranges(&items), blocked_on.to_string(), due.to_string()]
        });
        Part::lettered('E', "Date of blocking")
            .table(Table::new([Text("Items"), Text("Blocked on"), Text("Report due")], rows))
            .note(format_args!("A report is due {DAYS_TO_REPORT} business days after the blocking, not counting weekends and US federal holidays."))
    }

    fn value(&self) -> Part {
        let prices = self.gather(|it| vec![(&it.item.transfer.label, &it.item.valuation.price)]);
        let rows = prices.into_iter().map(|((token, price), items)| {
            let amounts = items.iter().filter_map(|it| it.item.transfer.amount);
            let total = item::total_value(items.iter().map(|it| &it.item));
            [
                ranges(&items),
                amounts
                    .reduce(TokenAmount::plus)
                    .map_or("-".to_owned(), with_groups),
                token.clone(),
                price
                    .as_ref()
                    .map_or("MISSING".to_owned(), ToString::to_string),
                in_cell(&total.map(Usd::for_people)),
            ]
        });
        let columns = [
            Text("Items"),
            Number("Amount"),
            Text("Token"),
            Text("Price of one token"),
            Number("Value"),
        ];
        Part::lettered('F', "Value in US dollars")
            .lines([Line::field(
                "Estimated total",
                &self.total_usd.map(Usd::for_people),
            )])
            .table(Table::new(columns, rows))
    }

    fn actions(&self) -> Part {
        let mut actions = self.gather(|blocked| {
            let each = blocked.actions.iter().map(|it| {
                let date = calendar::date_of(it.at);
                (date, it.action, it.signers(" "), &it.reasons, &it.authority)
            });
            each.collect()
        });
        actions.sort_by_key(|(date, ..), _| *date);
        let rows = actions.into_iter().map(|(key, items)| {
            let (date, action, signers, reasons, authority) = key;
            let mut words = action.words().to_owned();
            if !reasons.is_empty() {
                words.push_str(&format!(". Reason: {}", reasons.join("; ")));
            }
            [
                ranges(&items),
                date.to_string(),
                words,
                signers,
                or_blank(authority.as_ref()),
            ]
        });
        let columns = [
            Text("Items"),
            Date("Date"),
            Text("Action"),
            Code("Reviewers"),
            Text("Authority"),
        ];
        Part::lettered('G', "Action taken").table(Table::new(columns, rows))
    }

    fn instructions(&self) -> Part {
        let lists = self.gather(|it| {
            it.lists_checked
                .iter()
                .map(|it| (&it.list, &it.version))
                .collect()
        });
        let lists = lists
            .into_iter()
            .map(|((list, version), items)| [ranges(&items), list.clone(), version.clone()]);
        let part = Part::lettered('I', "Transfer instructions and records").table(Table::new(
            [Text("Items"), Text("List checked"), Code("Version")],
            lists,
        ));
        self.items.iter().fold(part, |part, blocked| {
            let transfer = &blocked.item.transfer;
            let place = format!(
                "{}, block {}",
                transfer.source_chain,
                grouped(blocked.block_number)
            );
            part.subheading(format_args!(
                "Item {}: sent on {place}",
                blocked.item.number
            ))
            .lines([
                Line::code("Transaction", transfer.tx_hash),
                Line::code("LayerZero guid", transfer.guid),
                Line::code("Screening record", blocked.decision),
                Line::code("Instructions", &blocked.instructions),
            ])
        })
    }

    /// Groups the items by what they have in common, in the order in which each key first appears.
    fn gather<'a, K: Hash + Eq>(
        &'a self,
        keys: impl Fn(&'a BlockedItem) -> Vec<K>,
    ) -> IndexMap<K, Vec<&'a BlockedItem>> {
        let mut groups = IndexMap::<_, Vec<_>>::new();
        for blocked in &self.items {
            for key in keys(blocked) {
                groups.entry(key).or_default().push(blocked);
            }
        }
        groups
    }
}

fn listing_lines(listing: &Listing) -> impl Iterator<Item = Line> {
    let party = &listing.party;
    let programmes = Some(party.programmes.join(", ")).filter(|it| !it.is_empty());
    // A list's own words repeat its fields, so they are given only in place of a name.
    let remarks = listing.remarks.as_ref().filter(|_| party.name.is_none());
    let lines = [
        party.name.as_ref().map(|it| Line::text("Name", it)),
        party.entity_id.as_ref().map(|it| Line::text("Id", it)),
        programmes.map(|it| Line::text("Programmes", it)),
        remarks.map(|it| Line::text("Remarks", it)),
        Some(Line::code("Version", &listing.version)),
    ];
    lines.into_iter().flatten()
}

/// Writes the numbers of some items, as in "1–3, 7".
fn ranges(items: &[&BlockedItem]) -> String {
    let numbers: Vec<_> = items.iter().map(|it| it.item.number).collect();
    let runs = numbers.chunk_by(|a, b| b.saturating_sub(*a) <= 1);
    let runs = runs.map(|run| match (run.first(), run.last()) {
        (Some(first), Some(last)) if first != last => format!("{first}–{last}"),
        (first, _) => or_blank(first),
    });
    joined(runs, ", ")
}

fn role_words(role: Role) -> &'static str {
    match role {
        Role::Sender => "Sender",
        Role::Payer => "Owner of the tokens sent",
        Role::Origin => "Signer of the transaction",
        Role::Recipient => "Intended recipient",
        Role::SrcOapp => "Sending contract",
        Role::DstOapp => "Receiving contract",
        Role::ComposeFrom => "Sender of an attached call",
        Role::NativeDrop => "Recipient of native coin",
        Role::Embedded => "Named in the message",
        Role::Event => "Named in the transaction's events",
        Role::Call => "Called by the transaction",
    }
}
