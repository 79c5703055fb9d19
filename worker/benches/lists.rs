//! Measures the time and memory that loading a list takes, and the speed of `assess`. Run it as
//! `cargo bench --bench lists -- SDN_ADVANCED.XML`, with the file unpacked. Memory is read from
//! Linux's `/proc`.
#![allow(clippy::arithmetic_side_effects, reason = "the numbers are our own")]

use std::{
    env,
    fs::{self, File},
    hint::black_box,
    io::{BufReader, BufWriter, Write},
    path::Path,
    process::{Command, Stdio},
    time::Instant,
};

use alloy::primitives::{Address, keccak256};
use anyhow::{Context, Result, bail, ensure};
use compliance_dvn::lists::{
    entries::EntriesBuilder,
    formats::{
        nitro,
        nitro::{Layout, Scheme},
    },
};
use quick_xml::{Reader, events::Event};
use uuid::Uuid;

/// The number of entries in the hashed list.
const HASHES: u32 = 10_000_000;
/// The number of addresses that `assess` is given.
const ASSESSED: u32 = 1_000_000;
/// How often each timing is taken. The fastest run is reported, as the one least disturbed by other
/// work.
const RUNS: usize = 5;
/// The flag that makes this program load one list and print its peak memory. In a process of its
/// own, nothing else has raised that peak.
const PEAK_FLAG: &str = "--peak-of";

fn main() -> Result<()> {
    let arguments: Vec<_> = env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();
    match arguments.as_slice() {
        [flag, list] if flag == PEAK_FLAG => print_peak(list.as_ref()),
        [ofac] => report(ofac.as_ref()),
        _ => bail!("give the absolute path of an unpacked SDN_ADVANCED.XML"),
    }
}

fn report(ofac: &Path) -> Result<()> {
    let bare = seconds(|| bare_pass(ofac))?;
    let loaded = seconds(|| load(ofac))?;
    println!(
        "OFAC: {loaded:.3} s, {:.2} times a bare pass of {bare:.3} s",
        loaded / bare
    );
    println!(
        "OFAC: {:.1} MiB at the peak",
        peak_bytes(ofac)? / f64::from(1 << 20)
    );

    let folder = tempfile::tempdir()?;
    let hashed = folder.path().join("hashes.json");
    nitro::write(
        addresses(HASHES),
        Uuid::nil(),
        Scheme::String,
        Layout::Hashes,
        BufWriter::new(File::create(&hashed)?),
    )?;
    let start = Instant::now();
    let each = peak_bytes(&hashed)? / f64::from(HASHES);
    println!(
        "{HASHES} hashes: {each:.1} bytes an entry at the peak, loaded in {:.1?}",
        start.elapsed()
    );

    let assessed = folder.path().join("addresses.txt");
    let mut file = BufWriter::new(File::create(&assessed)?);
    addresses(ASSESSED).try_for_each(|address| writeln!(file, "{address}"))?;
    file.flush()?;
    for options in [&[][..], &["--json"]] {
        let mut assess = Command::new(env!("CARGO_BIN_EXE_compliance-dvn"));
        assess
            .current_dir(&folder)
            .args(["assess", "--file"])
            .arg(&assessed)
            .arg("--list")
            .arg(ofac)
            .args(options);
        let taken = seconds(|| {
            ensure!(
                assess.stdout(Stdio::null()).status()?.success(),
                "assess failed"
            );
            Ok(())
        })?;
        println!(
            "assess --file {options:?}: {ASSESSED} addresses in {taken:.2} s, with loading OFAC's file"
        );
    }
    Ok(())
}

fn addresses(count: u32) -> impl Iterator<Item = Address> {
    (0..count).map(|number| Address::from_word(keccak256(number.to_be_bytes())))
}

/// The seconds that the fastest of `RUNS` runs of `work` takes.
fn seconds(mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    (0..RUNS).try_fold(f64::INFINITY, |best, _| {
        let start = Instant::now();
        work().map(|()| best.min(start.elapsed().as_secs_f64()))
    })
}

/// Parses the XML and does nothing with it, as the reference for the time to load it.
fn bare_pass(path: &Path) -> Result<()> {
    let mut reader = Reader::from_file(path)?;
    let mut buffer = Vec::new();
    while !matches!(black_box(reader.read_event_into(&mut buffer)?), Event::Eof) {
        buffer.clear();
    }
    Ok(())
}

fn load(path: &Path) -> Result<()> {
    let mut entries = EntriesBuilder::default();
    entries.read_file(BufReader::new(File::open(path)?), None, &Default::default())?;
    ensure!(
        !entries.finish().is_empty(),
        "{} lists nobody",
        path.display()
    );
    Ok(())
}

/// Loads a list, and prints this process's peak resident memory in KiB.
fn print_peak(list: &Path) -> Result<()> {
    load(list)?;
    let status = fs::read_to_string("/proc/self/status")?;
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    println!("{}", peak.context("the system reports no peak memory")?);
    Ok(())
}

/// The peak memory, in bytes, of a child process that loads one list.
fn peak_bytes(list: &Path) -> Result<f64> {
    let output = Command::new(env::current_exe()?)
        .arg(PEAK_FLAG)
        .arg(list)
        .stderr(Stdio::inherit())
        .output()?;
    Ok(String::from_utf8(output.stdout)?.trim().parse::<f64>()? * 1024.0)
}
