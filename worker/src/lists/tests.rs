//! Tests of `Lists` as the worker uses it, with real files and a loopback server.

use std::{
    convert::Infallible,
    fs,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use alloy::primitives::Address;
use axum::{Router, http::StatusCode};
use tempfile::TempDir;
use tokio::{sync::watch, time::sleep};

use super::*;
use crate::{config::Config, domain::account::Account};

const A: Account = Account::Evm(Address::repeat_byte(0xaa));
const B: Account = Account::Evm(Address::repeat_byte(0xbb));
const PATIENCE: Duration = Duration::from_secs(60);

fn open(folder: &TempDir, settings: &str) -> Lists {
    let path = folder.path().join("dvn.toml");
    fs::write(&path, format!("[[lists]]\nname = 'ours'\n{settings}")).unwrap();
    Lists::open(&Config::load(&path).unwrap(), &[]).unwrap()
}

/// Starts a server that answers with whatever the test last put in the returned slot.
async fn server(body: String) -> (String, Arc<Mutex<(StatusCode, String)>>) {
    let slot = Arc::new(Mutex::new((StatusCode::OK, body)));
    let reply = slot.clone();
    let app = Router::new().fallback(async move || reply.lock().unwrap().clone());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/list", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, app).into_future());
    (url, slot)
}

/// Waits for a snapshot that satisfies `holds`. It looks only when woken, so a change that is not
/// announced fails the test.
async fn announced(
    news: &mut watch::Receiver<Arc<Snapshot>>,
    holds: impl Fn(&Snapshot) -> bool,
) -> Arc<Snapshot> {
    tokio::time::timeout(PATIENCE, news.wait_for(|snapshot| holds(snapshot)))
        .await
        .unwrap()
        .unwrap()
        .clone()
}

fn keep_fresh(lists: Lists) {
    tokio::spawn(async move { lists.keep_fresh(|_| Ok::<_, Infallible>(())).await });
}

fn doubts(snapshot: &Snapshot) -> Vec<String> {
    snapshot.doubts(SystemTime::now())
}

#[tokio::test]
async fn a_file_wakes_subscribers_when_it_changes_and_only_then() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("deny.txt");
    fs::write(&path, A.to_string()).unwrap();
    let lists = open(&folder, "source = 'deny.txt'");
    let mut news = lists.subscribe();
    keep_fresh(lists);

    let start = SystemTime::now();
    while news.borrow().as_of() <= start {
        assert!(start.elapsed().unwrap() < PATIENCE);
        sleep(Duration::from_millis(10)).await;
    }
    assert!(!news.has_changed().unwrap());

    let versions = news.borrow().versions();
    fs::write(&path, B.to_string()).unwrap();
    let changed = announced(&mut news, |lists| lists.hits(&A).is_empty()).await;
    assert_eq!(changed.hits(&B)[0].version, changed.versions()["ours"]);
    assert_ne!(changed.versions(), versions);

    fs::remove_file(&path).unwrap();
    let doubted = announced(&mut news, |lists| !doubts(lists).is_empty()).await;
    assert_eq!(doubted.hits(&B), changed.hits(&B));
    fs::write(&path, B.to_string()).unwrap();
    announced(&mut news, |lists| doubts(lists).is_empty()).await;
}

#[tokio::test]
async fn a_bad_reply_never_replaces_a_good_copy() {
    let folder = tempfile::tempdir().unwrap();
    let (url, reply) = server(A.to_string()).await;
    let lists = open(&folder, &format!("source = '{url}'"));
    let unloaded = lists.subscribe().borrow().clone();
    assert_eq!(doubts(&unloaded), ["list `ours` is not loaded"]);
    assert_eq!(unloaded.as_of(), SystemTime::UNIX_EPOCH);

    let good = lists.fetch(FetchMode::Now).await;
    assert_eq!(good.hits(&A).len(), 1);
    for (status, body) in [
        (StatusCode::INTERNAL_SERVER_ERROR, B.to_string()),
        (StatusCode::ACCEPTED, B.to_string()),
        (StatusCode::OK, String::new()),
        (StatusCode::OK, "[]".to_owned()),
        (StatusCode::OK, format!("b,{B}\nc,0x12ab")),
        (StatusCode::OK, format!("{B}\n<html>502</html>\n")),
        (StatusCode::OK, format!("{B}\n0x12ab")),
        (StatusCode::OK, format!("[\"{B}\",")),
        (StatusCode::OK, format!("<p> {B} </p>")),
    ] {
        *reply.lock().unwrap() = (status, body);
        let kept = lists.fetch(FetchMode::Now).await;
        assert_eq!(
            (kept.versions(), kept.as_of()),
            (good.versions(), good.as_of()),
            "{reply:?}"
        );
        assert!(doubts(&kept).is_empty());
    }
}

#[tokio::test]
async fn a_remote_list_is_refreshed_and_is_in_doubt_while_past_its_max_age() {
    let folder = tempfile::tempdir().unwrap();
    let (url, reply) = server(A.to_string()).await;
    let lists = open(
        &folder,
        &format!("source = '{url}'\nrefresh = '50ms'\nmax_age = '1s'\nmax_shrink_percent = 100"),
    );
    let mut news = lists.subscribe();
    keep_fresh(lists);
    announced(&mut news, |lists| !lists.hits(&A).is_empty()).await;

    *reply.lock().unwrap() = (StatusCode::BAD_GATEWAY, String::new());
    let expected = [format!(
        "list `ours` is past its max_age of 1s: {url}: the server answered 502 Bad Gateway; try again later"
    )];
    let stale = announced(&mut news, |lists| doubts(lists) == expected).await;
    assert_eq!(stale.hits(&A).len(), 1);

    *reply.lock().unwrap() = (StatusCode::OK, B.to_string());
    let fresh = announced(&mut news, |lists| doubts(lists).is_empty()).await;
    assert_eq!((fresh.hits(&A).len(), fresh.hits(&B).len()), (0, 1));
}
