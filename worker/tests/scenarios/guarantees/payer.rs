//! Behind a public router, the policies test the user whose tokens are sent.

use std::time::Duration;

use alloy::primitives::{Address, U256};
use compliance_dvn::{
    chain::bindings::Oft,
    devnet::{Options, SentDemoTransfer, TransferOutcome, tokens},
};
use serde_json::{Value, json};

use super::{Erc20, step};
use crate::{
    wiring::{edit_deployment, name_toy, use_deployed_contracts},
    world::World,
};

/// Sends a transfer through a router that takes the payer's tokens, in a transaction that another
/// account signs.
async fn relay(
    world: &World,
    router: Address,
    payer: Address,
    whole_tokens: u64,
) -> SentDemoTransfer {
    let token = world.alpha.spec.oft;
    let value = tokens(whole_tokens);
    world
        .alpha
        .fund_with_tokens(world.owner, payer, value)
        .await
        .unwrap();
    world
        .alpha
        .node
        .send(
            payer,
            token,
            &Erc20::approveCall {
                spender: router,
                value,
            },
        )
        .await
        .unwrap();
    let pull = step(
        token,
        &Erc20::transferFromCall {
            from: payer,
            to: router,
            value,
        },
    );
    world
        .call_router(
            Address::random(),
            router,
            vec![pull, world.send_step(whole_tokens).await],
        )
        .await
        .remove(0)
}

/// Returns the payer from a packet's history.
fn payer_in(history: &Value) -> &Value {
    &history["parties"]
        .as_array()
        .unwrap()
        .iter()
        .find(|party| party["role"] == "payer")
        .unwrap()["address"]
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cap_counts_each_user_whichever_way_their_tokens_go() {
    let mut world = World::new().await;
    let router = world.router().await;
    world.policy("template = 'periodic_volume'; max = '5'; window = '1d'");
    world.start();
    world
        .expect(
            &world.pay(Address::random(), 3).await,
            TransferOutcome::Delivered,
        )
        .await;
    world
        .expect(
            &relay(&world, router, Address::random(), 5).await,
            TransferOutcome::Delivered,
        )
        .await;
    world
        .expect(
            &relay(&world, router, world.user, 2).await,
            TransferOutcome::Delivered,
        )
        .await;
    let over = relay(&world, router, world.user, 1).await;
    world
        .row(
            &over,
            &format!("it would bring payer {:#x} to 6", world.user),
        )
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn lists_denylists_and_exposure_see_the_payer_and_an_allowlist_keeps_the_sender() {
    let mut world = World::new().await;
    let router = world.router().await;
    let listed = world.listed();
    let [denied, exposed] = [Address::random(), Address::random()];
    world
        .alpha
        .fund_with_tokens(world.owner, listed, tokens(1))
        .await
        .unwrap();
    let gift = Erc20::transferCall {
        to: exposed,
        value: tokens(1),
    };
    world
        .alpha
        .node
        .send(listed, world.alpha.spec.oft, &gift)
        .await
        .unwrap();
    world.policy(&format!(
        "template = 'denylist'; addresses = ['{denied}']; roles = ['sender']"
    ));
    world.policy(&format!(
        "template = 'allowlist'; addresses = ['{router}']; roles = ['sender']"
    ));
    world.policy("template = 'exposure'; max = '0'; window = '1d'");
    world.start();
    world
        .expect(
            &relay(&world, router, Address::random(), 1).await,
            TransferOutcome::Delivered,
        )
        .await;

    for (payer, outcome, words) in [
        (listed, TransferOutcome::Vetoed, "is on denylist"),
        (denied, TransferOutcome::Vetoed, "is denied"),
        (exposed, TransferOutcome::Held, "received 1"),
    ] {
        let sent = relay(&world, router, payer, 1).await;
        world.expect(&sent, outcome).await;
        world.row(&sent, &format!("payer {payer:#x} {words}")).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_adapters_payer_is_found_in_the_token_that_the_adapter_names() {
    let options = Options {
        block_time: Duration::from_millis(100),
        bare: true,
        ..Options::default()
    };
    let mut world = World::with(options).await;
    let node = world.alpha.node.clone();
    let value = U256::from(1_000_000);
    let mut batch = node.batch(world.owner).await.unwrap();
    let token = batch
        .deploy(
            include_str!("../../../artifacts/DevnetToken.json"),
            &(world.user, value),
        )
        .unwrap();
    let arguments = (token, world.alpha.spec.endpoint, world.owner);
    let adapter = batch
        .deploy(
            include_str!("../../../artifacts/DevnetAdapter.json"),
            &arguments,
        )
        .unwrap();
    let router = batch
        .deploy(include_str!("../../../artifacts/DevnetRouter.json"), &())
        .unwrap();
    batch.run().await.unwrap();
    node.fund(router).await.unwrap();
    name_toy(&world);
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["contracts"] = json!({"alpha": {"address": adapter}})
    });
    world.run("deploy").exits(0);
    world.run("wire --yes").exits(0);
    use_deployed_contracts(&mut world);
    world.start();
    assert_eq!(node.read(adapter, &Oft::tokenCall {}).await.unwrap(), token);

    node.send(
        world.user,
        token,
        &Erc20::approveCall {
            spender: router,
            value,
        },
    )
    .await
    .unwrap();
    let order = compliance_dvn::devnet::DemoTransfer {
        amount: value,
        ..world.transfer_to(Address::random())
    };
    let send = world.alpha.quote(world.beta.spec.eid, order).await.unwrap();
    let steps = vec![
        step(
            token,
            &Erc20::transferFromCall {
                from: world.user,
                to: router,
                value,
            },
        ),
        step(
            token,
            &Erc20::approveCall {
                spender: adapter,
                value,
            },
        ),
        crate::world::Router::Step {
            to: adapter,
            value: send.value,
            data: send.data,
        },
    ];
    let sent = world
        .call_router(Address::random(), router, steps)
        .await
        .remove(0);
    assert_eq!(
        payer_in(&world.row(&sent, "delivered").await),
        &json!(world.user)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn receiving_another_token_makes_a_pool_of_a_contract_and_never_of_a_user() {
    let mut world = World::new().await;
    let router = world.router().await;
    let mut batch = world.alpha.node.batch(world.owner).await.unwrap();
    let other_token = batch
        .deploy(
            include_str!("../../../artifacts/DevnetToken.json"),
            &(router, tokens(1)),
        )
        .unwrap();
    batch.run().await.unwrap();
    world.start();

    let token = world.alpha.spec.oft;
    let value = tokens(1);
    for (supplier, payer) in [(world.user, world.user), (world.router().await, router)] {
        world
            .alpha
            .node
            .send(
                supplier,
                token,
                &Erc20::approveCall {
                    spender: router,
                    value,
                },
            )
            .await
            .unwrap();
        let steps = vec![
            step(
                other_token,
                &Erc20::transferCall {
                    to: supplier,
                    value: U256::ONE,
                },
            ),
            step(
                token,
                &Erc20::transferFromCall {
                    from: supplier,
                    to: router,
                    value,
                },
            ),
            world.send_step(1).await,
        ];
        let sent = world
            .call_router(Address::random(), router, steps)
            .await
            .remove(0);
        assert_eq!(
            payer_in(&world.row(&sent, "delivered").await),
            &json!(payer)
        );
    }
}
