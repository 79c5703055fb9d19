//! What a reviewer reads, and the calls that a reviewer signs. Nothing here holds a key or sends anything.

mod decision;
mod filter;
mod history;
mod row;
mod totals;

pub use self::{
    decision::{Case, Error, Prepared, Reason, Refusal, Release},
    filter::{Filter, Mistake},
    history::{Happening, Story},
    row::Row,
    totals::{Total, withheld},
};
use crate::{
    domain::job::Job,
    store,
    store::{Query, Store},
};

/// Rows in one read, so that a slow reader keeps no transaction open on the worker's database.
const PAGE: u32 = 1000;

/// Every packet that the query finds, read a page at a time.
pub fn search(store: &Store, mut query: Query) -> impl Iterator<Item = Result<Job, store::Error>> {
    let (mut page, mut is_last) = (Vec::<Job>::new().into_iter(), false);
    std::iter::from_fn(move || {
        if page.as_slice().is_empty() && !std::mem::replace(&mut is_last, true) {
            let jobs = match store.jobs(&query, PAGE) {
                Ok(jobs) => jobs,
                Err(error) => return Some(Err(error)),
            };
            (query.after, is_last) = (jobs.last().map(|job| job.id), jobs.len() < PAGE as usize);
            page = jobs.into_iter();
        }
        page.next().map(Ok)
    })
}
