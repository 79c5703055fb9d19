//! A document on its way to a temporary file, so that memory does not grow with it.

use std::{
    fs::File,
    io::{BufReader, Read, Seek, SeekFrom, Write},
    sync::LazyLock,
    time::{Duration, Instant},
};

use alloy::{hex, primitives::B256};
use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use sha2::{Digest, Sha256};

use crate::domain::{account::Account, text::Printable};

/// Eight times OFAC's largest file, and room for a hash list of ten million entries.
const MAX_BYTES: u64 = 1 << 30;
/// A download that is over by then needs no progress shown. In a log, this is also the time between lines.
const LONG: Duration = Duration::from_secs(2);
/// Longer than any address.
const TAIL_BYTES: u64 = 128;

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

pub enum Fetched<T> {
    New { content: T, etag: Option<String> },
    Unchanged,
}

pub struct Download {
    file: File,
    hash: Sha256,
    bar: ProgressBar,
    label: String,
    logged: Instant,
}

impl Download {
    pub fn start(label: String, length: Option<u64>) -> Result<Self, String> {
        within_limit(length.unwrap_or_default())?;
        let style =
            ProgressStyle::with_template("{bytes:>10} of {total_bytes:<10} {bar:20} {wide_msg}");
        let bar = ProgressBar::hidden()
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        let bar = BARS.add(
            bar.with_message(Printable(&label).to_string())
                .with_finish(ProgressFinish::AndClear),
        );
        length.into_iter().for_each(|length| bar.set_length(length));
        let file = tempfile::tempfile().map_err(unsaved)?;
        Ok(Self {
            file,
            hash: Sha256::new(),
            bar,
            label,
            logged: Instant::now(),
        })
    }

    pub fn push(&mut self, chunk: &[u8]) -> Result<(), String> {
        self.bar.inc(chunk.len() as u64);
        within_limit(self.bar.position())?;
        if self.bar.is_hidden() && self.logged.elapsed() >= LONG {
            let bytes = self.bar.position();
            let of = self.bar.length();
            tracing::info!(source = %Printable(&self.label), bytes, of, "downloading");
            self.logged = Instant::now();
        }
        self.hash.update(chunk);
        self.file.write_all(chunk).map_err(unsaved)
    }

    /// The document from its start, unless it is empty, cut short, or has another checksum.
    pub fn finish(mut self, sha256: Option<B256>) -> Result<BufReader<File>, String> {
        let found = self.hash.finalize();
        if sha256.is_some_and(|expected| expected[..] != found[..]) {
            return Err(format!(
                "its SHA-256 is {}, which is not the checksum given",
                hex::encode(found)
            ));
        }
        let length = self.bar.position();
        let mut tail = Vec::new();
        self.file
            .seek(SeekFrom::Start(length.saturating_sub(TAIL_BYTES)))
            .map_err(unsaved)?;
        self.file
            .read_to_end(&mut tail)
            .and_then(|_| self.file.rewind())
            .map_err(unsaved)?;
        if length <= TAIL_BYTES && tail.trim_ascii().is_empty() {
            return Err("the reply is empty".to_owned());
        }
        if tail.trim_ascii().to_ascii_lowercase().ends_with(b"</html>") {
            return Err("it is a web page, or ends in one".to_owned());
        }
        // Text has no closing mark. All that shows a cut is that it falls inside an address.
        let last = String::from_utf8_lossy(
            tail.rsplit(|byte| b" \t\r\n,;|\"".contains(byte))
                .next()
                .unwrap_or_default(),
        );
        if last.starts_with("0x")
            && last.bytes().all(|b| b.is_ascii_alphanumeric())
            && last.parse::<Account>().is_err()
        {
            return Err("it ends in the middle of an address".to_owned());
        }
        Ok(BufReader::new(self.file))
    }
}

fn within_limit(bytes: u64) -> Result<(), String> {
    if bytes > MAX_BYTES {
        Err("it is over 1 GiB, the limit for a download".to_owned())
    } else {
        Ok(())
    }
}

fn unsaved(cause: std::io::Error) -> String {
    format!("it cannot be saved to a temporary file: {cause}")
}
