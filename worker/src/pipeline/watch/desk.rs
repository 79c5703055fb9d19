//! Reads a review desk's logs: first approvals, what voids them, and the people behind each
//! decision that the DVN logs in the desk's name.

use std::collections::{BTreeSet, HashMap};

use alloy::{
    primitives::{Address, B256},
    sol_types::{SolEvent, SolEventInterface},
};

use crate::{
    chain::{
        Error,
        bindings::ReviewDesk::{self, Decided, ReviewDeskEvents},
        responses::Log,
    },
    domain::{
        clock::Timestamp,
        job::{
            ApprovalRef, DeskChange, EventKind, FirstApproval, PacketEvent, RecordStatus, Review,
        },
        packet::{Guid, PayloadHash},
    },
    pipeline::WorkerChain,
    store::ScannedRange,
};

/// The desk's events, all of which the watcher needs.
pub fn events() -> impl Iterator<Item = B256> {
    ReviewDeskEvents::SELECTORS.iter().map(B256::from)
}

/// Adds to `scan` the first approval, or the change that voids approvals, in one log of the desk.
pub fn decode(log: &Log, position: u32, seen_at: Timestamp, scan: &mut ScannedRange) {
    let change = |reviewer| DeskChange {
        reviewer,
        block_number: log.block_number,
        position,
    };
    match ReviewDeskEvents::decode_log(&log.event).map(|log| log.data) {
        Ok(ReviewDeskEvents::Approved(event)) => scan.events.push(PacketEvent {
            kind: EventKind::Approved,
            guid: Guid(event.guid),
            payload_hash: Some(PayloadHash(event.payloadHash)),
            block_number: log.block_number,
            position,
            tx_hash: log.transaction_hash,
            seen_at,
            review: None,
            approval: Some(FirstApproval {
                id: ApprovalRef {
                    reviewer: event.reviewer,
                    decision: event.decision,
                },
                outcome: RecordStatus::from_abi(event.outcome),
                reason: event.reason,
            }),
        }),
        Ok(ReviewDeskEvents::ReviewerSet(ReviewDesk::ReviewerSet {
            account,
            isReviewer: false,
        })) => scan.desk_changes.push(change(Some(account))),
        Ok(ReviewDeskEvents::ApprovalsRequiredSet(_)) => scan.desk_changes.push(change(None)),
        _ => {}
    }
}

/// Puts the people in the desk's place in the reviews among one block's `events`.
///
/// The deployment file's desk is in the log filter, so its decisions cost no request. An account
/// that the file does not name may be an earlier desk, or one that was deployed after the worker
/// started. The trail cannot be corrected later, so that account's receipts are fetched.
pub async fn name_reviewers(
    chain: &WorkerChain,
    logs: &[Log],
    events: &mut [PacketEvent],
) -> Result<(), Error> {
    let our_desk = chain.reader.network.chain.review_desk;
    let is_known =
        |account| our_desk == Some(account) || chain.deployment.reviewers.contains(&account);
    let by_strangers: BTreeSet<_> = events
        .iter()
        .filter(|event| (event.review.as_ref()).is_some_and(|review| !is_known(review.reviewer)))
        .map(|event| event.tx_hash)
        .collect();

    let mut decisions = Decisions::default();
    for log in logs {
        if !by_strangers.contains(&log.transaction_hash) {
            decisions.add(log.transaction_hash, &log.event);
        }
    }
    if let Some(log) = logs.first().filter(|_| !by_strangers.is_empty()) {
        let transactions = Vec::from_iter(by_strangers);
        let receipts = match chain.reader.receipts(log.block(), &transactions).await {
            // A name in the trail is not worth a chain that can no longer be read.
            Err(error) if error.is_pruned() => Vec::new(),
            receipts => receipts?,
        };
        for receipt in receipts {
            for log in &receipt.logs {
                decisions.add(receipt.transaction_hash, log);
            }
        }
    }

    // A packet can be decided twice in one transaction, so both lists are taken from their ends.
    for event in events.iter_mut().rev() {
        if let Some(decided) = decisions.take_last(event)
            && let Some(review) = &mut event.review
        {
            attribute(review, &decided, our_desk);
        }
    }
    Ok(())
}

/// Rewrites a review that names a desk, from that desk's own log of it.
fn attribute(review: &mut Review, decided: &Decided, our_desk: Option<Address>) {
    review.unlisted_desk = Some(review.reviewer).filter(|desk| our_desk != Some(*desk));
    review.reviewer = decided.reviewer;
    review.first = (!decided.firstReviewer.is_zero()).then_some(ApprovalRef {
        reviewer: decided.firstReviewer,
        decision: decided.decision,
    });
}

/// A block's `Decided` logs, by transaction, emitter, guid and payload hash.
#[derive(Default)]
struct Decisions(HashMap<(B256, Address, B256, B256), Vec<Decided>>);

impl Decisions {
    fn add(&mut self, transaction: B256, log: &alloy::primitives::Log) {
        if let Ok(decided) = Decided::decode_log(log) {
            let key = (transaction, log.address, decided.guid, decided.payloadHash);
            self.0.entry(key).or_default().push(decided.data);
        }
    }

    /// Only the account that the DVN names as the reviewer can say who was behind it.
    fn take_last(&mut self, event: &PacketEvent) -> Option<Decided> {
        let desk = event.review.as_ref()?.reviewer;
        let key = (event.tx_hash, desk, event.guid.0, event.payload_hash?.0);
        self.0.get_mut(&key)?.pop()
    }
}
