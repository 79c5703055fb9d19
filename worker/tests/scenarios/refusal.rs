//! Publishing the lists to a sanctions registry, which then refuses a send.

use std::{collections::BTreeSet, fs};

use alloy::primitives::{Address, U256};
use compliance_dvn::{chain::bindings::SanctionsRegistry, devnet::TransferOutcome};
use serde_json::json;

use crate::world::{World, until};

/// How many addresses are listed. They fill more than one page of the registry, and so take many
/// batches to publish.
const LISTED: usize = 1010;

fn write_list(world: &World, file: &str, addresses: &BTreeSet<Address>) {
    world.edit(file, |_| {
        addresses
            .iter()
            .map(|address| format!("{address:#x}\n"))
            .collect()
    });
}

/// Adds a list of each kind that is never published, and returns the address that they hold.
fn add_unpublished_lists(world: &World) -> Address {
    let address = Address::random();
    write_list(world, "other.txt", &[address].into());
    let hashes = world
        .command("lists hash --list other.txt")
        .output()
        .unwrap()
        .stdout;
    fs::write(world.path("hashed.json"), hashes).unwrap();
    let lists = r#"
        [[lists]]
        name = "hashed"
        source = "hashed.json"
        [[lists]]
        name = "private"
        source = "other.txt"
        private = true
        [[lists]]
        name = "held"
        source = "other.txt"
        action = "hold"
        [[lists]]
        name = "flagged"
        source = "other.txt"
        action = "flag"
    "#;
    world.configure(|config| config.replace("builtin:mixers", "denylist.txt") + lists);
    address
}

#[tokio::test(flavor = "multi_thread")]
async fn the_registry_follows_the_lists_and_refuses_a_send() {
    let mut world = World::new().await;
    let alpha = world.alpha.clone();
    let operator = world.devnet.accounts.operator;
    world
        .run("lists publish")
        .exits(2)
        .warns("no chain has a `sanctions_registry`");
    let registry = world.devnet.add_inspector(&alpha).await.unwrap();
    let published = async || {
        BTreeSet::from_iter(
            alpha
                .node
                .read(registry, &SanctionsRegistry::blacklistCall {})
                .await
                .unwrap(),
        )
    };
    let sent = async || alpha.node.nonce(operator, "pending").await.unwrap();
    let unpublished = add_unpublished_lists(&world);
    let mut listed: BTreeSet<_> = (0..LISTED).map(|_| Address::random()).collect();
    write_list(&world, "denylist.txt", &listed);

    // A dry run, and a key without the role, send nothing.
    assert_eq!(
        world
            .run("lists publish --dry-run --json")
            .exits(0)
            .column("add"),
        json!([listed])
    );
    let role = |allowed| SanctionsRegistry::setUpdaterCall {
        account: operator,
        allowed,
    };
    world.as_owner(&alpha, registry, &role(false)).await;
    world
        .run("lists publish")
        .exits(3)
        .warns("is not an updater");
    world.as_owner(&alpha, registry, &role(true)).await;
    assert_eq!(sent().await, 0);

    // The first run sends everything that may be public, and the second nothing.
    world.run("lists publish").exits(0);
    assert_eq!((published().await, sent().await), (listed.clone(), 11));
    assert!(!published().await.contains(&unpublished));
    world.run("lists publish").exits(0);
    assert_eq!(sent().await, 11);

    // While a list is in doubt, a new listing is published but a delisting waits.
    let delisted = listed.pop_first().unwrap();
    let newcomer = Address::random();
    listed.insert(newcomer);
    write_list(&world, "denylist.txt", &listed);
    world.configure(|config| {
        config + "\n[[lists]]\nname = 'down'\nsource = 'http://127.0.0.1:9/list'\n"
    });
    assert_eq!(
        world
            .run("lists publish --json")
            .exits(3)
            .warns("nothing is removed")
            .column("kept"),
        json!([1])
    );
    assert!(published().await.is_superset(&[delisted, newcomer].into()));
    world.configure(|config| config.replace("http://127.0.0.1:9/list", "denylist.txt"));
    assert_eq!(
        world.run("lists publish --json").exits(0).column("remove"),
        json!([[delisted]])
    );
    assert_eq!((published().await, sent().await), (listed.clone(), 13));

    // With `publish_lists`, the worker publishes an edit of a list by itself, and goes on settling
    // packets.
    world.configure(|config| format!("publish_lists = true\n{config}"));
    world.start();
    world.logs("worker started").await;
    let freed = listed.pop_first().unwrap();
    let recipient = Address::random();
    let send = alpha
        .quote(world.beta.spec.eid, world.transfer_to(recipient))
        .await
        .unwrap();
    listed.insert(recipient);
    write_list(&world, "denylist.txt", &listed);
    until("the registry to follow", async || {
        (published().await == listed).then_some(())
    })
    .await;
    world
        .expect(&world.send(freed).await, TransferOutcome::Delivered)
        .await;

    // A send to the newly listed address reverts, and costs no tokens.
    let before = alpha.balance(world.user).await.unwrap();
    assert_eq!(
        alpha.refused_recipient(&send).await.unwrap(),
        Some(recipient)
    );
    assert_eq!(
        (
            alpha.balance(world.user).await.unwrap(),
            world.balance(recipient).await
        ),
        (before, U256::ZERO)
    );
}
