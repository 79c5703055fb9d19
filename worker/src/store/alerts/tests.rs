//! Tests of the webhooks' queues: their order, their bounds, and their migration.

use super::*;
use crate::store::schema::MIGRATIONS;

const FIRST: B256 = B256::repeat_byte(1);
const SECOND: B256 = B256::repeat_byte(2);
const ROUTE: RouteKey = RouteKey {
    src: Eid(1),
    dst: Eid(2),
};

fn subscribe(store: &Store, keys: &[B256], events: &[AlertKind]) -> usize {
    let subscription = |key: &B256| Subscription {
        key: *key,
        events: events.into(),
    };
    let webhooks: Vec<_> = keys.iter().map(subscription).collect();
    store.set_webhooks(&webhooks).unwrap()
}

/// Adds an alert for each text, whose first word is its kind.
fn raise(store: &Store, texts: &[&str]) {
    for text in texts {
        let kind = text.split(' ').next().unwrap();
        store
            .write(|db| Ok(insert_general(db, kind, text)?))
            .unwrap();
    }
}

/// Takes every alert that a webhook is owed, and returns their reasons.
fn take_all(store: &Store, webhook: B256) -> Vec<String> {
    let mut reasons = Vec::new();
    while let Some(alert) = store.next_alert(webhook).unwrap() {
        store.mark_alert_handled(webhook, &alert).unwrap();
        reasons.extend(alert.reasons);
    }
    reasons
}

fn rows(store: &Store) -> u32 {
    let count = store.read(|db| Ok(db.first("SELECT count(*) FROM alerts", [], |row| row.take())?));
    count.unwrap().unwrap()
}

#[test]
fn urgent_alerts_go_first_and_a_row_lasts_until_every_webhook_has_it() {
    let store = Store::in_memory().unwrap();
    raise(&store, &["veto for nobody"]);
    assert_eq!(rows(&store), 0);

    subscribe(&store, &[FIRST, SECOND], &AlertKind::ALL);
    raise(
        &store,
        &["veto", "list", "hold", "blocked", "late_listing", "lapse"],
    );
    store.alert_halt(ROUTE, 1, "halt").unwrap();
    let expected = [
        "halt",
        "list",
        "blocked",
        "lapse",
        "veto",
        "hold",
        "late_listing",
    ];
    assert_eq!(take_all(&store, FIRST), expected);
    assert_eq!(rows(&store), 7);
    assert_eq!(take_all(&store, SECOND), expected);
    assert_eq!(rows(&store), 1);

    store.alert_halt(ROUTE, 1, "the same halt").unwrap();
    store.alert_halt(ROUTE, 2, "another halt").unwrap();
    assert_eq!(take_all(&store, FIRST), ["another halt"]);
}

#[test]
fn an_alert_that_is_put_last_holds_up_no_other_and_is_not_lost() {
    let store = Store::in_memory().unwrap();
    subscribe(&store, &[FIRST], &AlertKind::ALL);
    raise(&store, &["veto 1", "list 1"]);
    let failing = store.next_alert(FIRST).unwrap().unwrap();
    store.put_alert_last(FIRST, &failing).unwrap();
    raise(&store, &["veto 2"]);
    assert_eq!(take_all(&store, FIRST), ["veto 1", "veto 2", "list 1"]);
}

#[test]
fn an_alert_that_reuses_a_number_is_still_owed() {
    let store = Store::in_memory().unwrap();
    subscribe(&store, &[FIRST], &[AlertKind::Veto, AlertKind::List]);
    raise(&store, &["veto 1"]);
    let earlier = store.next_alert(FIRST).unwrap().unwrap();
    store.mark_alert_handled(FIRST, &earlier).unwrap();

    raise(&store, &["late_listing unwanted", "veto 2"]);
    assert_eq!(store.next_alert(FIRST).unwrap().unwrap().seq, earlier.seq);
    store.mark_alert_handled(FIRST, &earlier).unwrap();
    store.put_alert_last(FIRST, &earlier).unwrap();
    raise(&store, &["veto 3"]);
    assert_eq!(take_all(&store, FIRST), ["veto 2", "veto 3"]);
}

#[test]
fn a_full_queue_loses_its_oldest_alerts_and_counts_them() {
    let store = Store::in_memory().unwrap();
    subscribe(&store, &[FIRST, SECOND], &AlertKind::ALL);
    raise(
        &store,
        &["lapse", "veto 1", "veto 2", "veto 3", "veto 4", "veto 5"],
    );
    assert_eq!(store.drop_oldest_alerts(FIRST, 2).unwrap(), 3);
    assert_eq!(store.drop_oldest_alerts(FIRST, 2).unwrap(), 0);
    assert_eq!(store.alerts_owed(SECOND).unwrap(), 6);

    assert_eq!(subscribe(&store, &[FIRST], &AlertKind::ALL), 6);
    assert_eq!((rows(&store), store.alerts_dropped(FIRST).unwrap()), (3, 3));
    assert_eq!(take_all(&store, FIRST), ["lapse", "veto 4", "veto 5"]);
}

#[test]
fn the_migration_keeps_what_each_webhook_was_owed() {
    let store = Store::in_memory().unwrap();
    let with_cursors = |db: &mut Connection| {
        *db = Connection::open_in_memory()?;
        db.execute_batch(&MIGRATIONS[..8].concat())?;
        db.run(
            "INSERT INTO webhooks VALUES (?, 2), (?, 3)",
            [FIRST.0, SECOND.0],
        )?;
        Ok(())
    };
    store.read(with_cursors).unwrap();
    store.alert_halt(ROUTE, 1, "halt").unwrap();
    raise(&store, &["veto 2", "veto 3", "list 4"]);

    store
        .read(|db| Ok(db.execute_batch(MIGRATIONS[8])?))
        .unwrap();
    store.alert_halt(ROUTE, 1, "the same halt").unwrap();
    assert_eq!(rows(&store), 3);
    assert_eq!(take_all(&store, FIRST), ["list 4", "veto 3"]);
    assert_eq!(take_all(&store, SECOND), ["list 4"]);
}
