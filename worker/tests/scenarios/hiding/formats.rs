//! Scenarios that check that the worker finds every party in each message format.

use alloy::{
    hex,
    primitives::{Address, Bytes, U256},
};
use compliance_dvn::{
    chain::bindings::Oft,
    devnet::{SentDemoTransfer, Transaction, TransferOutcome},
};
use serde_json::json;

use super::{
    bytes_containing,
    oapps::{self, Emitter, FEE, MockOApp, oft_sent},
};
use crate::world::World;

alloy::sol! {
    interface Onft {
        struct SendParam {
            uint32 dstEid;
            bytes32 to;
            uint256 tokenId;
            bytes extraOptions;
            bytes composeMsg;
            bytes onftCmd;
        }

        struct Fee {
            uint256 nativeFee;
            uint256 lzTokenFee;
        }

        function send(SendParam param, Fee fee, address refundAddress) external payable;
        function ownerOf(uint256 tokenId) external view returns (address);
    }
}

/// The bytes that a message format puts around the recipient and the amount.
struct Layout {
    format: &'static str,
    plain: &'static [u8],
    composing: &'static [u8],
    /// The bytes between `composeFrom` and the compose payload.
    gas: &'static [u8],
}

async fn every_party_is_found(
    Layout {
        format,
        plain,
        composing,
        gas,
    }: Layout,
) -> (World, MockOApp) {
    let mut world = World::new().await;
    let oapp = MockOApp::new(&world, format).await;
    let listed = world.listed();
    let clean = Address::random();
    world.start();
    let transfer =
        |prefix: &[u8], to: Address| [prefix, &to.into_word()[..], &1u64.to_be_bytes()].concat();
    let compose = |from: Address, buried| {
        [
            &transfer(composing, clean),
            &from.into_word()[..],
            gas,
            &bytes_containing(buried),
        ]
        .concat()
    };

    let mut caught = Vec::new();
    for (sender, message, outcome, role) in [
        (
            clean,
            transfer(plain, listed),
            TransferOutcome::Vetoed,
            "recipient",
        ),
        (
            listed,
            transfer(plain, clean),
            TransferOutcome::Vetoed,
            "sender",
        ),
        (
            clean,
            compose(listed, clean),
            TransferOutcome::Vetoed,
            "compose_from",
        ),
        (
            clean,
            compose(clean, listed),
            TransferOutcome::Held,
            "embedded",
        ),
    ] {
        caught.push((oapp.send_as(&world, sender, &message).await, outcome, role));
    }
    let misfit = oapp
        .send_as(&world, clean, &[transfer(plain, listed), vec![0]].concat())
        .await;
    let next = oapp.send_as(&world, clean, &transfer(plain, clean)).await;
    let composed = oapp.send_as(&world, clean, &compose(clean, clean)).await;

    for (sent, outcome, role) in &caught {
        world.expect_caught(sent, *outcome, role, listed).await;
    }
    world
        .expect_because(&misfit, TransferOutcome::Held, "does not fit")
        .await;
    world
        .expect_caught(&misfit, TransferOutcome::Held, "embedded", listed)
        .await;
    world.expect_delivered(&next).await;
    world.expect_delivered(&composed).await;
    (world, oapp)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_oft_hides_nobody() {
    every_party_is_found(Layout {
        format: "oft",
        plain: &[],
        composing: &[],
        gas: &[],
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_v1_style_oft_hides_nobody() {
    every_party_is_found(Layout {
        format: "oft-v1",
        plain: &[0],
        composing: &[1],
        gas: &[0; 8],
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_legacy_mesh_hides_nobody_and_its_credits_pass() {
    let layout = Layout {
        format: "usdt0-legacy",
        plain: &[0, 2],
        composing: &[0, 4],
        gas: &[],
    };
    let (world, oapp) = every_party_is_found(layout).await;
    let credits = oapp
        .send(&world, &[&[0, 3][..], &[1; 32]].concat(), |_| vec![])
        .await;
    world.expect_delivered(&credits).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stargate_taxi_hides_nobody_and_credits_pass() {
    let taxi = &[1, 0, 13];
    let layout = Layout {
        format: "stargate",
        plain: taxi,
        composing: taxi,
        gas: &[],
    };
    let (world, oapp) = every_party_is_found(layout).await;
    let pool = Emitter::new(&world).await;
    let stranger = Emitter::new(&world).await;
    let listed = Address::random();
    let clean = Address::random();
    world.list(listed).await;

    // The pool names the sender, and no config names the pool.
    let message = [taxi, &clean.into_word()[..], &1u64.to_be_bytes()].concat();
    let masked = |guid| {
        vec![
            stranger.emit(&oft_sent(guid, clean)),
            pool.emit(&oft_sent(guid, listed)),
        ]
    };
    let masked = oapp.send(&world, &message, masked).await;
    let next = oapp
        .send(&world, &message, |guid| {
            vec![pool.emit(&oft_sent(guid, clean))]
        })
        .await;
    let credits = oapp
        .send(
            &world,
            &hex!("01 000d 01 00007595 00000000000f4240"),
            |_| vec![],
        )
        .await;

    world
        .expect_caught(&masked, TransferOutcome::Vetoed, "sender", listed)
        .await;
    world.expect_delivered(&next).await;
    world.expect_delivered(&credits).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_taxi_with_no_event_cannot_pass_for_credits() {
    let mut world = World::new().await;
    let oapp = MockOApp::with(
        &world,
        json!({"format": "stargate", "origin_as_sender": true}),
    )
    .await;
    let listed = world.listed();
    world.start();
    // One batch of six credits, or a composed taxi whose recipient has a 6 in its first byte.
    let disguised = |to: Address| [&[1, 0, 13, 6][..], &[0; 11], &to[..], &[0; 41]].concat();
    let caught = oapp.send(&world, &disguised(listed), |_| vec![]).await;
    let next = oapp
        .send(&world, &disguised(Address::random()), |_| vec![])
        .await;
    world
        .expect_caught(&caught, TransferOutcome::Vetoed, "recipient", listed)
        .await;
    world.expect_delivered(&next).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_onft_hides_nobody() {
    let mut world = World::new().await;
    let artifact = include_str!("../../../artifacts/DevnetONFT.json");
    let (near, far) = oapps::install(&world, artifact, json!({"format": "onft"})).await;
    let listed = world.listed();
    let clean = Address::random();
    world.start();
    let send = async |id: u64, from: Address, to: Address, compose: Bytes| {
        let node = &world.alpha.node;
        let id = U256::from(id);
        let fee = U256::from(FEE);
        node.fund(from).await.unwrap();
        world
            .as_owner(
                &world.alpha,
                near.oft,
                &Oft::mintCall {
                    to: from,
                    amount: id,
                },
            )
            .await;
        let param = Onft::SendParam {
            dstEid: far.eid.0,
            to: to.into_word(),
            tokenId: id,
            extraOptions: Bytes::new(),
            composeMsg: compose,
            onftCmd: Bytes::new(),
        };
        let call = Onft::sendCall {
            param,
            fee: Onft::Fee {
                nativeFee: fee,
                lzTokenFee: U256::ZERO,
            },
            refundAddress: from,
        };
        let receipt = node
            .execute(&Transaction {
                value: fee,
                ..Transaction::call(from, near.oft, &call)
            })
            .await;
        SentDemoTransfer::all_in(&receipt.unwrap()).remove(0)
    };

    let to_listed = send(1, world.user, listed, Bytes::new()).await;
    let from_listed = send(2, listed, clean, "hello".into()).await;
    let composed = send(3, world.user, clean, bytes_containing(listed)).await;
    let next = send(4, world.user, clean, Bytes::new()).await;

    world
        .expect_caught(&to_listed, TransferOutcome::Vetoed, "recipient", listed)
        .await;
    world
        .expect_caught(&from_listed, TransferOutcome::Vetoed, "sender", listed)
        .await;
    world
        .expect_caught(
            &from_listed,
            TransferOutcome::Vetoed,
            "compose_from",
            listed,
        )
        .await;
    world
        .expect_caught(&composed, TransferOutcome::Held, "embedded", listed)
        .await;
    world.expect_delivered(&next).await;
    for (id, owner) in [
        (1, Address::ZERO),
        (2, Address::ZERO),
        (3, Address::ZERO),
        (4, clean),
    ] {
        let call = Onft::ownerOfCall {
            tokenId: U256::from(id),
        };
        assert_eq!(world.beta.node.read(far.oft, &call).await.unwrap(), owner);
    }
}
