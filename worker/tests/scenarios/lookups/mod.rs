//! Scenarios for address look-ups at a vendor's API, in `assess` and in the worker. `vendors` has
//! the mock server.

pub mod vendors;

use std::{
    fs,
    process::Command,
    time::{Duration, Instant},
};

use alloy::primitives::Address;
use compliance_dvn::{
    admin::wiring::creation,
    chain::bindings::{
        ComplianceDVN,
        SanctionsRegistry::{addToBlacklistCall, setUpdaterCall},
        role,
    },
    devnet::TransferOutcome,
};
use serde_json::{Value, json};

use self::vendors::{KEY, SERVICES, VendorResponse, Vendors};
use crate::{
    outcome::{BINARY, Outcome},
    world::{World, until},
};

/// Runs `assess --json` on the addresses, with a config that has an empty list and the given
/// `[[lookups]]` tables.
fn assess(lookups: &str, addresses: &[Address], flags: &[&str]) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("empty.txt"), "").unwrap();
    let config = format!("[[lists]]\nname = 'empty'\nsource = 'empty.txt'\n{lookups}");
    fs::write(folder.path().join("compliance-dvn.toml"), config).unwrap();
    let mut command = Command::new(BINARY);
    command
        .current_dir(&folder)
        .env_clear()
        .env("RUST_LOG", "trace")
        .args(["assess", "--json"])
        .args(flags);
    let outcome = tokio::task::block_in_place(|| {
        Outcome::of(command.args(addresses.iter().map(Address::to_string)))
    });
    assert!(
        !outcome.stdout.contains(KEY) && !outcome.stderr.contains(KEY),
        "{}{}",
        outcome.stdout,
        outcome.stderr
    );
    outcome
}

#[tokio::test(flavor = "multi_thread")]
async fn each_api_tells_listed_from_clear_from_unknown() {
    let vendors = Vendors::start().await;
    let [listed, clear, down] = [
        VendorResponse::Listed,
        VendorResponse::Clear,
        VendorResponse::Reply(500, KEY.into()),
    ]
    .map(|it| vendors.new_address_with(it));
    for table in SERVICES.map(|service| vendors.table(service) + "tags = ['paid']\nscore = 90\n") {
        let outcome = assess(&table, &[listed, clear, down], &[]).exits(1);
        assert_eq!(outcome.column("blocked"), json!([true, false, null]));
        assert_eq!(
            (&outcome.rows()[0]["score"], &outcome.rows()[0]["tags"]),
            (&json!(90), &json!(["paid"]))
        );
        assess(&table, &[clear], &[]).exits(0);
        assess(&table, &[clear, down], &[])
            .exits(3)
            .warns("the server answered 500");
        assess(&table.replace(KEY, "wrong"), &[clear], &[])
            .exits(3)
            .warns("check `key`");
        assess(
            &table.replace(KEY, "${UNSET}"),
            &[listed],
            &["--list", "empty.txt"],
        )
        .exits(0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_odd_reply_is_taken_for_an_answer() {
    let vendors = Vendors::start().await;
    let another = json!([{"address": Address::ZERO, "isSanctioned": false}]).to_string();
    let clear = r#"{"identifications": []}"#;
    let padded = " ".repeat(1 << 20) + clear;
    let bodies = [
        "",
        "{}",
        "[]",
        "<html>",
        r#"{"identifications": null}"#,
        &another,
        &padded,
    ];
    let odd = bodies
        .map(|body| VendorResponse::Reply(200, body.into()))
        .into_iter();
    let odd = odd.chain([
        VendorResponse::Reply(202, clear.into()),
        VendorResponse::Reply(404, clear.into()),
        VendorResponse::Hang,
    ]);
    let addresses: Vec<_> = odd.map(|treat| vendors.new_address_with(treat)).collect();
    for service in SERVICES {
        let outcome = assess(
            &(vendors.table(service) + "timeout = '1s'"),
            &addresses,
            &[],
        )
        .exits(3);
        assert_eq!(
            outcome.column("blocked"),
            json!(vec![Value::Null; addresses.len()])
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rate_limit_and_retry_after_are_obeyed() {
    let vendors = Vendors::start().await;
    let table = vendors.table("trm-api") + "requests_per_second = 2";
    let start = Instant::now();
    let addresses = [(); 4].map(|()| Address::random());
    assess(&table, &addresses, &[]).exits(0);
    assert!(vendors.request_times(addresses[3])[0] - start >= Duration::from_millis(1500));

    let brief = vendors.new_address_with(VendorResponse::RetryAfter("1"));
    assess(&table, &[brief], &[]).exits(0);
    assert!(
        vendors.request_times(brief)[1] - vendors.request_times(brief)[0] >= Duration::from_secs(1)
    );

    let long = vendors.new_address_with(VendorResponse::RetryAfter("18446744073709551615"));
    assess(&table, &[long], &[])
        .exits(3)
        .warns("has asked us to wait");
    assert_eq!(vendors.request_times(long).len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mistake_in_a_table_is_named() {
    let table = Vendors::start().await.table("chainalysis-api");
    for (table, words) in [
        (table.repeat(2), "another look-up has this name"),
        (table.replace("key =", "# "), "needs a `key`"),
        (
            table.replace(KEY, "${UNSET}"),
            "look-up `vendor`: UNSET is not set",
        ),
        (table.replace(KEY, ""), "`key` is empty"),
        (table.replace("-api", "-oracle"), "takes no `url` or `key`"),
        (
            table.replace("-api", ""),
            "the nearest known one is `chainalysis-api`",
        ),
        (
            table.clone() + "requests_per_second = nan",
            "must be from 0.001 to 1000",
        ),
    ] {
        assess(&table, &[Address::ZERO], &[]).exits(2).warns(words);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outage_keeps_only_its_own_packet_pending() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| config + &vendors.table("chainalysis-api") + "timeout = '1h'\n");
    let local = world.listed();
    let listed = vendors.new_address_with(VendorResponse::Listed);
    let down = vendors.new_address_with(VendorResponse::Reply(503, String::new()));
    let silent = vendors.new_address_with(VendorResponse::Hang);
    world.start();
    let first = world.send(down).await;
    let vetoed = world.send(listed).await;
    let known = world.send(local).await;
    let stuck = world.send(silent).await;
    let clean = world.send_clean().await;

    world.expect(&vetoed, TransferOutcome::Vetoed).await;
    world.expect(&known, TransferOutcome::Vetoed).await;
    world.row(&clean, "committed").await;
    assert_eq!(
        world.row(&first, "the server answered 503").await["verdict"],
        "pending"
    );
    world.expect_untouched(&first).await;
    vendors.set_response(down, VendorResponse::Clear);
    world.expect(&first, TransferOutcome::Delivered).await;
    world.expect_untouched(&stuck).await;
    assert_eq!(
        [local, world.user, silent].map(|address| vendors.request_times(address).len()),
        [0, 1, 1]
    );

    let store = rusqlite::Connection::open(world.path("compliance-dvn.db")).unwrap();
    let query = "SELECT entry FROM trail WHERE entry LIKE '%' || ? || '%' ORDER BY seq DESC";
    let entry: String = store
        .query_row(query, [clean.packet.guid().to_string()], |row| row.get(0))
        .unwrap();
    let entry: Value = serde_json::from_str(&entry).unwrap();
    let parties = entry["decision"]["facts"]["parties"].as_array().unwrap();
    assert!(
        !parties.is_empty()
            && parties
                .iter()
                .all(|party| party["lookups"]["vendor"].is_string()),
        "{entry}"
    );
    assert!(!world.log().contains(KEY));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_answer_revokes_an_attestation_that_is_not_yet_committed() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| config + &vendors.table("trm-api") + "max_age = '5s'\n");
    world.start();
    world.second_dvn().await;
    let recipient = Address::random();
    let sent = world.send(recipient).await;
    world.expect_attested(&sent, true).await;
    vendors.set_response(recipient, VendorResponse::Listed);
    world.expect(&sent, TransferOutcome::Vetoed).await;
    world.expect_attested(&sent, false).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hold_for_a_missing_answer_is_decided_again_once_another_worker_has_lifted_it() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| {
        format!(
            "pending_deadline = '1s'\n{config}{}",
            vendors.table("chainalysis-api")
        )
    });
    let other_operator = Address::random();
    let appoint = ComplianceDVN::setRoleCall {
        account: other_operator,
        role: role::OPERATOR,
    };
    world
        .as_owner(&world.beta, world.beta.spec.dvn, &appoint)
        .await;
    world.beta.node.fund(other_operator).await.unwrap();
    world.start();
    let recipient = vendors.new_address_with(VendorResponse::Reply(503, String::new()));
    let sent = world.send(recipient).await;
    world.send_clean().await;
    world.row(&sent, r#""state":"withheld""#).await;

    let attest = ComplianceDVN::attestCall {
        pathway: sent.pathway(),
        confirmations: 2,
        items: vec![sent.item(1)],
    };
    world
        .beta
        .node
        .send(other_operator, world.beta.spec.dvn, &attest)
        .await
        .unwrap();
    world.row(&sent, r#""state":"delivered""#).await;
    vendors.set_response(recipient, VendorResponse::Clear);
    world.row(&sent, r#""verdict":"pass""#).await;
    assert!(
        !world
            .log()
            .contains("committed before it could be withheld")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_vetoed_packet_loses_its_finding_about_a_missing_answer_when_the_answer_comes() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    world.configure(|config| {
        format!(
            "pending_deadline = '1s'\n{config}{}",
            vendors.table("chainalysis-api")
        )
    });
    world.start();
    let listed = vendors.new_address_with(VendorResponse::Listed);
    vendors.set_response(world.user, VendorResponse::Reply(503, String::new()));
    let sent = world.send(listed).await;
    world.expect(&sent, TransferOutcome::Vetoed).await;
    world.row(&sent, "at the deadline").await;

    vendors.set_response(world.user, VendorResponse::Clear);
    let is_current = async || {
        world.row(&sent, "veto").await["findings"]
            .as_array()
            .unwrap()
            .len()
            == 1
    };
    until("the outdated finding to go", async || {
        is_current().await.then_some(())
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_oracle_is_read_on_its_chain() {
    let mut world = World::new().await;
    let listed = Address::random();
    let clean = Address::random();
    let mut batch = world.alpha.node.batch(world.owner).await.unwrap();
    let oracle = batch.push(creation::sanctions_registry(world.owner).unwrap());
    batch.call(
        oracle,
        &setUpdaterCall {
            account: world.owner,
            allowed: true,
        },
    );
    batch.call(
        oracle,
        &addToBlacklistCall {
            accounts: vec![listed],
        },
    );
    batch.run().await.unwrap();
    let chain = &world.alpha.spec.name;
    let table = "[[lookups]]\nname = 'oracle'\nservice = 'chainalysis-oracle'";
    world.configure(|config| format!("{config}\n{table}\naction = 'hold'\nchain = '{chain}'\n"));
    world
        .run(&format!("assess {clean}"))
        .exits(2)
        .warns("give its `address`");

    world.configure(|config| format!("{config}address = '{clean}'\n"));
    world.run(&format!("assess {clean}")).exits(3);
    world.configure(|config| config.replace(&clean.to_string(), &oracle.to_string()));
    let tron = "TXEsK1sEsKjZ1xtHitnyAAoqw3WLdYdRNW";
    let outcome = world
        .run(&format!(
            "assess --json {listed} {} {clean} {tron}",
            listed.into_word()
        ))
        .exits(1);
    assert_eq!(outcome.column("blocked"), json!([true, true, false, false]));

    world.start();
    let held = world.send(listed).await;
    let passed = world.send(clean).await;
    world.expect(&passed, TransferOutcome::Delivered).await;
    assert_eq!(
        world.row(&held, "is on oracle look-up (hold").await["verdict"],
        "hold"
    );
}
