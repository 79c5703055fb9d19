//! Scenarios for parties that only a log of the source transaction names.

use alloy::{
    hex,
    primitives::{Address, U256},
    sol_types::SolEvent,
};
use compliance_dvn::devnet::{SentDemoTransfer, TransferOutcome};
use serde_json::json;

use super::oapps::{Emitter, clean_send};
use crate::world::World;

alloy::sol! {
    event Transfer(address indexed from, address indexed to, uint256 value);
    event Approval(address indexed owner, address indexed spender, uint256 value);
    event TransferSingle(address indexed operator, address indexed from, address indexed to, uint256 id, uint256 value);
    event Swept(address indexed from, address indexed to);
}

/// Sends a clean transfer in one transaction with another contract's log.
async fn send_with_event(
    world: &World,
    (router, emitter): (Address, Emitter),
    event: impl SolEvent,
) -> SentDemoTransfer {
    world
        .call_router(
            world.user,
            router,
            vec![emitter.emit(&event), clean_send(world).await],
        )
        .await
        .remove(0)
}

/// Returns the first four bytes of the event's signature hash, in hex.
fn selector<E: SolEvent>() -> String {
    hex::encode_prefixed(&E::SIGNATURE_HASH[..4])
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_event_that_names_a_listed_address_holds() {
    let mut world = World::new().await;
    let stage = (world.router().await, Emitter::new(&world).await);
    let listed = world.listed();
    world.start();
    let clean = Address::random();
    let value = U256::ONE;

    let caught = [
        send_with_event(
            &world,
            stage,
            Transfer {
                from: listed,
                to: clean,
                value,
            },
        )
        .await,
        send_with_event(
            &world,
            stage,
            Transfer {
                from: listed,
                to: Address::ZERO,
                value,
            },
        )
        .await,
        send_with_event(
            &world,
            stage,
            Approval {
                owner: clean,
                spender: listed,
                value,
            },
        )
        .await,
        send_with_event(
            &world,
            stage,
            TransferSingle {
                operator: clean,
                from: clean,
                to: listed,
                id: value,
                value,
            },
        )
        .await,
    ];
    let without_a_rule = send_with_event(
        &world,
        stage,
        Swept {
            from: listed,
            to: clean,
        },
    )
    .await;

    for sent in &caught {
        world
            .expect_caught(sent, TransferOutcome::Held, "event", listed)
            .await;
    }
    world
        .expect(&without_a_rule, TransferOutcome::Delivered)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn rules_come_from_a_file_and_inline_and_a_bypass_exempts_one_log_only() {
    let mut world = World::new().await;
    let stage = (world.router().await, Emitter::new(&world).await);
    let listed = world.listed();
    let clean = Address::random();
    let treasury = Address::random();
    let value = U256::ONE;
    let swept = json!({
        "event": Swept::SIGNATURE,
        "selector": selector::<Swept>(),
        "topicAddresses": [1],
        "bypass": {"topicIndex": 2, "equals": treasury},
    });
    world.edit("rules.json", |_| json!({"rules": [swept]}).to_string());
    let event = Transfer::SIGNATURE;
    let selector = selector::<Transfer>();
    let zero = Address::ZERO;
    world.configure(|config| {
        format!(
            r#"{config}
            [parties]
            event_rules = "rules.json"
            actions = {{ event = "veto" }}

            [[parties.rules]]
            event = "{event}"
            selector = "{selector}"
            topicAddresses = [1, 2]
            bypass = {{ topicIndex = 2, equals = "{zero}" }}
            "#
        )
    });
    world.start();

    let by_file = send_with_event(
        &world,
        stage,
        Swept {
            from: listed,
            to: clean,
        },
    )
    .await;
    let inline = send_with_event(
        &world,
        stage,
        Transfer {
            from: listed,
            to: clean,
            value,
        },
    )
    .await;
    // An OFT's send is itself a burn.
    let from_listed = world.send_from(listed).await;
    let burn = Transfer {
        from: listed,
        to: zero,
        value,
    };
    let payment = Transfer {
        from: listed,
        to: clean,
        value,
    };
    let steps = vec![
        stage.1.emit(&burn),
        stage.1.emit(&payment),
        clean_send(&world).await,
    ];
    let burnt_and_paid = world
        .call_router(world.user, stage.0, steps)
        .await
        .remove(0);
    let seized = send_with_event(
        &world,
        stage,
        Swept {
            from: listed,
            to: treasury,
        },
    )
    .await;
    let burnt = send_with_event(&world, stage, burn).await;

    for sent in [&by_file, &inline, &burnt_and_paid] {
        world
            .expect_caught(sent, TransferOutcome::Vetoed, "event", listed)
            .await;
    }
    world
        .expect_caught(&from_listed, TransferOutcome::Vetoed, "sender", listed)
        .await;
    world
        .expect_caught(&from_listed, TransferOutcome::Vetoed, "origin", listed)
        .await;
    world.expect(&seized, TransferOutcome::Delivered).await;
    world.expect(&burnt, TransferOutcome::Delivered).await;
}
