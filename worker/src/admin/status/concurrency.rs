//! Runs many checks at once, but no more than the providers can be expected to take.

use futures_util::{StreamExt, stream};

use crate::telemetry::ProgressLog;

/// How many chains are read at once. Each has its own providers, but one plan often covers them all.
pub const CHAINS_AT_ONCE: usize = 32;
/// How many pathways are checked at once. A check makes its requests one after the other.
pub const PATHWAYS_AT_ONCE: usize = 64;
/// How many of the pathways that end on one chain are read at once, while every other chain is too.
pub const PATHWAYS_OF_A_CHAIN_AT_ONCE: usize = 4;

/// Runs at most `limit` checks at a time, and returns their results in the order of `checks`. A slow
/// check holds up no other.
pub async fn run_all<F: Future>(limit: usize, checks: Vec<F>) -> Vec<F::Output> {
    let numbered = checks.into_iter().enumerate();
    let numbered = numbered.map(|(place, check)| async move { (place, check.await) });
    let numbered: Vec<_> = numbered.collect();
    let running = stream::iter(numbered).buffer_unordered(limit);
    let mut results: Vec<_> = running.collect().await;
    results.sort_by_key(|(place, _)| *place);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Does what [`run_all`] does, and logs the progress of `work`.
pub async fn run_with_progress<F: Future>(
    work: &str,
    limit: usize,
    checks: Vec<F>,
) -> Vec<F::Output> {
    let progress = &ProgressLog::counting(work, checks.len());
    let counted = checks.into_iter().map(|check| async move {
        let result = check.await;
        progress.step();
        result
    });
    run_all(limit, counted.collect()).await
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[tokio::test]
    async fn checks_overlap_up_to_the_limit_and_keep_their_order() {
        let (running, most) = (&Cell::new(0_u32), &Cell::new(0));
        let check = |number: u32| async move {
            running.set(running.get().saturating_add(1));
            most.set(most.get().max(running.get()));
            for _ in number..10 {
                tokio::task::yield_now().await;
            }
            running.set(running.get().saturating_sub(1));
            number
        };
        let results = run_all(3, (0..10).map(check).collect()).await;
        assert_eq!((results, most.get()), (Vec::from_iter(0..10), 3));
    }
}
