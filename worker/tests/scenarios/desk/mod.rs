//! The review desk, called directly. `wiring` covers `deploy`, `wire` and `status` beside the
//! released DVN, and `reading` covers what the worker records of the desk's decisions.

mod reading;
mod wiring;

use alloy::primitives::{Address, B256};
use compliance_dvn::{
    chain::{bindings::ReviewDesk, responses::Receipt},
    devnet::SentDemoTransfer,
};

use crate::world::World;

/// Waits until a packet is withheld, and returns the review that waives all its findings.
async fn waiving_all(world: &World, sent: &SentDemoTransfer) -> ReviewDesk::Review {
    let row = world.row(sent, "\"state\":\"withheld\"").await;
    let findings = row["findings"].as_array().unwrap().iter();
    let waived: Vec<B256> = findings
        .map(|finding| finding["id"].as_str().unwrap().parse().unwrap())
        .collect();
    let revision = world.delivery_status(sent).await.revision;
    ReviewDesk::Review::new(&sent.packet, revision, waived)
}

/// Has a reviewer call `release` on beta's desk.
async fn release(
    world: &World,
    reviewer: Address,
    reviews: &[ReviewDesk::Review],
    reason: &str,
) -> anyhow::Result<Receipt> {
    let call = ReviewDesk::releaseCall {
        reviews: reviews.to_vec(),
        reason: reason.to_owned(),
    };
    let beta = &world.beta;
    beta.node.send(reviewer, beta.spec.review_desk, &call).await
}

/// Adds a reviewer to beta's desk, or removes one.
async fn appoint(world: &World, account: Address, appointed: bool) {
    let call = ReviewDesk::setReviewerCall { account, appointed };
    let beta = &world.beta;
    world.as_owner(beta, beta.spec.review_desk, &call).await;
}
