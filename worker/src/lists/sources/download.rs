//! Downloads a document into a temporary file, so that memory use does not grow with its size.

use std::{
    fs::File,
    io::{BufReader, Read, Seek, SeekFrom, Write},
    time::{Duration, Instant},
};

use alloy::{hex, primitives::B256};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use sha2::{Digest, Sha256};

use crate::{
    domain::{account::Account, text::Printable},
    telemetry::PROGRESS_BARS,
};

/// The largest download: eight times OFAC's largest file, and room for a hash list of ten million
/// entries.
const MAX_BYTES: u64 = 1 << 30;
/// The time between log lines about a download's progress, when no progress bar is shown. A
/// download that ends sooner logs nothing.
const LOG_INTERVAL: Duration = Duration::from_secs(2);
/// How much of a document's end is examined for signs of truncation. This is longer than any
/// address.
const TAIL_BYTES: u64 = 128;

/// The result of a conditional request.
pub enum Fetched<T> {
    New {
        content: T,
        etag: Option<String>,
    },
    /// The document still has the ETag that was sent with the request.
    Unchanged,
}

/// A download in progress.
pub struct Download {
    file: File,
    hash: Sha256,
    bar: ProgressBar,
    label: String,
    /// When the download began or its progress was last logged.
    logged: Instant,
}

impl Download {
    /// Starts a download. `label` is its printable source, and `length` is the size that the server
    /// has declared.
    pub fn start(label: String, length: Option<u64>) -> Result<Self, String> {
        within_limit(length.unwrap_or_default())?;
        let style =
            ProgressStyle::with_template("{bytes:>10} of {total_bytes:<10} {bar:20} {wide_msg}");
        let bar = ProgressBar::hidden()
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        let bar = PROGRESS_BARS.add(
            bar.with_message(Printable(&label).to_string())
                .with_finish(ProgressFinish::AndClear),
        );
        length.into_iter().for_each(|length| bar.set_length(length));
        let file = tempfile::tempfile().map_err(save_error)?;
        Ok(Self {
            file,
            hash: Sha256::new(),
            bar,
            label,
            logged: Instant::now(),
        })
    }

    /// Appends a chunk, and fails if the download has outgrown `MAX_BYTES`.
    pub fn push(&mut self, chunk: &[u8]) -> Result<(), String> {
        self.bar.inc(chunk.len() as u64);
        within_limit(self.bar.position())?;
        if self.bar.is_hidden() && self.logged.elapsed() >= LOG_INTERVAL {
            let bytes = self.bar.position();
            let of = self.bar.length();
            tracing::info!(source = %Printable(&self.label), bytes, of, "downloading");
            self.logged = Instant::now();
        }
        self.hash.update(chunk);
        self.file.write_all(chunk).map_err(save_error)
    }

    /// Returns the document, rewound to its start. Fails if it is empty, is a web page, is visibly
    /// truncated, or does not match `sha256`.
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
            .map_err(save_error)?;
        self.file
            .read_to_end(&mut tail)
            .and_then(|_| self.file.rewind())
            .map_err(save_error)?;
        if length <= TAIL_BYTES && tail.trim_ascii().is_empty() {
            return Err("the reply is empty".to_owned());
        }
        if tail.trim_ascii().to_ascii_lowercase().ends_with(b"</html>") {
            return Err("it is a web page, or ends in one".to_owned());
        }
        // Plain text has no closing mark, so truncation shows only when it falls inside an address.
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
        Err("it is over 1 GiB, the limit for a download; split it into several lists".to_owned())
    } else {
        Ok(())
    }
}

fn save_error(cause: std::io::Error) -> String {
    format!("it cannot be saved to a temporary file: {cause}")
}
