//! The worker finds a listed party wherever a transfer can hide one, and the next clean transfer
//! still gets through. The files cover Stargate buses (`bus`), call traces (`calls`), message
//! formats (`formats`), other contracts' logs (`event_rules`), smart accounts (`smart_accounts`) and
//! addresses that look like numbers (`numbers`). `oapps` has the mock OApps that they use, and
//! `wallets` the published wallet contracts.

mod bus;
mod calls;
mod event_rules;
mod formats;
mod numbers;
pub mod oapps;
mod smart_accounts;
mod wallets;

use alloy::primitives::{Address, B256, Bytes, U256, address};
use compliance_dvn::devnet::{DemoTransfer, SentDemoTransfer, TransferOutcome};
use serde_json::{Value, json};

use self::oapps::{Emitter, MockOApp, oft_sent};
use crate::world::{World, until};

const DEAD: Address = address!("000000000000000000000000000000000000dEaD");
const GAS: u128 = 200_000;

impl World {
    /// Waits until the packet has a verdict other than `pending`, and returns its row.
    async fn await_verdict(&self, sent: &SentDemoTransfer) -> Value {
        until("a verdict", async || {
            Some(self.row(sent, "verdict").await).filter(|row| row["verdict"] != "pending")
        })
        .await
    }

    /// Asserts that the worker's reasons contain `words`, and waits for the given outcome on the
    /// destination.
    async fn expect_because(&self, sent: &SentDemoTransfer, outcome: TransferOutcome, words: &str) {
        let row = self.await_verdict(sent).await;
        assert!(
            row["reasons"].to_string().contains(words),
            "`{words}` is not in {row}"
        );
        assert_eq!(
            row["verdict"],
            if outcome == TransferOutcome::Vetoed {
                "veto"
            } else {
                "hold"
            },
            "{row}"
        );
        self.expect(sent, outcome).await;
    }

    /// Asserts that the packet is withheld because `address` is on the denylist and was found in
    /// the given role.
    async fn expect_caught(
        &self,
        sent: &SentDemoTransfer,
        outcome: TransferOutcome,
        role: &str,
        address: Address,
    ) {
        self.expect_because(
            sent,
            outcome,
            &format!("{role} {address:#x} is on denylist"),
        )
        .await;
    }

    /// Asserts that the packet passes, and waits until the worker sees it delivered. This works for
    /// any OApp, whereas `TransferOutcome::Delivered` relies on an event that only an OFT emits.
    async fn expect_delivered(&self, sent: &SentDemoTransfer) {
        let row = self.await_verdict(sent).await;
        assert_eq!(row["verdict"], "pass", "{row}");
        self.row(sent, r#""state":"delivered""#).await;
    }
}

/// Returns bytes that contain the address at an unaligned offset, where no ABI decoder would look.
fn bytes_containing(address: Address) -> Bytes {
    [&[0x11; 7], &address[..], &[0x22; 6]].concat().into()
}

/// Returns type 3 executor options with a native drop of one wei to `receiver`.
fn native_drop_options(receiver: Address) -> Bytes {
    [
        &[0, 3, 1, 0, 49, 2][..],
        &1u128.to_be_bytes(),
        &receiver.into_word()[..],
    ]
    .concat()
    .into()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_transfer_hides_nobody_in_its_options_payload_or_transaction() {
    let mut world = World::new().await;
    let [receiver, buried, origin] = [(); 3].map(|()| world.listed());
    world.devnet.folder().add_to_denylist(DEAD).unwrap();
    world.start();
    let clean = || world.transfer_to(Address::random());

    let to_zero = world.send(Address::ZERO).await;
    let dropped = world
        .send_transfer(DemoTransfer {
            options: native_drop_options(receiver),
            ..clean()
        })
        .await;
    let composed = world
        .send_transfer(DemoTransfer {
            compose: bytes_containing(buried),
            ..clean()
        })
        .await;
    let routed = world.route(origin, &[clean()]).await.remove(0);
    let options = native_drop_options(Address::random());
    let compose = bytes_containing(Address::random());
    let next = world
        .send_transfer(DemoTransfer {
            options,
            compose,
            ..clean()
        })
        .await;

    world
        .expect_caught(&to_zero, TransferOutcome::Vetoed, "recipient", DEAD)
        .await;
    world
        .expect_caught(&dropped, TransferOutcome::Vetoed, "native_drop", receiver)
        .await;
    world
        .expect_caught(&composed, TransferOutcome::Held, "embedded", buried)
        .await;
    world
        .expect_caught(&routed, TransferOutcome::Vetoed, "origin", origin)
        .await;
    world.expect(&next, TransferOutcome::Delivered).await;
    assert_eq!(world.balance(DEAD).await, U256::ZERO);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_opaque_message_is_searched_and_so_are_options_of_the_older_kind() {
    let mut world = World::new().await;
    let oapp = MockOApp::new(&world, "opaque").await;
    let buried = world.listed();
    let receiver = world.listed();
    let wallet = B256::random();
    let on_solana = bs58::encode(wallet).into_string();
    world.edit("denylist.txt", |list| format!("{list}{on_solana}\n"));
    world.start();
    let older = |receiver: Address| {
        let [gas, amount] = [GAS, 1].map(|number| U256::from(number).to_be_bytes::<32>());
        [&[0, 2][..], &gas, &amount, &receiver[..]].concat()
    };

    let hidden = oapp
        .send(&world, &bytes_containing(buried), |_| vec![])
        .await;
    let foreign = oapp
        .send(
            &world,
            &[&[0x11; 3], &wallet[..], &[0x22]].concat(),
            |_| vec![],
        )
        .await;
    let dropped = oapp
        .send_with(&world, b"hello", &older(receiver), |_| vec![])
        .await;
    let next = oapp
        .send_with(
            &world,
            &bytes_containing(Address::random()),
            &older(Address::random()),
            |_| vec![],
        )
        .await;

    world
        .expect_caught(&hidden, TransferOutcome::Held, "embedded", buried)
        .await;
    assert_eq!(
        world.await_verdict(&hidden).await["reasons"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    world
        .expect_because(&foreign, TransferOutcome::Held, "embedded")
        .await;
    world
        .expect_caught(&dropped, TransferOutcome::Vetoed, "native_drop", receiver)
        .await;
    world.expect_delivered(&next).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_oapp_itself_can_name_the_sender() {
    let mut world = World::new().await;
    let strict = MockOApp::new(&world, "oft").await;
    let lenient = MockOApp::with(&world, json!({"format": "oft", "origin_as_sender": true})).await;
    let stranger = Emitter::new(&world).await;
    let listed = world.listed();
    let clean = Address::random();
    world.start();
    let message = [&clean.into_word()[..], &1u64.to_be_bytes()].concat();

    let forged = |guid| stranger.emit(&oft_sent(guid, clean));
    let masked = strict
        .send(&world, &message, |guid| {
            vec![forged(guid), strict.emit(&oft_sent(guid, listed))]
        })
        .await;
    let only_forged = strict
        .send(&world, &message, |guid| vec![forged(guid)])
        .await;
    let unnamed = strict.send(&world, &message, |_| vec![]).await;
    let next = strict.send_as(&world, clean, &message).await;
    world
        .expect_caught(&masked, TransferOutcome::Vetoed, "sender", listed)
        .await;
    world
        .expect_because(&only_forged, TransferOutcome::Held, "names the sender")
        .await;
    world
        .expect_because(&unnamed, TransferOutcome::Held, "names the sender")
        .await;
    world.expect_delivered(&next).await;

    let by_listed = world
        .call_router(listed, lenient.router, vec![lenient.step(&message, &[])])
        .await;
    let by_clean = lenient.send(&world, &message, |_| vec![]).await;
    world
        .expect_caught(&by_listed[0], TransferOutcome::Vetoed, "origin", listed)
        .await;
    world.expect_delivered(&by_clean).await;
}
