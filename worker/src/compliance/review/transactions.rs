//! Builds the transactions that release or reject packets. They are returned unsigned, so any kind
//! of wallet can send them.

use std::collections::BTreeMap;

use alloy::{
    primitives::{Address, Bytes},
    sol_types::SolCall,
};
use futures_util::future::try_join_all;
use serde::Serialize;

use super::{
    Error, FailedCheck, PreparedBatch, PreparedReview, Refusal, ReviewAction, ReviewReason,
    Reviewer,
};
use crate::{
    chain::{
        Call,
        bindings::{ComplianceDVN, IComplianceDVN::Item, ReviewDesk},
    },
    config::{Deployment, Network},
    domain::packet::{Eid, Guid},
};

/// The most packets in one call of the review desk. Two hundred then take four signatures.
const PACKETS_IN_A_TRANSACTION: usize = 50;

/// One transaction for a reviewer to sign.
#[derive(Clone, Debug, Serialize)]
pub struct ReviewTransaction {
    #[serde(skip)]
    pub eid: Eid,
    /// The chain's name.
    pub chain: String,
    pub chain_id: u64,
    pub to: Address,
    pub data: Bytes,
    pub guids: Vec<Guid>,
    /// Whether the transaction decides all its packets, so that none awaits a second reviewer.
    pub completes: bool,
}

impl ReviewTransaction {
    pub fn call(&self) -> Call {
        Call {
            to: Some(self.to),
            data: self.data.clone(),
            ..Call::default()
        }
    }
}

/// The calldata with which a direct reviewer has the DVN release or reject one packet.
pub fn direct_call(review: &PreparedReview, action: ReviewAction, reason: &ReviewReason) -> Bytes {
    let pathway = review.packet.header.pathway.into();
    let item = Item::new(&review.packet, review.revision);
    let reason = reason.on_chain();
    let data = match action {
        ReviewAction::Release => {
            let waived = review.waived();
            ComplianceDVN::releaseCall {
                pathway,
                item,
                waived,
                reason,
            }
            .abi_encode()
        }
        ReviewAction::Reject => ComplianceDVN::rejectCall {
            pathway,
            item,
            reason,
        }
        .abi_encode(),
    };
    data.into()
}

/// Builds the transactions with which `account` decides a batch. A packet that the account has
/// approved already moves to the batch's refusals.
pub async fn plan_transactions(
    deployment: &Deployment,
    networks: &[Network],
    account: Address,
    (action, reason): (ReviewAction, &ReviewReason),
    batch: &mut PreparedBatch,
) -> Result<Vec<ReviewTransaction>, Error> {
    let mut by_destination = BTreeMap::<_, Vec<_>>::new();
    for review in std::mem::take(&mut batch.packets) {
        by_destination
            .entry(review.packet.header.pathway.dst)
            .or_default()
            .push(review);
    }
    let mut transactions = Vec::new();
    for (eid, reviews) in by_destination {
        let reviewer = Reviewer::read(deployment, networks, eid, account).await?;
        let chain = &reviewer.reader.network.chain;
        if reviewer.approvals_required < deployment.review_approvals {
            return Err(FailedCheck::RuleNotWired(chain.name.clone()).into());
        }
        let transaction = |to, data, guids, completes| ReviewTransaction {
            eid,
            chain: chain.name.clone(),
            chain_id: chain.chain_id,
            to,
            data,
            guids,
            completes,
        };
        let is_cheaper_direct =
            reviewer.is_direct && reviewer.approvals_required == 1 && reviews.len() == 1;
        let Some(desk) = reviewer.desk.filter(|_| !is_cheaper_direct) else {
            for review in reviews {
                let data = direct_call(&review, action, reason);
                transactions.push(transaction(reviewer.dvn, data, vec![review.guid], true));
                batch.packets.push(review);
            }
            continue;
        };

        let approvers = reviews
            .iter()
            .map(|review| approver(&reviewer, desk, action, review));
        let approvers = try_join_all(approvers).await?;
        let mut open = Vec::new();
        for (review, approver) in reviews.into_iter().zip(approvers) {
            if approver == Some(account) {
                batch
                    .refused
                    .push(Refusal::new(review.guid, &FailedCheck::OwnApproval));
            } else {
                open.push((
                    review,
                    reviewer.approvals_required > 1 && approver.is_none(),
                ));
            }
        }
        for chunk in open.chunks(PACKETS_IN_A_TRANSACTION) {
            let reviews = chunk.iter().map(|(review, _)| for_desk(review)).collect();
            let reason = reason.on_chain();
            let data = match action {
                ReviewAction::Release => ReviewDesk::releaseCall { reviews, reason }.abi_encode(),
                ReviewAction::Reject => ReviewDesk::rejectCall { reviews, reason }.abi_encode(),
            };
            let guids = chunk.iter().map(|(review, _)| review.guid).collect();
            let completes = chunk.iter().all(|(_, is_first)| !is_first);
            transactions.push(transaction(desk, data.into(), guids, completes));
        }
        batch
            .packets
            .extend(open.into_iter().map(|(review, _)| review));
    }
    Ok(transactions)
}

/// The reviewer whose approval of exactly this decision waits at the desk.
async fn approver(
    reviewer: &Reviewer,
    desk: Address,
    action: ReviewAction,
    review: &PreparedReview,
) -> Result<Option<Address>, Error> {
    if reviewer.approvals_required == 1 {
        return Ok(None);
    }
    let call = ReviewDesk::approverOfCall {
        outcome: action.outcome() as u8,
        review: for_desk(review),
    };
    let approver = reviewer.reader.call(desk, &call, reviewer.head).await?;
    Ok(Some(approver).filter(|it| !it.is_zero()))
}

fn for_desk(review: &PreparedReview) -> ReviewDesk::Review {
    ReviewDesk::Review::new(&review.packet, review.revision, review.waived())
}
