//! A local list that is emptied or cut down keeps its entries until the operator accepts that.

use std::fs;

use alloy::primitives::Address;
use compliance_dvn::devnet::TransferOutcome;
use serde_json::json;

use super::{ConfigFolder, text};
use crate::{
    signals::{Receiver, listen, shows},
    status::expect_diagnostics,
    world::World,
};

const TABLE: &str = "[[lists]]\nname = 'ours'\nsource = 'ours.txt'\n";

/// Returns a folder whose list has been read once, with the addresses 1 to `count`.
fn with_list(count: u8, settings: &str) -> ConfigFolder {
    let fixture = ConfigFolder::new(&format!("{TABLE}{settings}"));
    fixture.write("ours.txt", &text(1..=count));
    fixture.run("lists").exits(0);
    fixture
}

#[tokio::test(flavor = "multi_thread")]
async fn an_emptied_file_blocks_across_a_restart_until_another_process_accepts_it() {
    let mut world = World::new().await;
    let receiver = Receiver::of(&world).await;
    world.configure(|config| format!("{config}\n{TABLE}action = 'hold'\n"));
    world.edit("ours.txt", |_| text(1..=10));
    listen(&mut world);
    shows(&world, "/metrics", r#"list_shrunk{list="ours"} 0"#).await;

    world.edit("ours.txt", |_| String::new());
    let alert = receiver.event("list").await;
    assert!(alert["reasons"].to_string().contains("dropped 10 entries"));
    assert_eq!(
        (&alert["src"], &alert["packet"]),
        (&json!(""), &json!(null))
    );
    shows(&world, "/metrics", r#"list_shrunk{list="ours"} 1"#).await;
    expect_diagnostics(&world, &["warning shrunk_list -"]);

    world.kill().await;
    listen(&mut world);
    let held = world.send(Address::repeat_byte(1)).await;
    world.expect(&held, TransferOutcome::Held).await;
    world
        .expect(&world.send_clean().await, TransferOutcome::Delivered)
        .await;
    world.run("lists sync").exits(1);
    shows(&world, "/v1/lists", r#""state":"shrunk""#).await;

    world.run("lists sync --accept-shrink").exits(0);
    world.expect(&held, TransferOutcome::Delivered).await;
    shows(&world, "/metrics", r#"list_shrunk{list="ours"} 0"#).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_acceptance_covers_one_shrink_and_additions_never_wait() {
    let fixture = with_list(10, "");
    fixture.write("ours.txt", "# nothing\n");
    let row = fixture.run("lists --json").exits(1);
    assert_eq!(row.column("concerns"), json!([["shrunk"]]));
    fixture.write("ours.txt", &text([11]));
    assert!(fixture.blocks(1) && fixture.blocks(11));
    fixture.run("lists sync --accept-shrink").exits(0);
    assert!(!fixture.blocks(1) && fixture.blocks(11));

    fixture.write("ours.txt", &text(1..=10));
    fixture.run("lists").exits(0);
    fixture.write("ours.txt", "");
    assert!(fixture.blocks(1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_share_is_guarded_only_where_the_file_has_max_shrink_percent() {
    for (settings, left, is_kept) in [
        ("", 1, false),
        ("max_shrink_percent = 25", 9, false),
        ("max_shrink_percent = 25", 8, true),
        ("max_shrink_percent = 100", 0, false),
    ] {
        let fixture = with_list(12, settings);
        fixture.write("ours.txt", &text(1..=left));
        assert_eq!(fixture.blocks(12), is_kept, "{settings} {left}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_list_on_the_command_line_has_no_past() {
    let fixture = ConfigFolder::new("");
    let assess = format!("assess {} --list ours.txt", Address::repeat_byte(1));
    fixture.write("ours.txt", &text(1..=10));
    fixture.run(&assess).exits(1);
    fixture.write("ours.txt", "");
    fixture.run(&assess).exits(0);
    assert!(!fixture.0.path().join("compliance-dvn.cache").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_empty_file_whose_last_good_copy_is_damaged_clears_nobody() {
    let fixture = with_list(10, "");
    let entries = fixture.cached_file("entries");
    fs::write(entries, "damaged").unwrap();
    fixture.write("ours.txt", "");
    let assess = format!("assess {}", Address::repeat_byte(1));
    fixture
        .run(&assess)
        .exits(3)
        .warns("its last good copy cannot be read");
    fixture.run("lists sync --accept-shrink").exits(0);
    fixture.run(&assess).exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cache_that_cannot_be_written_stops_no_list_and_fails_an_acceptance() {
    let fixture = ConfigFolder::new(&format!("cache = 'ours.txt/cache'\n{TABLE}"));
    fixture.write("ours.txt", &text(1..=10));
    fixture.run("lists").exits(0).warns("cannot cache a list");
    fixture.write("ours.txt", "");
    let accepted = fixture.run("lists sync --accept-shrink").exits(3);
    assert!(accepted.stdout.contains("the acceptance cannot be saved"));
}
