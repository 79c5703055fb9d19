//! One held packet, as the reports of blocked property give it.

use std::time::Duration;

use alloy::primitives::Address;
use chrono::NaiveDate;
use serde::Serialize;

use super::{
    Settings,
    custody::{ActionKind, Blocking, Custody},
    field::{Field, Missing},
    value::{self, Usd, Valuation, with_groups},
};
use crate::{
    compliance::{
        summary::numbers::counted,
        transfer::{Principals, Transfer},
    },
    domain::{calendar, clock::Timestamp},
};

/// How long after its sending a packet can be withheld before its date of blocking is doubted.
const LATE_AFTER: Duration = Duration::from_hours(24);

/// The property behind one packet.
#[derive(Clone, Debug, Serialize)]
pub struct Item {
    /// The item's number in its report, from 1.
    pub number: usize,
    #[serde(flatten)]
    pub transfer: Transfer,
    #[serde(flatten)]
    pub principals: Principals,
    /// The contract on the source chain that has burned or locked the tokens.
    pub contract: Address,
    pub blocked_at: Timestamp,
    pub status: Option<ActionKind>,
    #[serde(flatten)]
    pub valuation: Valuation,
}

impl Item {
    /// Describes a packet as it stood at the time `as_of`, at the prices of `valued_on`.
    pub fn new(
        custody: &Custody,
        blocking: &Blocking<'_>,
        as_of: Timestamp,
        valued_on: NaiveDate,
        settings: &Settings,
    ) -> Self {
        let transfer = Transfer::of(&custody.job, &settings.deployment);
        Self {
            number: 0,
            valuation: Valuation::of(&transfer, valued_on, &settings.tables),
            transfer,
            principals: Principals::of(&blocking.decision.recorded.facts),
            contract: custody.job.pathway().sender_address(),
            blocked_at: blocking.since,
            status: custody.status_at(as_of),
        }
    }

    pub fn blocked_on(&self) -> NaiveDate {
        calendar::date_of(self.blocked_at)
    }

    /// The amount for a page, which is a dash if the packet names none.
    pub fn amount(&self) -> String {
        let amount = self.transfer.amount;
        amount.map_or_else(|| "-".to_owned(), with_groups)
    }

    pub fn route(&self) -> String {
        let Transfer {
            source_chain,
            destination_chain,
            ..
        } = &self.transfer;
        format!("{source_chain} to {destination_chain}")
    }

    pub fn status_words(&self) -> String {
        self.status.map_or("", ActionKind::words).to_owned()
    }

    pub fn missing(&self) -> Option<&Missing> {
        self.valuation.value_usd.missing()
    }
}

/// A value for a table's cell. The key of a missing one is given at the head of the page.
pub fn in_cell(field: &Field<String>) -> String {
    field.known().map_or("MISSING", String::as_str).to_owned()
}

pub fn total_value<'a>(items: impl Iterator<Item = &'a Item> + Clone) -> Field<Usd> {
    value::total(items.map(|item| &item.valuation.value_usd))
}

/// Warns of items that were withheld long after they were sent. A rebuilt database dates every
/// decision by its rebuild, which would put off a deadline.
pub fn caveat_on_dates<'a>(items: impl Iterator<Item = &'a Item>) -> Option<String> {
    let late = items.filter(|item| item.blocked_at > item.transfer.sent_at.plus(LATE_AFTER));
    let count = late.count() as u64;
    (count > 0).then(|| {
        format!(
            "Check the date of blocking of {}, which this database first withheld over a day after sending. If the database was rebuilt, or another worker acted first, the true date is earlier.",
            counted(count, "item")
        )
    })
}
