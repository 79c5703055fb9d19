//! Scenarios for an issuer whose token is older than its use of LayerZero, and is locked in an OFT
//! adapter.

use std::time::Duration;

use alloy::primitives::{Address, U256};
use compliance_dvn::devnet::{Options, tokens};
use serde_json::json;

use super::{edit_deployment, name_toy, use_deployed_contracts};
use crate::world::World;

alloy::sol! {
    interface Token {
        function approve(address spender, uint256 amount) external;
        function allowance(address owner, address spender) external view returns (uint256);
        function balanceOf(address account) external view returns (uint256);
    }
}

/// Converts whole tokens to the units of the locked token, which has 6 decimals.
fn units(whole: u64) -> U256 {
    U256::from(whole * 1_000_000)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_adapter_is_wired_approved_for_the_amount_and_screened() {
    let mut world = World::with(Options {
        block_time: Duration::from_millis(100),
        bare: true,
        ..Options::default()
    })
    .await;
    let node = world.alpha.node.clone();
    let user = world.user;
    let recipient = Address::random();
    let mut batch = node.batch(world.owner).await.unwrap();
    let token = batch
        .deploy(
            include_str!("../../../artifacts/DevnetToken.json"),
            &(user, units(10)),
        )
        .unwrap();
    let arguments = (token, world.alpha.spec.endpoint, world.owner);
    let adapter = batch
        .deploy(
            include_str!("../../../artifacts/DevnetAdapter.json"),
            &arguments,
        )
        .unwrap();
    batch.run().await.unwrap();
    name_toy(&world);
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["contracts"] = json!({"alpha": {"address": adapter}})
    });
    for command in ["deploy", "wire --yes", "status"] {
        world.run(command).exits(0);
    }
    use_deployed_contracts(&mut world);
    world.start();

    let send = |amount: u64| {
        world
            .run(&format!("send --from alpha --to beta --recipient {recipient} --amount {amount} --wait --timeout 90s"))
    };
    let allowance = async || {
        node.read(
            token,
            &Token::allowanceCall {
                owner: user,
                spender: adapter,
            },
        )
        .await
        .unwrap()
    };
    send(2).exits(0);
    assert_eq!(
        (world.balance(recipient).await, allowance().await),
        (tokens(2), U256::ZERO)
    );

    // The token refuses to raise this allowance in one step.
    node.send(
        user,
        token,
        &Token::approveCall {
            spender: adapter,
            amount: units(1),
        },
    )
    .await
    .unwrap();
    send(3).exits(0);
    assert_eq!(
        (world.balance(recipient).await, allowance().await),
        (tokens(5), U256::ZERO)
    );

    world.list(user).await;
    assert!(send(4).exits(1).stdout.to_lowercase().contains("veto"));
    assert_eq!(world.balance(recipient).await, tokens(5));
    assert_eq!(
        node.read(token, &Token::balanceOfCall { account: adapter })
            .await
            .unwrap(),
        units(9)
    );
}
