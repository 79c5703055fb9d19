//! One packet never holds up another. The slow operations in these scenarios never end, so no test
//! needs to measure time.

use std::time::Duration;

use alloy::primitives::{Address, U256};
use compliance_dvn::devnet::{SentDemoTransfer, TransferOutcome};
use serde_json::json;

use super::{Erc20, step};
use crate::{
    lookups::vendors::{VendorResponse, Vendors},
    proxy::Fault,
    world::{World, until},
};

/// A number of parties that is larger than the facts of one decision can hold.
const CROWD: usize = 80;

/// Sends one transaction that makes a token transfer to each of `payees`, followed by `sends`
/// cross-chain transfers.
async fn batch_payout(world: &World, payees: &[Address], sends: usize) -> Vec<SentDemoTransfer> {
    let token = world.alpha.spec.oft;
    let mut steps: Vec<_> = payees
        .iter()
        .map(|to| {
            step(
                token,
                &Erc20::transferCall {
                    to: *to,
                    value: U256::ONE,
                },
            )
        })
        .collect();
    for _ in 0..sends {
        steps.push(world.send_step(1).await);
    }
    world
        .call_router(world.user, world.router().await, steps)
        .await
}

/// Returns `CROWD` addresses.
fn crowd() -> Vec<Address> {
    (0..CROWD).map(|_| Address::random()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_trace_that_hangs_holds_up_no_other_packet() {
    let mut world = World::new().await;
    let [provider] = world.proxies(&world.alpha).await;
    let mut slow = Vec::new();
    // These are more than can be under way at once.
    for _ in 0..40 {
        slow.push(
            world
                .send_clean()
                .await
                .receipt
                .transaction_hash
                .to_string(),
        );
    }
    let clean = world.send_clean().await;
    let hanging = slow.clone();
    provider.on("debug_traceTransaction", move |call| {
        match hanging.iter().any(|hash| call.params[0] == *hash) {
            true => Fault::Hang,
            false => Fault::None,
        }
    });
    world.trace_calls_on_alpha();
    world.start();
    world.row(&clean, "committed").await;
    let first = world.run("packets --json").rows().remove(0);
    assert!(
        first["reasons"]
            .to_string()
            .contains("the call trace is being fetched"),
        "{first}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_with_many_parties_does_not_use_up_a_look_ups_rate() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| config + &vendors.table("trm-api") + "requests_per_second = 2\n");
    let payees = crowd();
    batch_payout(&world, &payees, 3).await;
    world.start();
    let asked = || {
        payees
            .iter()
            .filter(|payee| !vendors.request_times(**payee).is_empty())
            .count()
    };
    until("the first question about the crowd", async || {
        (asked() > 0).then_some(())
    })
    .await;

    world.row(&world.send_clean().await, "committed").await;
    assert!(
        asked() < CROWD,
        "the clean transfer waited for the whole crowd"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_parties_of_a_crowded_transaction_are_stored_once_and_all_screened() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| config + &vendors.table("trm-api") + "requests_per_second = 1000\n");
    world.start();
    let payees = crowd();
    let clean = batch_payout(&world, &payees, 3).await;
    let history = world.row(&clean[2], "delivered").await;
    assert!(
        history["omitted_parties"].as_u64().unwrap() >= CROWD as u64,
        "{history}"
    );
    assert!(
        payees
            .iter()
            .all(|payee| vendors.request_times(*payee).len() == 1)
    );

    let database = rusqlite::Connection::open(world.path("compliance-dvn.db")).unwrap();
    let payee = format!("{:#x}", payees[0]);
    let count = |rows: &str| {
        database
            .query_one(&format!("SELECT count(*) FROM {rows}"), [&payee], |row| {
                row.get::<_, u32>(0)
            })
            .unwrap()
    };
    let stored = [
        "trail WHERE instr(entry, ?)",
        "parties WHERE address = ?",
        "transaction_parties WHERE address = ?",
    ];
    assert_eq!(stored.map(count), [0, 0, 1]);
    assert_eq!(count("packet_parties WHERE address = ?"), 3);
    assert_eq!(
        world
            .run(&format!("packets --address {payee} --json"))
            .rows()
            .len(),
        3
    );
    world.list(payees[0]).await;
    assert_eq!(
        world
            .run("packets --listed-since-delivery --json")
            .rows()
            .len(),
        3
    );

    for suspect in [payees[0], vendors.new_address_with(VendorResponse::Listed)] {
        let sent = batch_payout(&world, &[&payees[1..], &[suspect]].concat(), 1)
            .await
            .remove(0);
        world.row(&sent, &format!("event {suspect:#x} is on")).await;
        world.expect(&sent, TransferOutcome::Held).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_packet_has_no_verdict_until_the_parties_that_its_decision_leaves_out_are_stored() {
    let mut world = World::running().await;
    world.logs("worker started").await;
    let database = rusqlite::Connection::open(world.path("compliance-dvn.db")).unwrap();
    let refuse = "CREATE TRIGGER refuse BEFORE INSERT ON transaction_parties
        BEGIN SELECT raise(ABORT, 'the write has failed'); END";
    database.execute_batch(refuse).unwrap();
    let payees = crowd();
    let sent = batch_payout(&world, &payees, 1).await.remove(0);
    world.logs("the write has failed").await;
    world.kill().await;
    assert_eq!(world.run("packets --json").column("verdict")[0], "pending");

    database.execute_batch("DROP TRIGGER refuse").unwrap();
    world.start();
    world.row(&sent, "delivered").await;
    world.list(payees[0]).await;
    let late = world.run("packets --listed-since-delivery --json");
    assert_eq!(late.rows().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_edit_asks_the_chain_nothing_about_packets_that_are_held() {
    let mut world = World::new().await;
    let [provider] = world.proxies(&world.alpha).await;
    let listed = world.listed();
    world
        .alpha
        .fund_with_tokens(world.owner, listed, U256::ONE)
        .await
        .unwrap();
    let gift = Erc20::transferCall {
        to: world.user,
        value: U256::ONE,
    };
    world
        .alpha
        .node
        .send(listed, world.alpha.spec.oft, &gift)
        .await
        .unwrap();
    // One hop of a token that the policy names is always read from a node, and not from the index.
    let token = world.alpha.spec.oft;
    world.policy(&format!(
        "template = 'exposure'; max = '0'; window = '1d'; token = '{token}'"
    ));
    world.start();
    let held = world.send_clean().await;
    world.await_withheld(&held).await;

    let user = json!(world.user.into_word()).to_string();
    let questions = || {
        provider
            .calls("eth_getLogs")
            .iter()
            .filter(|call| call.params.to_string().contains(&user))
            .count()
    };
    assert_eq!(questions(), 1);
    world.edit("denylist.txt", |_| String::new());
    world.expect(&held, TransferOutcome::Delivered).await;
    assert_eq!(questions(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_that_never_rests_stops_neither_transfers_nor_revocations() {
    let mut world = World::new().await;
    let path = world.path("busy.txt");
    world.edit("busy.txt", |_| Address::random().to_string());
    world.configure(|config| config + "\n[[lists]]\nname = 'busy'\nsource = 'busy.txt'\n");
    let editor = tokio::spawn(async move {
        loop {
            std::fs::write(path.with_extension("new"), Address::random().to_string()).unwrap();
            std::fs::rename(path.with_extension("new"), &path).unwrap();
            tokio::time::sleep(Duration::from_millis(70)).await;
        }
    });
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;

    world.second_dvn().await;
    let recipient = Address::random();
    let sent = world.send(recipient).await;
    world.expect_attested(&sent, true).await;
    world.devnet.folder().add_to_denylist(recipient).unwrap();
    world.expect(&sent, TransferOutcome::Vetoed).await;
    editor.abort();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_or_look_up_that_can_only_flag_stops_nothing_and_its_late_flag_is_recorded() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| {
        config + &vendors.table("trm-api") + "action = 'flag'\ntimeout = '1h'\n"
    });
    world.configure(|config| {
        config + "\n[[lists]]\nname = 'absent'\nsource = 'absent.txt'\naction = 'flag'\n"
    });
    world.start();
    for treat in [
        VendorResponse::Hang,
        VendorResponse::Reply(503, String::new()),
    ] {
        world
            .expect(
                &world.send(vendors.new_address_with(treat)).await,
                TransferOutcome::Delivered,
            )
            .await;
    }
    let flagged = world
        .send(vendors.new_address_with(VendorResponse::Listed))
        .await;
    assert_eq!(
        world.row(&flagged, "is on vendor look-up (flag").await["verdict"],
        "pass"
    );
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standby_acts_though_its_look_ups_expire_while_it_waits() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| {
        config + &vendors.table("trm-api") + "max_age = '5s'\nrequests_per_second = 3\n"
    });
    world.setting("standby_after = '7s'");
    world.start();
    let recipient = Address::random();
    world
        .expect(&world.send(recipient).await, TransferOutcome::Delivered)
        .await;
    assert!(vendors.request_times(recipient).len() > 1);
    assert_eq!(
        world.log().matches("packet passes").count(),
        1,
        "{}",
        world.log()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_transfer_goes_before_the_past_deliveries_that_a_new_database_meets() {
    let mut world = World::running().await;
    let past = batch_payout(&world, &[], 30).await;
    world
        .expect(past.last().unwrap(), TransferOutcome::Delivered)
        .await;
    world.kill().await;
    world.lose_database();

    let vendors = Vendors::start().await;
    world.configure(|config| config + &vendors.table("trm-api") + "requests_per_second = 1\n");
    world.start();
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    let recipients = past
        .iter()
        .map(|sent| Address::from_slice(&sent.packet.message[12..32]));
    assert!(
        recipients
            .filter(|recipient| vendors.request_times(*recipient).is_empty())
            .count()
            > 0
    );
}
