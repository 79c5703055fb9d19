//! Reorgs that drop a packet, drop a packet that we have already attested, or drop our own
//! transactions.

use alloy::primitives::{Address, B256, U64};
use compliance_dvn::{
    chain::bindings::ComplianceDVN,
    devnet::{DemoTransfer, LocalChain, TransferOutcome},
};
use serde_json::{Value, json};

use crate::{
    proxy::Fault,
    world::{World, until},
};

/// A chain and the id of an anvil snapshot, to which the chain can be rolled back.
pub struct Fork(LocalChain, Value);

impl Fork {
    /// Takes a snapshot of the chain as it is now.
    pub async fn of(chain: &LocalChain) -> Self {
        Self(
            chain.clone(),
            chain
                .node
                .rpc
                .request("evm_snapshot", json!([]))
                .await
                .unwrap(),
        )
    }

    /// Drops every block since the snapshot, and mines `blocks` empty ones in their place.
    ///
    /// A chain that mines by a timer also gets back its height, and goes on with a block a second,
    /// the fastest that anvil's RPC can set.
    pub async fn take(self, blocks: u64) {
        let Self(LocalChain { node, .. }, snapshot) = self;
        let interval = node.rpc.request("anvil_getIntervalMining", json!([])).await;
        let interval: Option<u64> = interval.unwrap();
        let set_interval = async |seconds: u64| {
            let setting = node.control("evm_setIntervalMining", json!([seconds]));
            setting.await.unwrap();
        };
        // A block that anvil is mining during the revert keeps its number, which leaves a hole in the
        // chain. So the timer is stopped, and one more block waits for any that is under way.
        if interval.is_some() {
            set_interval(0).await;
            node.mine(1).await.unwrap();
        }
        let height = async || {
            let height: U64 = node
                .rpc
                .request("eth_blockNumber", json!([]))
                .await
                .unwrap();
            height.to::<u64>()
        };
        let old_height = height().await;
        let is_reverted = node
            .rpc
            .request::<bool>("evm_revert", json!([snapshot]))
            .await;
        assert!(is_reverted.unwrap());
        node.mine(blocks).await.unwrap();
        if interval.is_some() {
            node.mine(old_height.saturating_sub(height().await))
                .await
                .unwrap();
            set_interval(1).await;
        }
    }
}

/// Returns whether the DVN on beta has halted the route from alpha.
async fn is_halted(world: &World) -> bool {
    let call = ComplianceDVN::haltOfCall {
        srcEid: world.alpha.spec.eid.0,
    };
    world
        .beta
        .node
        .read(world.beta.spec.dvn, &call)
        .await
        .unwrap()
        .halted
}

pub async fn expect_halt(world: &World) {
    until("the halt", async || is_halted(world).await.then_some(())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_packet_is_forgotten_and_its_nonce_is_screened_afresh() {
    let mut world = World::mining_on_demand().await;
    let listed = world.listed();
    let fork = Fork::of(&world.alpha).await;
    world.start();
    let dropped = world.send_clean().await;
    world.logs("packet seen").await;
    fork.take(3).await;
    until("it to be forgotten", async || {
        world
            .run("packets --json")
            .exits(0)
            .rows()
            .is_empty()
            .then_some(())
    })
    .await;

    let other = world.send_confirmed(listed).await;
    assert_eq!(other.packet.guid(), dropped.packet.guid());
    world.expect(&other, TransferOutcome::Vetoed).await;
    assert!(!world.delivery_status(&dropped).await.attested && !is_halted(&world).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_same_payload_from_another_sender_is_screened_afresh() {
    let mut world = World::mining_on_demand().await;
    let listed = world.listed();
    let order = world.transfer_to(Address::random());
    world
        .alpha
        .fund_with_tokens(world.owner, listed, order.amount)
        .await
        .unwrap();
    world.second_dvn().await;
    let fork = Fork::of(&world.alpha).await;
    world.start();
    let first = world.send_transfer(order.clone()).await;
    world.alpha.node.mine(2).await.unwrap();
    world.expect_attested(&first, true).await;
    world.kill().await;

    fork.take(1).await;
    let second = world
        .send_transfer(DemoTransfer {
            from: listed,
            ..order
        })
        .await;
    assert_eq!(second.packet, first.packet);
    world.alpha.node.mine(3).await.unwrap();
    world.start();
    world
        .row(&second, &format!("{listed:#x} is on denylist"))
        .await;
    world.expect(&second, TransferOutcome::Vetoed).await;
    world.expect_attested(&second, false).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_block_is_checked_again_before_signing() {
    let mut world = World::mining_on_demand().await;
    let [proxy] = world.proxies(&world.alpha).await;
    world
        .as_owner(
            &world.beta,
            world.beta.spec.dvn,
            &ComplianceDVN::setPausedCall::from((true,)),
        )
        .await;
    let sent = world.send_confirmed(Address::random()).await;
    world.start();
    world.row(&sent, "the DVN is paused").await;

    // The head does not change, so the worker can notice the reorg only by fetching the packet's
    // own block.
    let height = json!(U64::from(sent.receipt.block_number));
    let before = proxy.calls("eth_getBlockByNumber").len();
    let asked = height.clone();
    proxy.on("eth_getBlockByNumber", move |call| {
        match call.params[0] == asked {
            true => Fault::Rewrite(Box::new(|block| block["hash"] = json!(B256::ZERO))),
            false => Fault::None,
        }
    });
    world
        .as_owner(
            &world.beta,
            world.beta.spec.dvn,
            &ComplianceDVN::setPausedCall::from((false,)),
        )
        .await;
    let looks = || {
        proxy.calls("eth_getBlockByNumber")[before..]
            .iter()
            .filter(|call| call.params[0] == height)
            .count()
    };
    until("three looks at the block", async || {
        (looks() >= 3).then_some(())
    })
    .await;
    world.expect_untouched(&sent).await;
    proxy.clear_faults();
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reorg_beneath_an_attestation_revokes_it_and_halts_all_but_vetoes_until_the_owner_resumes()
 {
    let mut world = World::mining_on_demand().await;
    let second = world.second_dvn().await;
    let listed = world.listed();
    let fork = Fork::of(&world.alpha).await;
    world.start();
    let dropped = world.send_confirmed(Address::random()).await;
    world.expect_attested(&dropped, true).await;
    fork.take(5).await;
    expect_halt(&world).await;
    world.expect_attested(&dropped, false).await;

    world.kill().await;
    world.lose_database();
    world.start();
    let clean = world.send_clean().await;
    let vetoed = world.send_confirmed(listed).await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    world.row(&clean, "are halted").await;
    assert!(!world.delivery_status(&clean).await.attested);

    assert_eq!(
        world
            .run("resume --from alpha --json")
            .exits(0)
            .column("resumed"),
        json!([true])
    );
    world.attest_as(second, &clean).await;
    world.expect(&clean, TransferOutcome::Delivered).await;
    assert_eq!(
        world.run("resume --from Alpha").exits(0).lines(),
        ["From To Status", "alpha beta not halted"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standby_revokes_the_attestation_of_a_dropped_packet_without_waiting() {
    let mut world = World::mining_on_demand().await;
    world.second_dvn().await;
    let fork = Fork::of(&world.alpha).await;
    world.start();
    let dropped = world.send_confirmed(Address::random()).await;
    world.expect_attested(&dropped, true).await;
    world.kill().await;

    fork.take(5).await;
    world.setting("standby_after = '1h'");
    world.start();
    world.expect_attested(&dropped, false).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_halt_survives_a_kill_before_it_is_on_chain_and_is_not_made_again_once_resumed() {
    let mut world = World::mining_on_demand().await;
    let [proxy] = world.proxies(&world.beta).await;
    let fork = Fork::of(&world.alpha).await;
    world.second_dvn().await;
    world.start();
    world
        .expect_attested(&world.send_confirmed(Address::random()).await, true)
        .await;
    proxy.on("eth_sendRawTransaction", |_| Fault::Status(503));
    fork.take(5).await;
    world.logs("a reorg dropped an attested packet").await;
    world.kill().await;
    assert!(!is_halted(&world).await);

    proxy.clear_faults();
    let clean = world.send_confirmed(Address::random()).await;
    world.start();
    expect_halt(&world).await;
    world.row(&clean, "are halted").await;
    world.kill().await;
    assert!(!world.delivery_status(&clean).await.attested);

    world.run("resume --from alpha").exits(0);
    world.start();
    world.expect_attested(&clean, true).await;
    assert!(!is_halted(&world).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reorg_of_the_destination_that_undoes_an_attestation_and_a_veto_is_settled_again() {
    let mut world = World::mining_on_demand().await;
    world.second_dvn().await;
    let listed = world.listed();
    let fork = Fork::of(&world.beta).await;
    world.start();
    let vetoed = world.send(listed).await;
    let clean = world.send_confirmed(Address::random()).await;
    world.row(&vetoed, "withheld").await;
    world.row(&clean, "attested").await;
    fork.take(4).await;
    world.logs("reorg").await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    world.expect_attested(&clean, true).await;
    assert!(!is_halted(&world).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn resume_names_a_wrong_chain_an_empty_wallet_and_a_wrong_key() {
    let world = World::mining_on_demand().await;
    world
        .run("resume --from gamma")
        .exits(2)
        .warns("choose from alpha, beta");
    let halt = ComplianceDVN::haltCall {
        srcEid: world.alpha.spec.eid.0,
        revision: 0,
        evidence: B256::ZERO,
    };
    world
        .beta
        .node
        .send(world.devnet.accounts.operator, world.beta.spec.dvn, &halt)
        .await
        .unwrap();
    world
        .beta
        .node
        .control("anvil_setBalance", json!([world.owner, "0x0"]))
        .await
        .unwrap();
    world.beta.node.mine(1).await.unwrap();
    world.run("resume --from alpha").exits(3).warns("fund it");
    world.configure(|config| {
        config
            .replace("signers.owner", "x")
            .replace("reviewer", "owner")
            .replace("[x]", "[signers.reviewer]")
    });
    world
        .run("resume --from alpha")
        .exits(2)
        .warns("check [signers.owner]");
    assert!(is_halted(&world).await);
}
