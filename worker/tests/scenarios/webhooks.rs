//! The pace and the order of a webhook's calls in a flood, and the bound on its queue. `signals`
//! covers what the calls say.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use axum::{
    http::{StatusCode, header::RETRY_AFTER},
    response::IntoResponse,
};
use rusqlite::Connection;

use crate::{
    signals::{listen, shows},
    world::{World, until},
};

/// The calls that a receiver has had: the time of each, and its body.
type Calls = Arc<Mutex<Vec<(Instant, String)>>>;

/// Adds a Slack webhook to the config. Its receiver asks for a pause of two seconds at the first
/// call, and takes all later ones.
async fn slack(world: &World) -> Calls {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    world.configure(|config| format!("{config}\n[[webhooks]]\nurl = '{url}'\nformat = 'slack'\n"));
    let calls = Calls::default();
    let shared = calls.clone();
    let take = move |body: String| async move {
        let mut calls = shared.lock().unwrap();
        calls.push((Instant::now(), body));
        match calls.len() {
            1 => (StatusCode::TOO_MANY_REQUESTS, [(RETRY_AFTER, "2")]).into_response(),
            _ => StatusCode::OK.into_response(),
        }
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(take)).into_future());
    calls
}

/// Puts alerts straight into the outbox, since real packets would take hours. Their reasons are
/// `KIND 1.`, `KIND 2.` and so on.
fn raise(world: &World, kind: &str, count: u32) {
    let sql = "WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ?2)
        INSERT INTO alerts (kind, src_eid, dst_eid, reasons) SELECT ?1, 0, 0, json_array(?1 || ' ' || n || '.') FROM numbers";
    let database = Connection::open(world.path("compliance-dvn.db")).unwrap();
    database.execute(sql, (kind, count)).unwrap();
}

/// Waits for a call whose body has `words`, and returns the position of the first such call.
async fn position(calls: &Calls, words: &str) -> usize {
    until(words, async || {
        let calls = calls.lock().unwrap();
        calls.iter().position(|(_, body)| body.contains(words))
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn slack_is_paced_a_halt_overtakes_a_flood_and_the_flood_is_bounded() {
    let mut world = World::mining_on_demand().await;
    let calls = slack(&world).await;
    listen(&mut world);
    world.logs("worker started").await;
    world.kill().await;
    raise(&world, "veto", 100_003);
    raise(&world, "lapse", 1);

    listen(&mut world);
    let warning = world.logs("alerts are dropped").await;
    assert!(warning.contains("count=3"), "{warning}");
    shows(
        &world,
        "/metrics",
        r#"webhook_dropped_alerts{webhook="webhook#1"} 3"#,
    )
    .await;
    // The lapse has waited across the restart. It goes first, and is tried again after the 429.
    assert_eq!(position(&calls, "veto 4.").await, 2);
    assert_eq!(position(&calls, "lapse 1.").await, 0);

    raise(&world, "halt", 1);
    let before = calls.lock().unwrap().len();
    assert!(position(&calls, "halt 1.").await <= before + 1);

    let times: Vec<_> = calls.lock().unwrap().iter().map(|(at, _)| *at).collect();
    let gaps: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(gaps[0] >= Duration::from_secs(2), "{gaps:?}");
    assert!(gaps.iter().all(|gap| gap.as_secs() >= 1), "{gaps:?}");
}
