//! LayerZero Scan. It has listed forged packets, so what it says is only ever shown.

mod message;

use std::{str::FromStr, time::Duration};

use alloy::primitives::B256;
use reqwest::{Client, Response, StatusCode, header::RETRY_AFTER};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

pub use self::message::ScanMessage;
use crate::domain::text;

pub const MAINNET: &str = "https://scan.layerzero-api.com/v1";
pub const TESTNET: &str = "https://scan-testnet.layerzero-api.com/v1";

/// Somebody is waiting at a terminal.
const DEADLINE: Duration = Duration::from_secs(20);
/// Before each new try, where Scan names no time. It publishes no rate limit.
const PAUSES: [Duration; 3] = [
    Duration::from_millis(500),
    Duration::from_secs(1),
    Duration::from_secs(2),
];
/// Asked to wait longer than this, we say so instead.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// A message takes about 5 kB, and no transaction sends thousands.
const MAX_REPLY_BYTES: usize = 16 << 20;

/// A transaction's hash on any chain, written as Scan knows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TxHash(String);

#[derive(Debug, thiserror::Error)]
#[error("a transaction hash is 64 hex digits, or base58 of 32 or 64 bytes")]
pub struct NotAHash;

impl FromStr for TxHash {
    type Err = NotAHash;

    fn from_str(text: &str) -> Result<Self, NotAHash> {
        let text = text::trim(text);
        let lower = text.to_ascii_lowercase();
        if lower.parse::<B256>().is_ok() {
            return Ok(Self(lower));
        }
        let length = bs58::decode(text).onto(&mut [0; 64]);
        matches!(length, Ok(32 | 64))
            .then(|| Self(text.to_owned()))
            .ok_or(NotAHash)
    }
}

impl TxHash {
    pub fn evm(&self) -> Option<B256> {
        self.0.parse().ok()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Scan writes some chains' hashes with `0x` and others' without, and users copy either.
    fn spellings(&self) -> Vec<String> {
        let other = self
            .0
            .strip_prefix("0x")
            .map_or_else(|| format!("0x{}", self.0), str::to_owned);
        [self.0.clone()]
            .into_iter()
            .chain(self.evm().map(|_| other))
            .collect()
    }
}

impl From<B256> for TxHash {
    fn from(hash: B256) -> Self {
        Self(hash.to_string())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("LayerZero Scan does not answer: {0}")]
    Unreachable(String),
    #[error("LayerZero Scan is limiting requests (HTTP 429); try again later")]
    Limited,
    #[error("LayerZero Scan answered {0}")]
    Status(StatusCode),
    #[error(
        "LayerZero Scan's reply cannot be read ({0}); check the base URL, which usually ends in /v1"
    )]
    Garbled(String),
}

impl From<reqwest::Error> for Error {
    fn from(error: reqwest::Error) -> Self {
        Self::Unreachable(text::root_cause(&error.without_url()))
    }
}

#[derive(Deserialize)]
struct Reply {
    data: Vec<Value>,
}

pub struct Scan {
    client: Client,
    bases: Vec<Url>,
}

impl Scan {
    /// The bases are asked in order, until one knows the transaction.
    pub fn new(bases: Vec<Url>) -> Result<Self, Error> {
        let agent = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
        Ok(Self {
            client: Client::builder()
                .user_agent(agent)
                .timeout(DEADLINE)
                .build()?,
            bases,
        })
    }

    /// Those that the transaction sent or delivered. None may mean that it is not indexed yet.
    pub async fn messages(&self, hash: &TxHash) -> Result<Vec<ScanMessage>, Error> {
        for spelling in hash.spellings() {
            for mut url in self.bases.iter().cloned() {
                if let Ok(mut path) = url.path_segments_mut() {
                    path.pop_if_empty().extend(["messages", "tx", &spelling]);
                }
                let found = self.get(url).await?;
                if !found.is_empty() {
                    return Ok(found.into_iter().map(ScanMessage).collect());
                }
            }
        }
        Ok(Vec::new())
    }

    async fn get(&self, url: Url) -> Result<Vec<Value>, Error> {
        let mut pauses = PAUSES.into_iter();
        loop {
            let response = self.client.get(url.clone()).send().await?;
            let failure = match response.status() {
                StatusCode::OK => return read(response).await,
                StatusCode::NOT_FOUND => return Ok(Vec::new()),
                StatusCode::TOO_MANY_REQUESTS => Error::Limited,
                status if status.is_server_error() => Error::Status(status),
                status => return Err(Error::Status(status)),
            };
            let asked = response
                .headers()
                .get(RETRY_AFTER)
                .and_then(|seconds| seconds.to_str().ok()?.parse().ok());
            let pause = pauses
                .next()
                .map(|ours| asked.map_or(ours, Duration::from_secs));
            tokio::time::sleep(
                pause
                    .filter(|pause| *pause <= LONGEST_PAUSE)
                    .ok_or(failure)?,
            )
            .await;
        }
    }
}

async fn read(mut response: Response) -> Result<Vec<Value>, Error> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_REPLY_BYTES {
            return Err(Error::Garbled("it is over 16 MiB".to_owned()));
        }
    }
    serde_json::from_slice(&body)
        .map(|reply: Reply| reply.data)
        .map_err(|cause| Error::Garbled(cause.to_string()))
}
