//! Packets that get past screening, and the history that must not count as such.

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::Endpoint,
    devnet::{LocalChain, TransferOutcome, tokens, wiring},
};
use serde_json::Value;

use super::harness::{announced, commit_as, expect_lapses, set_delegate, speed_up};
use crate::{
    signals::{Receiver, listen},
    status::expect_diagnostics,
    wiring::other_dvn,
    world::{World, until},
};

/// The call that has the OFT on `chain` name `dvn` alone, on the pathway from alpha to beta.
fn naming(world: &World, chain: &LocalChain, dvn: Address) -> Endpoint::setConfigCall {
    let (lib, remote) = if chain.spec.eid == world.alpha.spec.eid {
        (chain.spec.send_uln, &world.beta.spec)
    } else {
        (chain.spec.receive_uln, &world.alpha.spec)
    };
    wiring::require(chain.spec.oft, lib, remote, &[dvn], 2).unwrap()
}

fn kinds(alerts: &[Value]) -> Vec<&str> {
    let each = alerts.iter().map(|alert| alert["lapse"].as_str().unwrap());
    each.collect()
}

/// An issuer's wiring tool reverts against the guard, so the issuer takes the delegate back and
/// applies the config from before our DVN.
#[tokio::test(flavor = "multi_thread")]
async fn an_issuer_who_rewires_without_us_is_noticed_at_each_step_and_each_is_announced_once() {
    let mut world = World::new().await;
    let (alpha, beta) = (world.alpha.clone(), world.beta.clone());
    let old_sender = other_dvn(&world, &alpha).await;
    let old_verifier = other_dvn(&world, &beta).await;
    let receiver = Receiver::of(&world).await;
    let listed = world.listed();
    listen(&mut world);
    let vetoed = world.send(listed).await;
    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    expect_lapses(&world, &[]).await;

    set_delegate(&world, &beta, world.owner).await;
    expect_lapses(&world, &["no_guard"]).await;
    let old_config = naming(&world, &beta, old_verifier);
    world.as_owner(&beta, beta.spec.endpoint, &old_config).await;
    expect_lapses(&world, &["no_guard", "not_required"]).await;
    let old_config = naming(&world, &alpha, old_sender);
    world.through_guard(&alpha, &old_config).await;
    let mut lapses = vec!["no_guard", "not_required", "not_paid"];
    expect_lapses(&world, &lapses).await;

    commit_as(&world, old_verifier, &vetoed).await;
    world.expect(&vetoed, TransferOutcome::Delivered).await;
    assert_eq!(world.balance(listed).await, tokens(1));
    lapses.push("withheld_committed");
    expect_lapses(&world, &lapses).await;
    let unseen = world.send(listed).await;
    lapses.push("packet_without_job");
    expect_lapses(&world, &lapses).await;
    let diagnostics = [
        "error no_guard beta",
        "error dvn_missing beta",
        "warning packet_without_job beta",
    ];
    expect_diagnostics(&world, &diagnostics);

    assert_eq!(kinds(&announced(&world, &receiver).await), lapses);
    world.kill().await;
    listen(&mut world);
    expect_lapses(&world, &lapses).await;
    let alerts = announced(&world, &receiver).await;
    assert_eq!(kinds(&alerts), lapses);
    for (alert, sent) in [(&alerts[3], &vetoed), (&alerts[4], &unseen)] {
        assert_eq!(alert["packet"]["guid"], sent.packet.guid().to_string());
    }

    commit_as(&world, old_verifier, &unseen).await;
    set_delegate(&world, &beta, beta.spec.guard).await;
    for chain in [&alpha, &beta] {
        let ours = naming(&world, chain, chain.spec.dvn);
        world.through_guard(chain, &ours).await;
    }
    expect_lapses(&world, &["withheld_committed", "packet_without_job"]).await;
    let clean = world.send_clean().await;
    world.expect(&clean, TransferOutcome::Delivered).await;

    // At this speed the hour for which a packet is a lapse is over within four seconds.
    world.kill().await;
    speed_up(&world, 1000);
    listen(&mut world);
    expect_lapses(&world, &[]).await;
    world.kill().await;
    world.configure(|config| config.replace("speed_up = 1000\n", "speed_up = 10\n"));
    listen(&mut world);
    expect_lapses(&world, &[]).await;
    set_delegate(&world, &beta, world.owner).await;
    expect_lapses(&world, &["no_guard"]).await;
    lapses.push("no_guard");
    assert_eq!(kinds(&announced(&world, &receiver).await), lapses);
}

#[tokio::test(flavor = "multi_thread")]
async fn packets_from_before_the_database_or_before_the_wiring_are_no_lapse() {
    let mut world = World::new().await;
    let (alpha, beta) = (world.alpha.clone(), world.beta.clone());
    let old_sender = other_dvn(&world, &alpha).await;
    let old_verifier = other_dvn(&world, &beta).await;
    let receiver = Receiver::of(&world).await;
    let old_config = naming(&world, &beta, old_verifier);
    world.through_guard(&beta, &old_config).await;
    let delivered = world.send(world.listed()).await;
    commit_as(&world, old_verifier, &delivered).await;
    world.expect(&delivered, TransferOutcome::Delivered).await;
    let old_config = naming(&world, &alpha, old_sender);
    world.through_guard(&alpha, &old_config).await;
    let before_the_database = world.send_clean().await;

    listen(&mut world);
    world.row(&delivered, "listed since delivery").await;
    expect_lapses(&world, &["not_paid", "not_required"]).await;
    let before_the_wiring = world.send_clean().await;
    for sent in [&before_the_database, &before_the_wiring] {
        commit_as(&world, old_verifier, sent).await;
    }
    for chain in [&alpha, &beta] {
        let ours = naming(&world, chain, chain.spec.dvn);
        world.through_guard(chain, &ours).await;
    }
    let database = rusqlite::Connection::open(world.path("compliance-dvn.db")).unwrap();
    until("every nonce to be accounted for", async || {
        let counted = database.query_one("SELECT max(nonce) FROM counts", [], |row| row.get(0));
        (counted.ok() == Some(3)).then_some(())
    })
    .await;
    expect_lapses(&world, &[]).await;
    assert_eq!(announced(&world, &receiver).await.len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_that_slips_past_while_the_worker_is_down_is_a_lapse_at_its_restart() {
    let mut world = World::new().await;
    let alpha = world.alpha.clone();
    let other = other_dvn(&world, &alpha).await;
    listen(&mut world);
    expect_lapses(&world, &[]).await;
    world.kill().await;

    let without_us = naming(&world, &alpha, other);
    world.through_guard(&alpha, &without_us).await;
    world.send_clean().await;
    let with_us = naming(&world, &alpha, alpha.spec.dvn);
    world.through_guard(&alpha, &with_us).await;
    listen(&mut world);
    expect_lapses(&world, &["packet_without_job"]).await;
}
