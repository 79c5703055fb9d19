//! Screening the Stablecoin OFT, whose messages are an ordinary OFT's.

use alloy::primitives::Address;
use compliance_dvn::devnet::{TransferOutcome, tokens};

use super::harness::{Kind, RoleBasedOApp};
use crate::world::World;

#[tokio::test(flavor = "multi_thread")]
async fn a_clean_transfer_is_paid_behind_a_vetoed_one() {
    let mut world = World::new().await;
    let oft = RoleBasedOApp::wired(&world, Kind::Stablecoin).await;
    let (clean, listed) = (Address::random(), world.listed());
    world.start();

    let vetoed = oft.send(&world, listed).await;
    let passed = oft.send(&world, clean).await;
    world.expect(&passed, TransferOutcome::Delivered).await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    assert_eq!(oft.balance(1, clean).await, tokens(1));
    assert_eq!(oft.balance(1, listed).await, tokens(0));
}
