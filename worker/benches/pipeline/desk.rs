//! The review queue and the reports, with ten thousand withheld packets.

use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::rig::{Link, Rig};

const WITHHELD: usize = 10_000;
/// One clean transfer follows this many vetoes, so that the pathway is not blocked at its limit.
const VETOES_IN_A_ROW: usize = 100;

/// Measures and prints the API's answers. Each veto has a recipient of its own, and so a case.
pub async fn run() -> Result<()> {
    let mut rig = Rig::start().await?;
    rig.poll = Duration::from_millis(100);
    rig.serves_api = true;
    let packets = WITHHELD + WITHHELD / VETOES_IN_A_ROW;
    rig.send(packets).await?;
    let vetoed = (0..packets).filter(|index| index % (VETOES_IN_A_ROW + 1) < VETOES_IN_A_ROW);
    let link = [Link::Socket(Duration::ZERO)];
    let worker = rig.worker(&link, vetoed.map(Rig::recipient)).await?;
    worker.has_settled(packets).await?;

    let api = worker.api_url()?;
    let timed = async |name: &str, path: &str| {
        let started = Instant::now();
        let response = reqwest::get(format!("{api}{path}")).await?;
        let body = response.error_for_status()?.bytes().await?;
        println!("  {name}: {:.0?}", started.elapsed());
        anyhow::Ok(serde_json::from_slice::<Value>(&body)?)
    };
    println!("{WITHHELD} withheld packets, each in a case of its own");
    let queue = timed("the queue, first after a start", "/v1/cases").await?;
    ensure!(
        queue.get("open_packets") == Some(&WITHHELD.into()),
        "{queue}"
    );
    timed("the queue", "/v1/cases?sort=value").await?;
    let case = queue.pointer("/cases/0/id").and_then(Value::as_str);
    let case = case.context("the queue is empty")?;
    timed("one case", &format!("/v1/cases/{case}")).await?;
    timed("its report", &format!("/v1/reports/blocked?case={case}")).await?;
    let now = humantime::format_rfc3339(SystemTime::now()).to_string();
    timed(
        "the annual report",
        &format!("/v1/reports/annual?on={now:.10}"),
    )
    .await?;
    timed("the activity report", "/v1/reports/activity?since=7d").await?;
    Ok(())
}
