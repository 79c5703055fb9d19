//! `cargo bench --bench pipeline [-- PART...]` drives the release binary on the devnet.
//! `docs/performance.md` says what each figure means. Memory and processor time are read from
//! Linux's `/proc`.
#![allow(
    clippy::arithmetic_side_effects,
    clippy::cast_possible_truncation,
    reason = "the numbers are our own"
)]

mod breadth;
mod desk;
mod drain;
mod exposure;
mod feed;
mod flood;
mod references;
mod relay;
mod rig;
mod steady;
mod wire;

use std::time::Duration;

use anyhow::{Result, ensure};

use self::{
    drain::{Drain, Drained},
    rig::{Link, Rig},
};

/// The parts of the benchmark that can be named on the command line. With none named, all of them
/// run.
const PARTS: [&str; 13] = [
    "drain", "blocks", "window", "scale", "latency", "gas", "idle", "flood", "exposure", "desk",
    "breadth", "wire", "features",
];
/// The number of packets that wait for the worker in a drain.
const BACKLOG: usize = 10_000;
/// The backlog of the `scale` part.
const LARGE_BACKLOG: usize = 100_000;
/// How often a drain and its floor are measured. The median run is reported.
const RUNS: usize = 3;
/// The policy that the `window` part adds to the worker's config.
const DAILY_CAP: &str = r#"
[[policies]]
template = "periodic_volume"
max = "1000000"
window = "1d"
action = "hold"
"#;

/// The policies of the `features` part: a cap on the sender, one on the pathway, and three hops of
/// exposure.
const EVERY_POLICY: &str = r#"
[[policies]]
name = "sender"
template = "periodic_volume"
max = "1000000"
window = "1d"
action = "hold"

[[policies]]
name = "pathway"
template = "periodic_volume"
per = "pathway"
max = "1000000"
window = "1d"
action = "hold"

[[policies]]
template = "exposure"
hops = 3
max = "1000"
window = "30d"
"#;

#[tokio::main]
async fn main() -> Result<()> {
    let asked: Vec<_> = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();
    ensure!(
        asked.iter().all(|part| PARTS.contains(&&**part)),
        "the parts are {}",
        PARTS.join(", ")
    );
    let wants = |part: &str| asked.is_empty() || asked.iter().any(|asked| asked == part);

    if wants("latency") {
        latency().await?;
    }
    if wants("gas") {
        for (name, has_second_dvn) in [("beside a second DVN", true), ("as the only DVN", false)] {
            let alone = steady::gas(1, has_second_dvn).await?;
            let in_batch = steady::gas(50, has_second_dvn).await?;
            println!("gas a packet, {name}: {alone} alone, {in_batch} in a batch of 50");
        }
    }
    if wants("idle") {
        for (blocks, confirmations) in [(1, 2), (4, 20), (4, 2)] {
            let (calls, busy) = steady::idle(blocks, confirmations).await?;
            println!("idle, blocks a poll {blocks}, confirmations {confirmations}");
            println!(
                "  a chain a poll: {calls:.2} calls, {:.1} ms of processor time",
                busy * 1e3
            );
        }
    }
    if wants("flood") {
        flood::run().await?;
    }
    if wants("exposure") {
        exposure::run().await?;
    }
    if wants("desk") {
        desk::run().await?;
    }
    if wants("breadth") {
        breadth::run().await?;
    }
    if wants("wire") {
        wire::run(2).await?;
        wire::run(breadth::CHAINS).await?;
    }
    if wants("features") {
        every_feature().await?;
    }
    if wants("blocks") {
        paced().await?;
    }
    if ["drain", "window", "scale"].into_iter().any(wants) {
        let mut rig = Rig::start().await?;
        rig.send(BACKLOG).await?;
        let (floor, clean) = instant(&rig, RUNS).await?;
        if wants("drain") {
            variations(&rig, floor, &clean).await?;
        }
        if wants("window") {
            rig.policies = DAILY_CAP;
            let seconds = median_drain(&rig, Drain::default()).await?.seconds;
            println!(
                "  with a daily cap on its one sender: {seconds:.2} s, {:.2} times as long",
                seconds / clean.seconds
            );
            rig.policies = "";
        }
        if wants("scale") {
            rig.send(LARGE_BACKLOG - BACKLOG).await?;
            let (_, large) = instant(&rig, 1).await?;
            let each = |of: fn(&Drained) -> f64| {
                (of(&large) / LARGE_BACKLOG as f64) / (of(&clean) / BACKLOG as f64)
            };
            let time = each(|run| run.seconds);
            let busy = each(|run| run.usage.busy_seconds);
            println!(
                "  a packet takes {time:.2} times as long, and {busy:.2} times the worker's processor time"
            );
        }
    }
    Ok(())
}

/// Prints the worker's latency with one provider, with a quorum, and with a quorum that has a slow
/// provider.
async fn latency() -> Result<()> {
    let fast = Link::Socket(Duration::ZERO);
    let slow = Link::Socket(Duration::from_millis(500));
    for (name, links) in [
        ("one provider", &[fast][..]),
        ("two of three", &[fast, fast, fast]),
        ("two of three, one 500 ms slow", &[fast, fast, slow]),
    ] {
        let [median, high] = steady::latency(links).await?;
        println!("latency, {name}: median {median:.1?}, 99th percentile {high:.1?}");
    }
    Ok(())
}

/// Measures and prints the floor and the worker's drain, with instant mining. Returns the floor's
/// seconds, and the drain. The two take turns, so that a busy machine slows both.
async fn instant(rig: &Rig, runs: usize) -> Result<(f64, Drained)> {
    let mut floors = Vec::new();
    let mut drains = Vec::new();
    for _ in 0..runs {
        floors.push(references::floor(rig).await?);
        drains.push(Drain::default().run(rig).await?);
    }
    let [serving, mining] = median_by(floors, |[a, b]| a + b)?;
    let drained = median_by(drains, |run| run.seconds)?;
    let floor = serving + mining;
    let count = rig.backlog.len();
    let usage = drained.usage;
    println!("{count} packets, instant mining");
    println!("  floor: {floor:.2} s, of which {serving:.2} s serving and {mining:.2} s mining");
    let whole = drained.seconds / floor;
    let half = drained.seconds / serving.max(mining);
    println!(
        "  worker: {:.2} s, {whole:.2} times the floor, {half:.2} times its longer part",
        drained.seconds
    );
    println!(
        "  {:.1} MiB at the peak; a packet takes {:.0} µs of processor time and {} bytes of database",
        usage.peak_mib,
        usage.busy_seconds * 1e6 / count as f64,
        usage.database_bytes / count as u64
    );
    Ok((floor, drained))
}

/// Prints the serial baseline, and the drain over HTTP, with a distant provider, with vetoes and
/// with a quorum.
async fn variations(rig: &Rig, floor: f64, clean: &Drained) -> Result<()> {
    let baseline = references::serial(rig, false).await?;
    let rate = BACKLOG as f64 / clean.seconds;
    println!(
        "  baseline: {:.0} packets a second at {} gas each; the worker is {:.1} times as fast",
        baseline.rate,
        baseline.gas,
        rate / baseline.rate
    );
    let over = |link| Drain {
        link,
        ..Drain::default()
    };
    let polled = Link::Http(Duration::ZERO);
    let distant = Link::Socket(Duration::from_millis(50));
    let Drained { seconds, calls, .. } = median_drain(rig, over(polled)).await?;
    println!(
        "  over HTTP: {seconds:.2} s, {:.2} times the floor",
        seconds / floor
    );
    println!("  calls a packet: {calls:.3?}, to the source and the destination");
    for (name, drain) in [
        ("50 ms a call", over(distant)),
        (
            "5% vetoed",
            Drain {
                vetoes: true,
                ..Drain::default()
            },
        ),
        (
            "two of three",
            Drain {
                providers: 3,
                ..Drain::default()
            },
        ),
    ] {
        let seconds = median_drain(rig, drain).await?.seconds;
        println!(
            "  {name}: {seconds:.2} s, {:.2} times the plain drain",
            seconds / clean.seconds
        );
    }
    Ok(())
}

/// Measures and prints the drain with a quorum alone, and then with a second DVN, caps and exposure
/// too.
async fn every_feature() -> Result<()> {
    let mut rig = Rig::start().await?;
    rig.send(BACKLOG).await?;
    let drain = Drain {
        providers: 3,
        ..Drain::default()
    };
    let alone = median_drain(&rig, drain).await?;
    rig.require_second_dvn().await?;
    rig.attest_as_second_dvn().await?;
    rig.policies = EVERY_POLICY;
    let all = median_drain(&rig, drain).await?;
    println!("{BACKLOG} packets, with a quorum of two of three providers");
    for (name, run) in [
        ("alone", &alone),
        ("with a second DVN, caps and exposure", &all),
    ] {
        println!(
            "  {name}: {:.2} s, {:.2} times the first; {:.2} s of the worker's processor time, {:.1} MiB",
            run.seconds,
            run.seconds / alone.seconds,
            run.usage.busy_seconds,
            run.usage.peak_mib
        );
    }
    Ok(())
}

/// Measures and prints the drain with a block a second. This uses chains of its own, because once
/// anvil has mined by the clock, it keeps far more states than it was told to.
async fn paced() -> Result<()> {
    let mut rig = Rig::start().await?;
    rig.send(BACKLOG).await?;
    let baseline = references::serial(&rig, true).await?.rate;
    println!("{BACKLOG} packets, 1-second blocks; the baseline does {baseline:.2} a second");
    for delay in [0, 50] {
        let link = Link::Socket(Duration::from_millis(delay));
        let Drained { seconds, fill, .. } = median_drain(
            &rig,
            Drain {
                link,
                paced: true,
                ..Drain::default()
            },
        )
        .await?;
        let ratio = BACKLOG as f64 / seconds / baseline;
        println!(
            "  {delay} ms a call: {seconds:.1} s, {:.1}% of the gas, {ratio:.0} times the baseline",
            fill * 100.0
        );
    }
    Ok(())
}

/// Runs a drain `RUNS` times and returns the median run: by its time, or by its share of the gas
/// where the blocks set the time.
async fn median_drain(rig: &Rig, drain: Drain) -> Result<Drained> {
    let mut runs = Vec::new();
    for _ in 0..RUNS {
        runs.push(drain.run(rig).await?);
    }
    median_by(runs, |run| if drain.paced { run.fill } else { run.seconds })
}

/// The median of several runs, by the given measure.
fn median_by<T>(mut runs: Vec<T>, by: impl Fn(&T) -> f64) -> Result<T> {
    ensure!(!runs.is_empty(), "nothing was measured");
    runs.sort_by(|a, b| by(a).total_cmp(&by(b)));
    Ok(runs.swap_remove(runs.len() / 2))
}
