//! Scenarios in which `deploy` and `wire` are killed after each transaction in turn, and then run
//! again.

use std::{collections::VecDeque, time::Duration};

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::{Endpoint, Oft},
    devnet::{Options, SentDemoTransfer, TransferOutcome},
};
use serde_json::json;

use super::{
    both_ways, commit_call, deployment, edit_deployment,
    interrupter::{BROADCAST, CommandEnd, Interrupter, owner_transaction_count},
    live_oft, name_oft, name_toy, required_dvns, use_deployed_contracts,
};
use crate::{
    proxy::Fault,
    world::{World, until},
};

/// The number of contracts that `deploy` creates: the DVN, the toy OFT, its guard, the sanctions
/// registry and the review desk, on each of two chains.
const CONTRACTS: u64 = 10;

/// Starts chains without our contracts, asks for a toy OFT in the deployment file, and puts an
/// `Interrupter` in front of the chains.
async fn bare_with_toy() -> (World, Interrupter) {
    let world = World::with(Options {
        block_time: Duration::ZERO,
        bare: true,
        ..Options::default()
    })
    .await;
    name_toy(&world);
    let interrupter = Interrupter::new(&world).await;
    (world, interrupter)
}

/// Asserts that either no peer is set, or both ends are ready to veto. A peer on either chain opens
/// both directions.
async fn expect_closed_or_screened(world: &World) {
    let ends = [(&world.alpha, &world.beta), (&world.beta, &world.alpha)];
    let mut is_open = false;
    for (chain, remote) in ends {
        let peer = chain
            .node
            .read(
                chain.spec.oft,
                &Oft::peersCall {
                    eid: remote.spec.eid.0,
                },
            )
            .await
            .unwrap();
        is_open |= !peer.is_zero();
    }
    for (chain, remote) in ends.into_iter().filter(|_| is_open) {
        let site = &chain.spec;
        assert_eq!(
            required_dvns(chain, site.send_uln, remote).await,
            [site.dvn]
        );
        assert_eq!(
            required_dvns(chain, site.receive_uln, remote).await,
            [site.dvn]
        );
        let delegate = chain
            .node
            .read(site.endpoint, &Endpoint::delegatesCall { oapp: site.oft })
            .await
            .unwrap();
        assert_eq!(delegate, site.guard);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_oft_is_never_open_unscreened_and_no_step_is_lost_or_taken_twice() {
    let (mut world, interrupter) = bare_with_toy().await;

    // Each run records one contract, and dies before it hears of a second.
    for missing in (1..CONTRACTS).rev() {
        assert_eq!(
            interrupter.run(&mut world, "deploy", 2).await,
            CommandEnd::Killed
        );
        assert_eq!(
            world.run("deploy --dry-run --json").exits(0).rows().len() as u64,
            missing
        );
    }
    assert_eq!(
        interrupter.run(&mut world, "deploy", 2).await,
        CommandEnd::Exited(0)
    );
    use_deployed_contracts(&mut world);

    let planned = world.run("wire --dry-run --json").exits(0).rows().len();
    let before = owner_transaction_count(&world, "latest").await;
    for _ in 0..planned {
        assert_eq!(
            interrupter.run(&mut world, "wire --yes", 1).await,
            CommandEnd::Killed
        );
        expect_closed_or_screened(&world).await;
    }
    assert_eq!(
        world.run("wire --yes").exits(0).stdout,
        "The chains match the config.\n"
    );
    assert_eq!(
        owner_transaction_count(&world, "latest").await - before,
        planned as u64
    );
    world.run("status").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deployment_still_in_the_pool_is_adopted_only_if_it_is_the_same() {
    let (mut world, interrupter) = bare_with_toy().await;
    let node = world.alpha.node.clone();
    let alpha = &interrupter.0[0];
    node.control("evm_setAutomine", json!([false]))
        .await
        .unwrap();
    let ours = |world: &World| deployment(world)["chains"][0]["dvn"]["address"].clone();

    // Kills a plain `deploy`, and mines its transaction only once the next run has offered its own.
    let race = async |world: &mut World, next: &str| {
        assert_eq!(
            interrupter.run(world, "deploy", 1).await,
            CommandEnd::Killed
        );
        alpha.on(BROADCAST, |_| {
            Fault::Refuse(-32000, "replacement transaction underpriced".to_owned())
        });
        let offers = alpha.calls(BROADCAST).len();
        world.spawn(&mut world.command(next));
        until("the next run's offer", async || {
            (alpha.calls(BROADCAST).len() > offers).then_some(())
        })
        .await;
        node.mine(1).await.unwrap();
    };

    race(&mut world, &format!("deploy --owner {}", Address::random())).await;
    assert_eq!(world.worker().process.wait().await.unwrap().code(), Some(3));
    assert!(
        world.log().contains("of the same account took the nonce"),
        "{}",
        world.log()
    );
    assert!(ours(&world).is_null());

    let expected = json!(
        world
            .owner
            .create(node.nonce(world.owner, "latest").await.unwrap())
    );
    race(&mut world, "deploy").await;
    until("the DVN to be recorded", async || {
        (ours(&world) == expected).then_some(())
    })
    .await;
}

/// Acts as the OFT's other DVN, which attests the packet and commits it as soon as it can.
async fn deliver(world: &World, theirs: Address, sent: &SentDemoTransfer) {
    world.attest_as(theirs, sent).await;
    until(
        &format!("nonce {} to be delivered", sent.packet.header.nonce),
        async || {
            let _ = world
                .beta
                .node
                .send(theirs, world.beta.spec.receive_uln, &commit_call(sent))
                .await;
            (world.delivery_status(sent).await.outcome == TransferOutcome::Delivered).then_some(())
        },
    )
    .await;
}

/// Asserts that wherever a destination requires our DVN, the source pays it too. Otherwise the
/// pathway would be stuck until the command is run again.
async fn expect_paid_if_required(world: &World) {
    for (src, dst) in [(&world.alpha, &world.beta), (&world.beta, &world.alpha)] {
        let is_required = required_dvns(dst, dst.spec.receive_uln, src)
            .await
            .contains(&dst.spec.dvn);
        assert!(
            !is_required
                || required_dvns(src, src.spec.send_uln, dst)
                    .await
                    .contains(&src.spec.dvn)
        );
    }
}

/// Runs a command to its end, killing it after every transaction, and returns the number of kills.
/// A transfer is sent after each kill, and stays in flight unless the command waits for it.
async fn run_with_interruptions(
    world: &mut World,
    interrupter: &Interrupter,
    command: &str,
    theirs: Address,
) -> usize {
    let mut flying = VecDeque::from([world.send_clean().await]);
    let mut cuts = 0;
    loop {
        match interrupter.run(world, command, 1).await {
            CommandEnd::Killed => {
                let is_mined = async || {
                    owner_transaction_count(world, "latest").await
                        == owner_transaction_count(world, "pending").await
                };
                until("the transaction to be mined", async || {
                    is_mined().await.then_some(())
                })
                .await;
                expect_paid_if_required(world).await;
                flying.push_back(world.send_clean().await);
                cuts += 1;
            }
            CommandEnd::Exited(1) => deliver(world, theirs, &flying.pop_front().unwrap()).await,
            CommandEnd::Exited(0) => break,
            end => panic!("{end:?}"),
        }
    }
    for sent in &flying {
        deliver(world, theirs, sent).await;
    }
    cuts
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transfer_sent_between_any_two_steps_of_joining_or_leaving_is_delivered() {
    let mut world = live_oft().await;
    let theirs = world.beta.spec.dvn;
    name_oft(&world, both_ways());
    world.run("deploy").exits(0);
    // The steps for a review desk do not bear on transfers, and each costs a run of `wire`.
    edit_deployment(&world, |deployment| {
        deployment["reviewers"] = json!([world.devnet.accounts.reviewer]);
        for chain in deployment["chains"].as_array_mut().unwrap() {
            chain["review_desk"].take();
        }
    });
    use_deployed_contracts(&mut world);
    world.start();
    world.logs("worker started").await;
    let interrupter = Interrupter::new(&world).await;

    // On each chain: two roles, the library, the destination, the OApp, the guard, and both sides.
    assert_eq!(
        run_with_interruptions(&mut world, &interrupter, "wire --yes", theirs).await,
        16
    );
    let vetoed = world.send(world.listed()).await;
    world.attest_as(theirs, &vetoed).await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    world.row(&vetoed, "withheld").await;
    world
        .run(&format!(
            "release {} --force --reason licensed",
            vetoed.packet.guid()
        ))
        .exits(0);
    world.expect(&vetoed, TransferOutcome::Delivered).await;

    // On each chain: both sides, and the guard.
    assert_eq!(
        run_with_interruptions(&mut world, &interrupter, "wire --remove --yes", theirs).await,
        6
    );
    assert_eq!(
        required_dvns(&world.beta, world.beta.spec.receive_uln, &world.alpha).await,
        [theirs]
    );
}
