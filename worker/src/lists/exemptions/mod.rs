//! The sheets of exemptions that `[[exemptions]]` tables name, and how far each can be relied on.
//!
//! A sheet that cannot be relied on exempts nobody. That only makes screening stricter, so unlike a
//! list in doubt it stops no other packet.
//!
//! - `follower` keeps one sheet current.
//! - `rows` reads a sheet's rows, and `expiry` their dates.

mod expiry;
mod follower;
mod rows;
#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Duration};

pub(super) use self::follower::Follower;
pub use self::rows::ExemptionRows;
use crate::domain::{
    account::Account,
    clock::{Timestamp, format_duration},
    policy::Exemption,
};

/// Our copy of one sheet of exemptions.
#[derive(Clone, Debug)]
pub struct ExemptionSheet {
    pub name: String,
    /// The rows as they were last read, or why they cannot be used.
    pub(super) rows: Result<Arc<ExemptionRows>, String>,
    /// When the copy was last known to match its source.
    pub(super) confirmed: Timestamp,
    /// When the rows last changed, as far as this process has seen.
    pub(super) changed: Timestamp,
    max_age: Duration,
    /// Why the latest attempt to fetch the sheet failed.
    failure: Option<String>,
}

impl ExemptionSheet {
    /// The sheet's rows, expired ones included, or a sentence that says why it exempts nobody.
    pub fn rows(&self, now: Timestamp) -> Result<&ExemptionRows, String> {
        let cause = match (&self.rows, &self.failure) {
            (Ok(rows), _) if now <= self.confirmed.plus(self.max_age) => return Ok(rows),
            (Ok(_), failure) => {
                let max_age = format_duration(self.max_age);
                let failure = failure.as_deref().unwrap_or("its source does not answer");
                format!("it is past its max_age of {max_age}: {failure}")
            }
            (Err(cause), _) => cause.clone(),
        };
        Err(format!("`{}` exempts nobody: {cause}", self.name))
    }

    /// The account's exemptions that are in force.
    pub fn of(&self, account: &Account, now: Timestamp) -> impl Iterator<Item = &Exemption> {
        let all = self
            .rows(now)
            .map(|rows| rows.of(account))
            .unwrap_or_default();
        all.iter()
            .filter(move |exemption| now < exemption.grant.expires_at)
    }

    /// The number of exemptions that are in force.
    pub fn count(&self, now: Timestamp) -> usize {
        self.rows(now).map_or(0, |rows| rows.count_unexpired(now))
    }

    /// A sentence about what needs a person's attention: that the sheet exempts nobody, or that
    /// some of its rows do not.
    pub fn problem(&self, now: Timestamp) -> Option<String> {
        match self.rows(now) {
            Err(sentence) => Some(sentence),
            Ok(rows) => rows.unclear.first().map(|first| {
                let count = rows.unclear.len();
                format!(
                    "`{}` leaves out {count} of its rows, which `exemptions` lists; {first}",
                    self.name
                )
            }),
        }
    }
}
