//! Replays two real thefts and real zero-value transfers on the devnet, and checks each address's
//! distance from the listed ones.

use std::{collections::BTreeSet, path::PathBuf};

use alloy::primitives::{Address, U64, U256};
use compliance_dvn::{chain::bindings::Oft, devnet::Transaction};
use serde_json::{Value, json};

use crate::world::World;

alloy::sol! {
    function transfer(address to, uint256 value) external;
}

/// One cent, in the toy token's units.
const CENT: u128 = 10_u128.pow(16);

/// A transfer to replay.
struct Flow {
    from: Address,
    to: Address,
    cents: u128,
}

/// Reads the named columns of a file in `$SHARED_DATA/exposure`.
fn columns<const N: usize>(file: &str, names: [&str; N]) -> Vec<[String; N]> {
    let mut reader = csv::Reader::from_path(path(file)).unwrap();
    let header = reader.headers().unwrap().clone();
    let places = names.map(|name| header.iter().position(|it| it == name).unwrap());
    let rows = reader.records().map(Result::unwrap);
    rows.map(|row| places.map(|place| row[place].to_owned()))
        .collect()
}

fn path(file: &str) -> PathBuf {
    let data = PathBuf::from(std::env::var_os("SHARED_DATA").unwrap());
    data.join("exposure").join(file)
}

/// Cuts an amount of dollars to whole cents.
fn cents(dollars: &str) -> u128 {
    let (whole, fraction) = dollars.split_once('.').unwrap_or((dollars, ""));
    format!("{whole}{fraction:0<2.2}").parse().unwrap()
}

/// Makes the transfers on alpha in order. Each payer first gets enough newly minted tokens.
async fn replay(world: &World, flows: &[Flow]) {
    let (node, token) = (&world.alpha.node, world.alpha.spec.oft);
    let mut minting = node.batch(world.owner).await.unwrap();
    for to in flows.iter().map(|flow| flow.from).collect::<BTreeSet<_>>() {
        node.fund(to).await.unwrap();
        let amount = U256::from(u128::MAX);
        minting.call(token, &Oft::mintCall { to, amount });
    }
    minting.run().await.unwrap();
    for flow in flows {
        let value = U256::from(flow.cents * CENT);
        let call = Transaction::call(flow.from, token, &transferCall { to: flow.to, value });
        let gas = U64::from(100_000);
        node.execute(&Transaction { gas, ..call }).await.unwrap();
    }
}

/// Each address's `hops`, as `exposure` prints it.
fn distances<'a>(world: &World, addresses: impl Iterator<Item = &'a str>, code: i32) -> Value {
    let addresses = addresses.collect::<Vec<_>>().join(" ");
    let command = format!("exposure {addresses} --chain alpha --json");
    world.run(&command).exits(code).column("hops")
}

async fn every_distance_is_found(theft: &str, addresses: usize) {
    let world = World::mining_on_demand().await;
    let sources = std::fs::read_to_string(path(&format!("{theft}/sources.csv"))).unwrap();
    world.edit("denylist.txt", |_| sources);
    let names = ["Block", "From", "To", "Value_in_USD"];
    let mut rows = columns(&format!("{theft}/flows.csv"), names);
    rows.sort_by_key(|[block, ..]| block.parse::<u64>().unwrap());
    let flow = |[_, from, to, dollars]: &[String; 4]| Flow {
        from: from.parse().unwrap(),
        to: to.parse().unwrap(),
        cents: cents(dollars),
    };
    replay(&world, &rows.iter().map(flow).collect::<Vec<_>>()).await;

    let expected = columns(&format!("{theft}/expected_hops.csv"), ["address", "hops"]);
    assert_eq!(expected.len(), addresses);
    let found = distances(&world, expected.iter().map(|[address, _]| &**address), 1);
    for (place, [address, hops]) in expected.iter().enumerate() {
        let hops = hops.parse::<u8>().ok().filter(|hops| *hops <= 10);
        assert_eq!(found[place], json!(hops), "{address}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_atomic_wallet_theft_gives_every_distance() {
    every_distance_is_found("atomic", 372).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_lifi_theft_gives_every_distance() {
    every_distance_is_found("lifi", 92).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn zero_value_transfers_taint_nobody_whichever_end_is_listed() {
    let world = World::mining_on_demand().await;
    let names = ["topics_from_addr", "topics_to_addr", "value"];
    let rows = columns("zero-value-transfers.csv", names);
    assert_eq!(rows.len(), 100);
    let flow = |[from, to, value]: &[String; 3]| Flow {
        from: from.parse().unwrap(),
        to: to.parse().unwrap(),
        cents: cents(value),
    };
    replay(&world, &rows.iter().map(flow).collect::<Vec<_>>()).await;
    for (listed, other) in [(0, 1), (1, 0)] {
        let list = rows.iter().map(|row| row[listed].to_lowercase() + "\n");
        world.edit("denylist.txt", |_| list.collect());
        let found = distances(&world, rows.iter().map(|row| &*row[other]), 0);
        assert_eq!(found, json!(vec![Value::Null; 100]));
    }
}
