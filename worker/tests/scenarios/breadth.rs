//! A token on more than two chains.

use std::time::Duration;

use alloy::primitives::Address;
use compliance_dvn::devnet::{LocalChain, Options, SentDemoTransfer, TransferOutcome};
use serde_json::json;

use crate::{
    proxy::Fault,
    wiring::edit_deployment,
    world::{World, until},
};

/// Every ordered pair of different chains.
fn routes(chains: &[LocalChain]) -> Vec<(&LocalChain, &LocalChain)> {
    let pairs = chains
        .iter()
        .flat_map(|src| chains.iter().map(move |dst| (src, dst)));
    pairs
        .filter(|(src, dst)| src.spec.eid != dst.spec.eid)
        .collect()
}

async fn send(world: &World, src: &LocalChain, dst: &LocalChain, to: Address) -> SentDemoTransfer {
    let call = src
        .quote(dst.spec.eid, world.transfer_to(to))
        .await
        .unwrap();
    SentDemoTransfer::all_in(&src.node.execute(&call).await.unwrap()).remove(0)
}

async fn expect(dst: &LocalChain, sent: &SentDemoTransfer, outcome: TransferOutcome) {
    until(
        &format!("a packet to {} to be {outcome}", dst.spec.name),
        async || (dst.delivery_status(sent).await.unwrap().outcome == outcome).then_some(()),
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_that_hangs_holds_up_only_its_own_routes() {
    let mut world = World::with(Options {
        chains: 4,
        ..Options::default()
    })
    .await;
    let chains = world.devnet.chains.clone();
    let listed = world.listed();
    let [delta] = world.proxies(&chains[3]).await;
    delta.set(|_| Fault::Hang);
    world.start();

    let mut packets = Vec::new();
    for (src, dst) in routes(&chains) {
        let is_stuck = [src, dst].iter().any(|chain| chain.spec.name == "delta");
        let sent = [
            send(&world, src, dst, listed).await,
            send(&world, src, dst, Address::random()).await,
        ];
        packets.push((is_stuck, dst, sent));
    }
    for expects_stuck in [false, true] {
        for (_, dst, [vetoed, clean]) in packets.iter().filter(|it| it.0 == expects_stuck) {
            expect(dst, clean, TransferOutcome::Delivered).await;
            expect(dst, vetoed, TransferOutcome::Vetoed).await;
        }
        delta.clear_faults();
    }
    world.run("audit verify").exits(0);
}

/// Starts four chains, and deploys a toy OFT and our contracts on each. None of the twelve pathways
/// is wired.
async fn four_unwired_chains() -> World {
    let options = Options {
        chains: 4,
        bare: true,
        block_time: Duration::ZERO,
        ..Options::default()
    };
    let world = World::with(options).await;
    let pathway = |(src, dst): (&LocalChain, &LocalChain)| json!({"from": src.spec.name, "to": dst.spec.name, "confirmations": 2, "receive_gas": 200_000});
    let pathways: Vec<_> = routes(&world.devnet.chains)
        .into_iter()
        .map(pathway)
        .collect();
    edit_deployment(&world, |deployment| {
        deployment["oapps"] =
            json!([{"name": "toy", "format": "oft", "toy": true, "pathways": pathways}]);
    });
    world.run("deploy").exits(0);
    world
}

#[tokio::test(flavor = "multi_thread")]
async fn wire_joins_the_calls_of_a_chains_pathways_and_sets_the_peers_last() {
    let world = four_unwired_chains().await;
    let plan = world.run("wire --dry-run --json").exits(0).rows();
    let changes: Vec<_> = plan
        .iter()
        .map(|row| row["change"].as_str().unwrap())
        .collect();
    let count = |words: &str| {
        changes
            .iter()
            .filter(|change| change.contains(words))
            .count()
    };
    // A send config and a receive config on each chain, each for its three pathways.
    assert_eq!(
        (
            count("; toy: sending to"),
            count("; toy: receiving from"),
            count("enforce")
        ),
        (4, 4, 4)
    );
    assert!(
        changes
            .iter()
            .rev()
            .take(12)
            .all(|change| change.contains("peer on")),
        "{changes:?}"
    );

    assert_eq!(world.run("wire --yes --json").exits(0).rows(), plan);
    assert_eq!(
        world.run("wire").exits(0).stdout,
        "The chains match the config.\n"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn wire_opens_no_pathway_if_one_chain_fails_half_way_and_finishes_on_the_next_run() {
    let world = four_unwired_chains().await;
    let [delta] = world.proxies(&world.devnet.chains[3]).await;
    let mut sent = 0;
    delta.on("eth_sendRawTransaction", move |_| {
        sent += 1;
        match sent {
            ..=2 => Fault::None,
            _ => Fault::Refuse(-32000, "insufficient funds for gas".to_owned()),
        }
    });
    let whole_plan = world.run("wire --dry-run --json").exits(0).rows();
    world.run("wire --yes").exits(3).warns("delta");

    let rest = world.run("wire --dry-run --json").exits(0).rows();
    let peers = rest
        .iter()
        .filter(|row| row["change"].as_str().unwrap().contains("peer on"));
    assert_eq!(peers.count(), 12);
    assert!(rest.len() < whole_plan.len());

    delta.clear_faults();
    assert_eq!(world.run("wire --yes --json").exits(0).rows(), rest);
    assert_eq!(
        world.run("wire").exits(0).stdout,
        "The chains match the config.\n"
    );
}
