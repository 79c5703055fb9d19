//! Reads the result of a packet search from the database, a page at a time.

use crate::{
    domain::job::Job,
    store,
    store::{PacketQuery, Store},
};

/// The number of rows in one read. Reading by pages means that a slow consumer keeps no transaction
/// open on the worker's database.
const PAGE_SIZE: u32 = 1000;

/// Iterates over every packet that the query finds, reading a page at a time. The iteration ends
/// after an error.
pub fn search(
    store: &Store,
    mut query: PacketQuery,
) -> impl Iterator<Item = Result<Job, store::Error>> {
    let mut page = Vec::<Job>::new().into_iter();
    let mut is_last = false;
    std::iter::from_fn(move || {
        if page.as_slice().is_empty() && !is_last {
            // A failed read is the last one.
            is_last = true;
            let jobs = match store.jobs(&query, PAGE_SIZE) {
                Ok(jobs) => jobs,
                Err(error) => return Some(Err(error)),
            };
            query.after = jobs.last().map(|job| job.id);
            is_last = jobs.len() < PAGE_SIZE as usize;
            page = jobs.into_iter();
        }
        page.next().map(Ok)
    })
}
