//! A waiver that is already on chain keeps its meaning: it frees what it named, and nothing else.
//!
//! The finding ids are computed here as the release computed them, with no help from the library.

use alloy::primitives::{Address, B256, keccak256};
use compliance_dvn::{
    chain::bindings::ComplianceDVN,
    devnet::{DemoTransfer, SentDemoTransfer, TransferOutcome, tokens},
};
use serde_json::json;

use crate::{wiring::edit_deployment, world::World};

fn finding_id(sent: &SentDemoTransfer, subject: &[&str]) -> B256 {
    keccak256(json!([sent.packet.guid().to_string(), subject]).to_string())
}

fn list_finding(sent: &SentDemoTransfer, list: &str, party: Address) -> B256 {
    finding_id(sent, &["list", list, &format!("{party:#x}")])
}

/// Returns the id of a policy's finding. `denied` has an address once for each role that the
/// released worker saw it in, and is empty for a cap.
fn policy_finding(sent: &SentDemoTransfer, policy: &str, denied: &[Address]) -> B256 {
    let denied: Vec<_> = denied.iter().map(|party| format!("{party:#x}")).collect();
    finding_id(sent, &["policy", policy, &denied.join(" ")])
}

fn gap_finding(sent: &SentDemoTransfer, text: &str) -> B256 {
    finding_id(sent, &["gap", text])
}

/// Sends the reviewer's transaction without today's `release` command, which would name today's
/// finding ids.
async fn release(world: &World, sent: &SentDemoTransfer, finding: B256) {
    let call = ComplianceDVN::releaseCall {
        pathway: sent.pathway(),
        item: sent.item(world.delivery_status(sent).await.revision),
        waived: vec![finding],
        reason: "reviewed before the upgrade".to_owned(),
    };
    world
        .beta
        .node
        .send(world.devnet.accounts.reviewer, world.beta.spec.dvn, &call)
        .await
        .unwrap();
}

fn denylist_policy(addresses: &[Address]) -> String {
    format!(
        "\n[[policies]]\nname = 'denied'\ntemplate = 'denylist'\naddresses = {}\n",
        json!(addresses)
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn released_finding_ids_waive_a_list_hit_a_denied_party_and_a_cap() {
    let mut world = World::new().await;
    let listed = world.listed();
    let recipient = Address::random();
    let sender = Address::random();
    let cap = "\n[[policies]]\nname = 'cap'\ntemplate = 'volume'\nmax = '5'\n";
    world.configure(|config| config + &denylist_policy(&[recipient, sender]) + cap);
    world.start();
    let to_listed = world.send(listed).await;
    let to_denied = world.send(recipient).await;
    let from_denied = world.send_from(sender).await;
    let large = world
        .send_transfer(DemoTransfer {
            amount: tokens(6),
            ..world.transfer_to(Address::random())
        })
        .await;

    let waivers = [
        (
            &to_listed,
            TransferOutcome::Vetoed,
            list_finding(&to_listed, "denylist", listed),
        ),
        (
            &to_denied,
            TransferOutcome::Vetoed,
            policy_finding(&to_denied, "denied", &[recipient]),
        ),
        // This address is the sender, the origin, and a party to the token's event.
        (
            &from_denied,
            TransferOutcome::Vetoed,
            policy_finding(&from_denied, "denied", &[sender; 3]),
        ),
        (
            &large,
            TransferOutcome::Held,
            policy_finding(&large, "cap", &[]),
        ),
    ];
    for (sent, withheld, finding) in waivers {
        world.expect(sent, withheld).await;
        release(&world, sent, finding).await;
    }
    for (sent, ..) in waivers {
        world.expect(sent, TransferOutcome::Delivered).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_released_finding_id_waives_a_message_that_cannot_be_decoded() {
    let mut world = World::new().await;
    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["format"] = json!("oft-v1")
    });
    world.start();
    let sent = world.send_clean().await;
    world.expect(&sent, TransferOutcome::Held).await;
    release(
        &world,
        &sent,
        gap_finding(
            &sent,
            "a message of 40 bytes does not fit the oft-v1 format",
        ),
    )
    .await;
    world.expect(&sent, TransferOutcome::Delivered).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_party_that_is_denied_or_listed_after_the_release_still_stops_the_packet() {
    let mut world = World::new().await;
    let recipient = Address::random();
    let denied_later = Address::random();
    let listed_later = Address::random();
    let first_policy = denylist_policy(&[recipient]);
    world.configure(|config| config + &first_policy);
    world.start();
    let mut packets = Vec::new();
    for from in [denied_later, listed_later] {
        world
            .alpha
            .fund_with_tokens(world.owner, from, tokens(1))
            .await
            .unwrap();
        let sent = world
            .send_transfer(DemoTransfer {
                from,
                ..world.transfer_to(recipient)
            })
            .await;
        world.expect(&sent, TransferOutcome::Vetoed).await;
        packets.push(sent);
    }

    world.kill().await;
    for sent in &packets {
        release(&world, sent, policy_finding(sent, "denied", &[recipient])).await;
        world.expect(sent, TransferOutcome::Released).await;
    }
    world.configure(|config| {
        config.replace(&first_policy, &denylist_policy(&[recipient, denied_later]))
    });
    world.devnet.folder().add_to_denylist(listed_later).unwrap();
    world.start();
    for sent in &packets {
        world.expect(sent, TransferOutcome::Vetoed).await;
    }
    assert_eq!(world.balance(recipient).await, tokens(0));
}
