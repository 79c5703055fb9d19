//! A source that still answers and no longer moves: a fallback that stands in, or an old document.

use std::fs;

use alloy::primitives::Address;
use compliance_dvn::{devnet::TransferOutcome, domain::clock::Timestamp};
use serde_json::{Value, json};

use super::{ConfigFolder, Publisher, text, wallets};
use crate::{
    signals::{Receiver, listen, shows},
    status::expect_diagnostics,
    world::{World, until},
};

/// Returns a table for the publisher's `/list`, with its `/mirror` as the fallback.
fn with_mirror(web: &Publisher, settings: &str) -> String {
    web.table(&format!("fallbacks = ['{}/mirror']\n{settings}", web.url))
}

/// Changes the metadata of the only list in the cache.
fn edit_metadata(fixture: &ConfigFolder, change: impl FnOnce(&mut Value)) {
    let path = fixture.cached_file("copy.json");
    let mut metadata: Value = fs::read_to_string(&path).unwrap().parse().unwrap();
    change(&mut metadata);
    fs::write(path, metadata.to_string()).unwrap();
}

fn hours_ago(hours: u64) -> Value {
    json!(Timestamp::now().minus(std::time::Duration::from_hours(hours)))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fallback_shows_keeps_the_names_and_serves_for_three_days() {
    let web = Publisher::start().await;
    let fixture = ConfigFolder::new(&with_mirror(&web, "").replace("/list'", "/list?hunter2'"));
    let named = Address::repeat_byte(1);
    web.put("/list", format!("{named} Lazarus Group\n"));
    web.put("/mirror", text([1, 2]));
    let row = fixture.run("lists sync --json").exits(0);
    assert_eq!(row.column("remarks"), json!([[]]));

    web.fail("/list");
    edit_metadata(&fixture, |copy| copy["primary_confirmed"] = hours_ago(71));
    fixture.run("lists sync").exits(0);
    let row = &fixture.run("lists --json").exits(0).rows()[0];
    assert_eq!(row["concerns"], json!(["fallback"]));
    assert_eq!(row["primary_age_seconds"].as_u64().unwrap() / 3600, 71);
    assert_eq!(row["age_seconds"].as_u64().unwrap() / 3600, 0);
    let shown = fixture.run("lists").stdout;
    for words in ["a fallback stands in", "503", "primary source 2 days 23h"] {
        assert!(shown.contains(words), "{shown}");
    }
    let saved = fs::read_to_string(fixture.cached_file("copy.json")).unwrap();
    assert!(!(shown + &saved).contains("hunter2"));
    let hit = fixture.run(&format!("assess {named}")).exits(1);
    assert!(hit.stdout.contains("Lazarus Group") && fixture.blocks(2));

    edit_metadata(&fixture, |copy| copy["primary_confirmed"] = hours_ago(73));
    let row = fixture.run("lists sync --json").exits(3);
    assert_eq!(row.column("state"), json!(["stale"]));
    fixture
        .run(&format!("assess {}", Address::ZERO))
        .exits(3)
        .warns("max_fallback_age of 3 days");
    assert!(fixture.blocks(2));

    web.put("/list", text([1, 2]));
    let row = fixture.run("lists sync --json").exits(0);
    assert_eq!(row.column("remarks"), json!([[]]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_primary_source_that_never_answered_is_timed_from_the_first_fallback() {
    let web = Publisher::start().await;
    let fixture = ConfigFolder::new(&with_mirror(&web, ""));
    web.put("/mirror", text([1]));
    let row = fixture.run("lists sync --json").exits(0);
    assert_eq!(row.column("primary_age_seconds"), json!([null]));
    edit_metadata(&fixture, |copy| copy["fallback_since"] = hours_ago(73));
    fixture.run("lists sync").exits(3);
    web.put("/mirror", text([1, 2]));
    fixture.run("lists sync").exits(3);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_worker_alerts_on_a_fallback_and_waits_once_its_time_is_up() {
    let mut world = World::new().await;
    let receiver = Receiver::of(&world).await;
    let web = Publisher::start().await;
    let settings = "refresh = '200ms'\nmax_fallback_age = '1h'";
    world.configure(|config| config + &with_mirror(&web, settings));
    web.put("/list", text([1]));
    web.put("/mirror", text([1]));
    listen(&mut world);
    shows(&world, "/metrics", r#"primary_age_seconds{list="remote"}"#).await;

    web.fail("/list");
    let alert = receiver.event("list").await;
    assert!(
        alert.to_string().contains("a fallback stands in"),
        "{alert}"
    );
    shows(&world, "/metrics", r#"list_fallback{list="remote"} 1"#).await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    expect_diagnostics(&world, &["warning list_on_fallback -"]);
    assert_eq!(receiver.at("json").len(), 1);

    world.kill().await;
    world.configure(|config| config.replace("_age = '1h'", "_age = '100ms'"));
    listen(&mut world);
    let waiting = world.send_clean().await;
    world.row(&waiting, "max_fallback_age").await;
    world.expect_untouched(&waiting).await;
    until("the alert about the list's expiry", async || {
        let mut bodies = receiver.at("json").into_iter();
        bodies.find(|(_, body)| body.contains("max_fallback_age"))
    })
    .await;

    web.put("/list", text([1]));
    world.expect(&waiting, TransferOutcome::Delivered).await;
    shows(&world, "/metrics", r#"list_fallback{list="remote"} 0"#).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_document_raises_an_alert_until_its_date_moves_under_the_same_version() {
    let mut world = World::new().await;
    let receiver = Receiver::of(&world).await;
    let web = Publisher::start().await;
    world.configure(|config| config + &web.table(""));
    web.put("/list", wallets(1, "2020-01-02T03:04:05"));
    listen(&mut world);
    let alert = receiver.event("list").await;
    assert!(alert.to_string().contains("dated 2020-01-02"), "{alert}");
    shows(&world, "/metrics", r#"document_age_seconds{list="remote"}"#).await;
    shows(&world, "/metrics", r#"list_old_document{list="remote"} 1"#).await;
    expect_diagnostics(&world, &["warning old_list_document -"]);
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    let versions = world.run("lists --json").exits(0).column("version");

    let now = Timestamp::now().to_string();
    web.put("/list", wallets(1, &now));
    let synced = world.run("lists sync --json").exits(0);
    assert_eq!(synced.column("version"), versions);
    let today = now.split('T').next().unwrap();
    shows(&world, "/v1/lists", &format!(r#"_date":"{today}""#)).await;
    shows(&world, "/metrics", r#"list_old_document{list="remote"} 0"#).await;
    assert!(
        world
            .run("lists")
            .stdout
            .contains(&format!("dated {today}"))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_date_of_a_file_is_a_concern_only_with_max_document_age() {
    for (settings, concerns) in [
        ("", json!([[]])),
        ("max_document_age = '7d'", json!([["old_document"]])),
    ] {
        let table = format!("[[lists]]\nname = 'a'\nsource = 'a.json'\n{settings}");
        let fixture = ConfigFolder::new(&table);
        fixture.write("a.json", &wallets(1, "2020-01-02"));
        let row = fixture.run("lists --json").exits(0);
        assert_eq!(row.column("document_date"), json!(["2020-01-02"]));
        assert_eq!(row.column("concerns"), concerns);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn metadata_of_the_release_loads_and_gains_a_date_at_the_next_fetch() {
    let web = Publisher::start().await;
    let fixture = ConfigFolder::new(&web.table(""));
    web.put("/list", wallets(1, "2020-01-02"));
    fixture.run("lists sync").exits(0);
    let released = ["version", "confirmed", "changed", "mirror", "etag", "kept"];
    edit_metadata(&fixture, |copy| {
        let fields = copy.as_object_mut().unwrap();
        fields.retain(|name, _| released.contains(&name.as_str()));
    });
    let row = &fixture.run("lists --json").exits(0).rows()[0];
    assert_eq!(row["primary_age_seconds"], row["age_seconds"]);
    assert_eq!((&row["count"], &row["remarks"]), (&json!(1), &json!([])));
    let row = fixture.run("lists sync --json").exits(0);
    assert_eq!(row.column("document_date"), json!(["2020-01-02"]));
}
