//! Chooses when each pathway from a chain gets its nonce check.
//!
//! A check costs one call, so the pathways take turns, and a chain's calls do not grow with their
//! number. A pathway whose stored nonces show a gap does not wait for its turn, since the missing
//! packet blocks the later ones.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use super::nonce_check::{NonceCheck, Source};
use crate::{
    domain::{job::AssignedPacket, packet::Pathway},
    pipeline::Error,
    store,
    store::Store,
    telemetry::ErrorThrottle,
};

/// The least time between two checks of one pathway.
const CHECK_INTERVAL: Duration = Duration::from_secs(20);
/// The least time between two turns on one chain. With over ten pathways from the chain, each one's
/// turn comes less often than `CHECK_INTERVAL`.
const TURN: Duration = Duration::from_secs(2);

/// The pathways on which a packet has been stored without the one before it. Clones share one set.
#[derive(Clone, Default)]
pub struct Gaps(Arc<Mutex<BTreeSet<Pathway>>>);

impl Gaps {
    /// Notes each pathway that lacks a nonce before or among the packets that have just been stored.
    pub fn note(&self, store: &Store, new: &[AssignedPacket]) -> Result<(), store::Error> {
        let mut ranges = BTreeMap::new();
        for header in new.iter().map(|it| it.sent.packet.header) {
            let (lowest, highest) = ranges
                .entry(header.pathway)
                .or_insert((header.nonce, header.nonce));
            *lowest = header.nonce.min(*lowest);
            *highest = header.nonce.max(*highest);
        }
        for (pathway, (lowest, highest)) in ranges {
            let after = lowest.saturating_sub(2);
            if store.nonces_between(pathway, after, highest)? < highest.saturating_sub(after) {
                self.pathways().insert(pathway);
            }
        }
        Ok(())
    }

    fn pathways(&self) -> MutexGuard<'_, BTreeSet<Pathway>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One pathway's recurring check.
struct Scheduled {
    check: NonceCheck,
    ended_at: Instant,
    errors: ErrorThrottle,
}

/// Checks the pathways from a chain until a fatal error occurs, and returns that error.
pub async fn run(source: Source<'_>, gaps: Gaps) -> Error {
    let chain = source.chain;
    let schedule = |pathway: Pathway| Scheduled {
        check: NonceCheck::new(pathway),
        ended_at: Instant::now(),
        errors: ErrorThrottle::new("counting", &pathway.to_string()),
    };
    let mut queue: Vec<_> = chain
        .outbound_pathways()
        .into_iter()
        .map(schedule)
        .collect();
    let mut indexed_heads = chain.indexed_head.subscribe();
    let mut last_turn = Instant::now();
    loop {
        let _ = tokio::time::timeout(chain.polls(1), indexed_heads.changed()).await;
        queue.sort_by_key(|scheduled| scheduled.ended_at);
        for Scheduled {
            check,
            ended_at,
            errors,
        } in &mut queue
        {
            let is_current = chain.watcher_error.borrow().is_none();
            let Some(indexed) = chain.indexed_head().filter(|_| is_current) else {
                break;
            };
            if !check.is_under_way() {
                if ended_at.elapsed() < chain.wait(CHECK_INTERVAL) {
                    continue;
                }
                if !gaps.pathways().remove(&check.pathway) {
                    if last_turn.elapsed() < chain.wait(TURN) {
                        continue;
                    }
                    last_turn = Instant::now();
                }
            }
            let outcome = check.step(&source, &indexed.block).await;
            if check.is_under_way() {
                continue;
            }
            *ended_at = Instant::now();
            match errors.log_unless_fatal(outcome) {
                Ok(Some(())) => {}
                Ok(None) => _ = gaps.pathways().insert(check.pathway),
                Err(fatal) => return fatal,
            }
        }
    }
}
