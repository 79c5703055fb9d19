//! The HTTP client for LayerZero Scan, with its retries and limits.

use std::time::Duration;

use reqwest::{Client, Response, StatusCode, header::RETRY_AFTER};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::{ScanMessage, TxHash};
use crate::domain::text;

/// The base URL of Scan's API for mainnets.
pub const MAINNET: &str = "https://scan.layerzero-api.com/v1";
/// The base URL of Scan's API for testnets.
pub const TESTNET: &str = "https://scan-testnet.layerzero-api.com/v1";

/// The time limit of one request. It is short because somebody is waiting at a terminal.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// The pause before each retry, if Scan sends no `Retry-After`. Scan publishes no rate limit.
const RETRY_PAUSES: [Duration; 3] = [
    Duration::from_millis(500),
    Duration::from_secs(1),
    Duration::from_secs(2),
];
/// The longest `Retry-After` that is obeyed. If Scan asks for a longer wait, the request fails
/// instead.
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(10);
/// The largest reply that is read. A message takes about 5 kB, and no transaction sends thousands.
const MAX_REPLY_BYTES: usize = 16 << 20;

/// Why Scan gave no usable answer.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "LayerZero Scan does not answer: {0}; check the network and --scan-url, or give a saved receipt with --receipt"
    )]
    Unreachable(String),
    #[error("LayerZero Scan is limiting requests (HTTP 429); try again later")]
    Limited,
    #[error("LayerZero Scan answered {0}; try again later, or check --scan-url")]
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

/// The body of Scan's answer to a search for messages.
#[derive(Deserialize)]
struct Reply {
    data: Vec<Value>,
}

/// A client for one or more deployments of LayerZero Scan.
pub struct Scan {
    client: Client,
    bases: Vec<Url>,
}

impl Scan {
    /// Creates a client that asks the base URLs in order, until one knows the transaction.
    pub fn new(bases: Vec<Url>) -> Result<Self, Error> {
        let agent = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
        Ok(Self {
            client: Client::builder()
                .user_agent(agent)
                .timeout(REQUEST_TIMEOUT)
                .build()?,
            bases,
        })
    }

    /// Fetches the messages that a transaction sent or delivered. An empty result may mean that
    /// Scan has not indexed the transaction yet.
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

    /// Fetches one URL's messages, retrying after a rate limit or a server error. HTTP 404 gives no
    /// messages.
    async fn get(&self, url: Url) -> Result<Vec<Value>, Error> {
        let mut pauses = RETRY_PAUSES.into_iter();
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
            match pause {
                Some(pause) if pause <= MAX_RETRY_PAUSE => tokio::time::sleep(pause).await,
                _ => return Err(failure),
            }
        }
    }
}

/// Reads the messages in a response's body, up to `MAX_REPLY_BYTES`.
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
