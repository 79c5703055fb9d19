//! Helpers that read a worker's lapses from its readiness, its metrics and its webhooks.

use std::time::{Duration, Instant};

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::{Oft, Uln},
    devnet::{LocalChain, SentDemoTransfer},
};
use serde_json::Value;

use crate::{
    signals::{Receiver, shows},
    world::{World, until},
};

/// Half of the time between two sides' turns, at a `speed_up` of 1.
const PROMPTLY: Duration = Duration::from_secs(30);

/// Sets how much shorter the worker's fixed waits are on both chains. At 1, only a log can make
/// the worker notice a change promptly.
pub fn speed_up(world: &World, times: u32) {
    world.configure(|config| config.replace("speed_up = 10\n", &format!("speed_up = {times}\n")));
}

/// Waits until the worker has exactly these lapses, all from alpha to beta, and no other trouble.
/// Checks that its readiness and its metrics agree.
pub async fn expect_lapses(world: &World, expected: &[&str]) {
    shows(world, "/healthz", "ok").await;
    let started = Instant::now();
    let mut expected = expected.to_vec();
    expected.sort_unstable();
    let answer = until(&format!("the lapses {expected:?}"), async || {
        let answer: Value = shows(world, "/readyz", "lapses").await.parse().unwrap();
        let lapses = answer["lapses"].as_array().unwrap();
        let mut found: Vec<_> = lapses
            .iter()
            .map(|lapse| lapse["lapse"].as_str().unwrap())
            .collect();
        found.sort_unstable();
        let troubles = answer["troubles"].as_array().unwrap();
        let is_it = found == expected && troubles.len() == found.len();
        is_it.then(|| answer.clone())
    })
    .await;
    assert!(started.elapsed() < PROMPTLY, "{expected:?} came late");
    assert_eq!(answer["ready"], expected.is_empty());
    let page = shows(world, "/metrics", "enforcement_lapses").await;
    let series = page.lines().filter(|line| line.ends_with(" 1"));
    let raised: Vec<_> = series
        .filter_map(|line| {
            line.strip_prefix(r#"compliance_dvn_enforcement_lapses{dst="beta",lapse=""#)
        })
        .filter_map(|rest| rest.split('"').next())
        .collect();
    assert_eq!(raised, expected);
}

/// Waits until the webhook has taken every alert, and returns the lapses among them in order.
pub async fn announced(world: &World, receiver: &Receiver) -> Vec<Value> {
    shows(
        world,
        "/metrics",
        r#"webhook_backlog{webhook="webhook#1"} 0"#,
    )
    .await;
    let bodies = receiver.at("json").into_iter();
    let alerts = bodies.map(|(_, body)| body.parse::<Value>().unwrap());
    alerts.filter(|alert| alert["event"] == "lapse").collect()
}

/// Makes `delegate` the delegate of the chain's OFT.
pub async fn set_delegate(world: &World, chain: &LocalChain, delegate: Address) {
    let call = Oft::setDelegateCall { delegate };
    world.as_owner(chain, chain.spec.oft, &call).await;
}

/// Attests a packet as another DVN, and commits it as anyone can.
pub async fn commit_as(world: &World, dvn: Address, sent: &SentDemoTransfer) {
    let header = sent.packet.header.encode();
    let payload_hash = sent.packet.payload_hash().0;
    let commit = Uln::commitVerificationCall::from((header.into(), payload_hash));
    world.attest_as(dvn, sent).await;
    let beta = &world.beta;
    beta.node
        .send(dvn, beta.spec.receive_uln, &commit)
        .await
        .unwrap();
}
