//! What a reviewer reads, and the calls that a reviewer signs. Nothing here holds a key or sends anything.

mod decision;
mod filter;
mod history;
mod row;
mod totals;

pub use self::{
    decision::{Case, Error, Refusal, ReleaseRequest, ReviewReason, ReviewTransaction},
    filter::{FilterError, PacketFilter},
    history::{PacketHistory, TimelineEvent},
    row::PacketRow,
    totals::{WithheldTotal, withheld},
};
use crate::{
    domain::job::Job,
    store,
    store::{PacketQuery, Store},
};

/// Rows in one read, so that a slow reader keeps no transaction open on the worker's database.
const PAGE: u32 = 1000;

/// Every packet that the query finds, read a page at a time.
pub fn search(
    store: &Store,
    mut query: PacketQuery,
) -> impl Iterator<Item = Result<Job, store::Error>> {
    let mut page = Vec::<Job>::new().into_iter();
    let mut is_last = false;
    std::iter::from_fn(move || {
        if page.as_slice().is_empty() && !std::mem::replace(&mut is_last, true) {
            let jobs = match store.jobs(&query, PAGE) {
                Ok(jobs) => jobs,
                Err(error) => return Some(Err(error)),
            };
            query.after = jobs.last().map(|job| job.id);
            is_last = jobs.len() < PAGE as usize;
            page = jobs.into_iter();
        }
        page.next().map(Ok)
    })
}
