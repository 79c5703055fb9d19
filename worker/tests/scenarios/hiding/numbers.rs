//! Scenarios for listed addresses that nobody owns, and whose bytes are also those of a number.

use alloy::primitives::{Address, Bytes, I256, U256, address};
use compliance_dvn::{
    devnet::{DemoTransfer, TransferOutcome},
    domain::packet::events::Transfer,
};
use serde_json::json;

use super::{
    DEAD, bytes_containing,
    oapps::{Emitter, clean_send},
};
use crate::world::{Router::Step, World};

/// The number 1, and also the precompile that checks signatures.
const ONE: Address = Address::with_last_byte(1);
/// The first four are on Tether's list. The others are what a number looks like at another offset,
/// when it is negative, and as a 32-byte address.
const NUMBERS: [&str; 7] = [
    "0x0000000000000000000000000000000000000000",
    "0x0000000000000000000000000000000000000001",
    "0x00000000000000000000000000000000000018fe",
    "0x0000000000000000000000000001fc24fe892306",
    "0x0100000000000000000000000000000000000000",
    "0xffffffffffffffffffffffffffffffffffffffff",
    "0x0100000000000000000000000000000000000000000000000000000000000000",
];
/// A token with six leading zero bytes that is on Tether's list, and an address with nine.
const VANITY: [Address; 2] = [
    address!("0x0000000000004946c0e9f43f4dee607b0ef1fa1c"),
    address!("0x000000000000000000c1d2e3f405162738495a6b"),
];

async fn world_with_small_addresses_listed() -> World {
    let world = World::new().await;
    world.edit("denylist.txt", |list| {
        format!("{list}{}\n", NUMBERS.join("\n"))
    });
    for address in [DEAD, VANITY[0], VANITY[1]] {
        world.devnet.folder().add_to_denylist(address).unwrap();
    }
    world
}

#[tokio::test(flavor = "multi_thread")]
async fn a_number_in_a_payload_is_no_party_and_a_vanity_address_is() {
    let mut world = world_with_small_addresses_listed().await;
    world.start();
    let compose = async |compose| {
        let transfer = DemoTransfer {
            compose,
            ..world.transfer_to(Address::random())
        };
        world.send_transfer(transfer).await
    };
    let words = [1, 0, 0x18fe, 0x0001_fc24_fe89_2306, -1_i64]
        .map(|number| I256::try_from(number).unwrap().to_be_bytes::<32>())
        .concat();

    for vanity in VANITY {
        let sent = compose(bytes_containing(vanity)).await;
        world
            .expect_caught(&sent, TransferOutcome::Held, "embedded", vanity)
            .await;
    }
    for offset in [0, 5] {
        let sent = compose([&vec![0x11; offset][..], &words].concat().into()).await;
        world.expect_delivered(&sent).await;
    }
    let paid = world.send(ONE).await;
    world
        .expect_caught(&paid, TransferOutcome::Vetoed, "recipient", ONE)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_number_in_a_topic_a_burn_or_a_precompile_is_no_party() {
    let mut world = world_with_small_addresses_listed().await;
    let router = world.router().await;
    let token = Emitter::new(&world).await;
    world.configure(|config| {
        config.replace("[chains.alpha]\n", "[chains.alpha]\ncall_trace = true\n")
    });
    world.start();
    let transfer = |from, to| {
        token.emit(&Transfer {
            from,
            to,
            value: U256::ONE,
        })
    };
    let send_after = async |step| {
        let steps = vec![step, clean_send(&world).await];
        world.call_router(world.user, router, steps).await.remove(0)
    };

    let sent = send_after(transfer(Address::ZERO, VANITY[0])).await;
    world
        .expect_caught(&sent, TransferOutcome::Held, "event", VANITY[0])
        .await;
    world
        .expect_delivered(&send_after(transfer(ONE, DEAD)).await)
        .await;

    // This contract calls the precompile, which the router would refuse for having no code.
    let checker = Address::random();
    let code = "0x600060006000600060015afa00";
    world
        .alpha
        .node
        .control("anvil_setCode", json!([checker, code]))
        .await
        .unwrap();
    let check = Step {
        to: checker,
        value: U256::ZERO,
        data: Bytes::new(),
    };
    world.expect_delivered(&send_after(check).await).await;
}
