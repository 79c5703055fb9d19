//! Tests the web console in Chromium, against the worker that `demo --keep` leaves running. The
//! steps are in `console.mjs`.

use std::{
    fs::{self, File},
    process::Command,
    time::Duration,
};

use compliance_dvn::devnet::{POLL, Process};
use rustix::process::Signal;

use crate::outcome::BINARY;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/extended/console.mjs");
/// How long the test waits for the demo, whose first run has to install anvil.
const PATIENCE: Duration = Duration::from_secs(300);

#[tokio::test]
async fn an_officer_reads_every_page_and_releases_a_transfer() {
    let output = tempfile::NamedTempFile::new().unwrap();
    let mut command = Command::new(BINARY);
    command
        .args(["demo", "--keep", "--json"])
        .stdout(File::create(&output).unwrap());
    let mut demo = Process::spawn(&mut command).unwrap();
    let kept = async {
        loop {
            let printed = fs::read_to_string(&output).unwrap();
            if let Some(line) = printed
                .lines()
                .find(|line| line.contains("\"console\"") && line.ends_with('}'))
            {
                break line.to_owned();
            }
            assert_eq!(demo.exited().unwrap(), None, "{printed}");
            tokio::time::sleep(POLL).await;
        }
    };
    let kept = tokio::time::timeout(PATIENCE, kept).await.unwrap();

    let mut browser = Process::spawn(Command::new("node").args([SCRIPT, BINARY, &kept])).unwrap();
    assert!(
        browser.wait().await.unwrap().success(),
        "console.mjs failed, as it says above"
    );
    demo.signal(Signal::INT).unwrap();
    assert!(demo.wait().await.unwrap().success());
}
