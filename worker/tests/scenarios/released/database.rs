//! A database that the released worker wrote opens with nothing lost, passes verification, and can
//! be used by today's worker.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use alloy::primitives::Address;
use compliance_dvn::{
    devnet::{DemoTransfer, SentDemoTransfer, TransferOutcome, tokens},
    store::Store,
};
use rusqlite::{Connection, OpenFlags, types::ValueRef};
use serde_json::{Value, json};

use super::{
    comparison::{RecordedRows, includes},
    fixtures::{self, address},
};
use crate::world::{World, until};

const VIEWS: [&str; 4] = ["packets", "packet_parties", "decisions", "list_history"];
const TRAIL: &str =
    "SELECT seq, kind, entry, '0x' || lower(hex(hash)) AS hash FROM trail ORDER BY seq";
/// The nonce of the stored packet that is held for exceeding its sender's cap.
const OVER_CAP: u64 = 10;
/// The nonce of the stored packet that is pending because a list was missing.
const PENDING: u64 = 13;

/// The result of an SQL query.
struct Table {
    columns: Vec<String>,
    rows: Vec<Value>,
}

fn query(database: &Path, sql: &str) -> Table {
    let connection =
        Connection::open_with_flags(database, OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
    let mut statement = connection.prepare(sql).unwrap();
    let columns: Vec<_> = statement.column_names().map(str::to_owned).collect();
    let to_json = |row: &rusqlite::Row<'_>| {
        Ok(columns
            .iter()
            .map(|column| (column.clone(), cell(row.get_ref_unwrap(column.as_str()))))
            .collect())
    };
    let rows = statement
        .query_map([], to_json)
        .unwrap()
        .map(Result::unwrap)
        .collect();
    Table { columns, rows }
}

fn cell(value: ValueRef<'_>) -> Value {
    match value {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(number) => json!(number),
        ValueRef::Real(number) => json!(number),
        ValueRef::Text(_) => json!(value.as_str().unwrap()),
        ValueRef::Blob(bytes) => json!(bytes),
    }
}

/// Queries a copy of the released database that today's binary has never opened.
fn query_released(sql: &str) -> Table {
    let folder = tempfile::tempdir().unwrap();
    let database = folder.path().join("released.db");
    fs::write(
        &database,
        fixtures::decompressed("installation/database.sqlite.bz2"),
    )
    .unwrap();
    query(&database, sql)
}

fn packet_row(world: &World, nonce: u64) -> Value {
    world
        .run("packets --json")
        .exits(0)
        .rows()
        .into_iter()
        .find(|row| row["nonce"] == nonce)
        .unwrap()
}

/// Waits until a packet, which may be one that the released worker stored, is committed.
pub async fn expect_committed(world: &World, nonce: u64) {
    let what = format!("nonce {nonce} to be committed");
    until(&what, async || {
        world
            .run("packets --state committed --json")
            .rows()
            .into_iter()
            .find(|row| row["nonce"] == nonce)
    })
    .await;
}

async fn pay(world: &World, from: Address, whole: u64) -> SentDemoTransfer {
    world
        .send_transfer(DemoTransfer {
            from,
            amount: tokens(whole),
            ..world.transfer_to(Address::random())
        })
        .await
}

fn assert_views_kept(world: &World) {
    for view in VIEWS {
        let sql = format!("SELECT * FROM {view}");
        let released = query_released(&sql);
        let today = query(&world.path("compliance-dvn.db"), &sql);
        // An export to CSV has no header, so a new column must come last.
        assert!(
            today.columns.starts_with(&released.columns),
            "`{view}` has the columns {:?}",
            today.columns
        );
        for mut row in released.rows {
            let rescreened: &[&str] = match row["state"].as_str() {
                Some("waiting") => &["reasons", "evidence", "verdict", "state"],
                Some("withheld") => &["reasons", "evidence"],
                _ => &[],
            };
            row.as_object_mut()
                .unwrap()
                .retain(|column, _| !rescreened.contains(&column.as_str()));
            assert!(
                today.rows.iter().any(|today| includes(today, &row)),
                "`{view}` has lost the row {row}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_packet_list_version_and_trail_entry_reads_back() {
    let world = fixtures::installation().await;
    for recorded in fixtures::json_lines::<RecordedRows>("stored.jsonl") {
        recorded.assert_kept_by(&world.run(&recorded.command).exits(0));
    }
    let exported = world.run("audit export").exits(0).rows();
    let trail = query_released(TRAIL).rows;
    assert_eq!(exported.len(), trail.len());
    for (row, entry) in exported.iter().zip(&trail) {
        assert!(
            includes(row, entry),
            "the export has {row} in place of {entry}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_csv_export_gives_every_outcome_and_every_withheld_packet_can_be_reported() {
    let world = fixtures::installation().await;
    let export = world.run("audit export --format csv").exits(0).stdout;
    assert!(
        export.starts_with("\u{feff}seq,at,kind,guid,outcome,reviewer,detail,evidence,hash"),
        "{export}"
    );

    let mut reader = csv::Reader::from_reader(export.as_bytes());
    let records = reader
        .records()
        .map(Result::unwrap)
        .filter(|record| !record[4].is_empty());
    let outcomes: Vec<_> = records
        .map(|record| json!({"guid": record[3], "outcome": record[4]}))
        .collect();
    assert_eq!(
        outcomes,
        query_released("SELECT guid, outcome FROM decisions ORDER BY seq").rows
    );

    let withheld = "SELECT guid FROM packets WHERE state IN ('withheld', 'rejected', 'burned')";
    for row in query_released(withheld).rows {
        let command = format!("report blocked {} --json", row["guid"].as_str().unwrap());
        let report = world.run(&command).exits(0).rows().remove(0);
        let mut items = report["items"].as_array().unwrap().iter();
        assert!(items.any(|item| item["guid"] == row["guid"]), "{report}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_trail_verifies_with_every_verdict_recomputed() {
    let world = fixtures::installation().await;
    let entries = query_released(TRAIL).rows.len();
    let verdicts = query_released("SELECT seq FROM trail WHERE kind = 'decision'")
        .rows
        .len();
    let withheld =
        query_released("SELECT DISTINCT guid FROM decisions WHERE outcome IN ('hold', 'veto')")
            .rows
            .len();
    let expected = json!({
        "entries": entries,
        "anchored": entries,
        "verdicts": verdicts,
        "evidence": withheld,
        "failures": 0,
        "operators": [],
        "unread": [],
    });

    let rows = world.run("audit verify --json").exits(0).rows();
    assert_eq!(rows.len(), 1, "{rows:?}");
    assert!(
        includes(&rows[0], &expected),
        "the summary is {} in place of {expected}",
        rows[0]
    );
    assert!(rows[0]["result"].is_string());
}

#[tokio::test(flavor = "multi_thread")]
async fn todays_worker_carries_on_where_the_released_one_stopped() {
    let mut world = fixtures::installation().await;
    world.start();
    expect_committed(&world, PENDING).await;
    world.logs("compliance-dvn.db.schema-1").await;

    // Of this sender's cap of 10, the stored packets that passed have used 9.
    let sender = address(0xa);
    let too_large = pay(&world, sender, 2).await;
    let fitting = pay(&world, sender, 1).await;
    world.expect(&too_large, TransferOutcome::Held).await;
    world.expect(&fitting, TransferOutcome::Committed).await;
    assert_views_kept(&world);

    let held = packet_row(&world, OVER_CAP);
    world
        .run(&format!(
            "release {} --reason approved",
            held["guid"].as_str().unwrap()
        ))
        .exits(0);
    expect_committed(&world, OVER_CAP).await;

    // The trail now has entries of both workers.
    world.run("audit verify").exits(0);
}

#[test]
fn a_migration_first_keeps_a_whole_copy_or_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = |end: &str| folder.path().join(format!("dvn.db{end}"));
    let version = |end| query(&path(end), "PRAGMA user_version").rows[0]["user_version"].clone();
    let released = fixtures::decompressed("installation/database.sqlite.bz2");
    let restore = || fs::write(path(""), &released).unwrap();
    let migrate = || Store::open(&path("")).map(drop);

    restore();
    fs::create_dir(path(".schema-1.partial")).unwrap();
    let refusal = migrate().unwrap_err().to_string();
    assert!(refusal.contains("so nothing was changed"), "{refusal}");
    assert_eq!(fs::read(path("")).unwrap(), released);

    fs::remove_dir(path(".schema-1.partial")).unwrap();
    fs::write(path(".schema-1.partial"), "what a killed worker left").unwrap();
    fs::set_permissions(path(""), fs::Permissions::from_mode(0o600)).unwrap();
    migrate().unwrap();
    assert_ne!(version(""), 1);
    assert_eq!(version(".schema-1"), 1);
    let copy = path(".schema-1");
    assert_eq!(
        fs::metadata(&copy).unwrap().permissions().mode() & 0o777,
        0o600
    );
    let schema = "SELECT name, type, sql FROM sqlite_schema";
    assert_eq!(query(&copy, schema).rows, query_released(schema).rows);
    for table in query_released(&format!("{schema} WHERE type = 'table'")).rows {
        let all = format!("SELECT * FROM {}", table["name"].as_str().unwrap());
        assert_eq!(query(&copy, &all).rows, query_released(&all).rows, "{all}");
    }

    // Neither a current database nor the same old one gets another copy.
    let first_copy = fs::read(&copy).unwrap();
    migrate().unwrap();
    restore();
    migrate().unwrap();
    // An operator has gone back, worked on, and upgrades again.
    restore();
    let later_work = "INSERT INTO webhooks VALUES (x'01', 0)";
    Connection::open(path(""))
        .unwrap()
        .execute(later_work, [])
        .unwrap();
    migrate().unwrap();
    assert_eq!(fs::read(&copy).unwrap(), first_copy);
    let added = "SELECT * FROM webhooks WHERE key = x'01'";
    assert_eq!(query(&path(".schema-1.2"), added).rows.len(), 1);
    let names = fs::read_dir(&folder)
        .unwrap()
        .map(|it| it.unwrap().file_name());
    let copies = names.filter(|name| name.to_string_lossy().contains("schema"));
    assert_eq!(copies.count(), 2);
}
