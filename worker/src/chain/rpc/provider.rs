//! The JSON-RPC client for one provider: deadlines, size limits, and backing off when throttled.
//!
//! A rate limiter such as `governor` does not fit here, since it enforces a quota that is known in
//! advance. A provider's quota is not known, so this client limits only the requests in flight, and
//! pauses them all when the provider says that it is throttling.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use alloy::{
    primitives::{Address, Bytes},
    sol_types::SolCall,
};
use reqwest::{StatusCode, header::RETRY_AFTER};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json, value::RawValue};
use tokio::{
    sync::{Semaphore, watch},
    time::{Instant, sleep_until, timeout},
};
use url::Url;

use super::{
    Cause, Error,
    secrets::Secrets,
    socket::{Announcement, Socket},
};
use crate::domain::{retry_after, text};

/// The time limit of one request, with its retries. It is long enough for a wide `eth_getLogs`, and
/// short enough that a hung node is noticed.
const DEADLINE: Duration = Duration::from_secs(20);
/// The largest reply that is read, which is several times the receipts of the fullest real block.
pub(super) const MAX_REPLY_BYTES: usize = 64 << 20;
/// The most requests that one provider has at once, and so the most sockets that a hung node can
/// tie up.
const MAX_IN_FLIGHT: usize = 64;
/// The first pause after being throttled. The pause doubles with each retry, until the request's
/// deadline.
const FIRST_PAUSE: Duration = Duration::from_millis(200);
/// The longest pause after being throttled, whatever the provider's `Retry-After` header asks for.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// A JSON-RPC client for one URL. Clones share their connections, their limit on requests and their
/// back-off.
#[derive(Clone)]
pub struct Provider(Arc<Inner>);

/// The state that the clones of a [`Provider`] share.
struct Inner {
    label: String,
    url: Url,
    secrets: Secrets,
    transport: Transport,
    /// One permit for each request that may be in flight.
    permits: Semaphore,
    /// The time before which no request is sent, because the provider has throttled us.
    paused_until: watch::Sender<Instant>,
    /// The number of requests that have failed to reach a working node.
    outages: AtomicU64,
}

/// How requests reach the provider, as the URL's scheme decides.
enum Transport {
    Http(reqwest::Client),
    Socket(Socket),
}

/// A JSON-RPC response, with its result not yet parsed.
#[derive(Deserialize)]
struct Reply<'a> {
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    error: Option<RpcErrorObject>,
}

/// A JSON-RPC error object.
#[derive(Deserialize)]
struct RpcErrorObject {
    code: i64,
    message: String,
    #[serde(default)]
    data: Value,
}

impl RpcErrorObject {
    /// Whether the error says that we are being rate limited. Infura's code -32005 is not used for
    /// this, since it also means that a range has too many logs.
    fn is_throttling(&self) -> bool {
        const WORDINGS: [&str; 5] = [
            "rate limit",
            "rate exceeded",
            "too many requests",
            "per second",
            "/second",
        ];
        self.code == 429 || self.says_any(&WORDINGS)
    }

    /// Whether the error says that the node has not reached the block or transaction yet.
    fn is_lag(&self) -> bool {
        const WORDINGS: [&str; 7] = [
            // geth and its forks
            "header not found",
            "unknown block",
            "beyond current head",
            "indexing is in progress",
            // Erigon, Besu and reth
            "block not found",
            // anvil
            "blockoutofrange",
            // Hardhat
            "latest block number is",
        ];
        self.says_any(&WORDINGS)
    }

    /// Whether the node's own message has any of these lower-case wordings. A revert never does,
    /// since a contract can revert with any words.
    fn says_any(&self, wordings: &[&str]) -> bool {
        let message = self.message.to_lowercase();
        !super::error::is_contract_failure(self.code, &message)
            && wordings.iter().any(|words| message.contains(words))
    }
}

impl Provider {
    /// Creates a provider without connecting. `label` stands for the URL in errors, logs and
    /// metrics.
    pub fn new(label: impl Into<String>, url: Url) -> Result<Self, Error> {
        let label = label.into();
        let transport = match url.scheme() {
            "ws" | "wss" => Transport::Socket(Socket::new()),
            _ => {
                // With a referer, a redirect would show the URL to the next host.
                let client = reqwest::Client::builder().referer(false).build();
                let client = client.map_err(|cause| Error {
                    provider: label.clone(),
                    method: "connect",
                    cause: Cause::Unreachable(text::root_cause(&cause)),
                })?;
                Transport::Http(client)
            }
        };
        let permits = Semaphore::new(MAX_IN_FLIGHT);
        let paused_until = watch::Sender::new(Instant::now());
        Ok(Self(Arc::new(Inner {
            label,
            secrets: Secrets::of(&url),
            url,
            transport,
            permits,
            paused_until,
            outages: AtomicU64::new(0),
        })))
    }

    pub fn label(&self) -> &str {
        &self.0.label
    }

    /// Whether the provider is reached over a WebSocket, and so can announce new blocks.
    pub fn is_socket(&self) -> bool {
        matches!(self.0.transport, Transport::Socket(_))
    }

    /// A number that changes whenever another node may have come to answer at the URL: with each new
    /// WebSocket, or over HTTP after each outage.
    pub fn connection(&self) -> u64 {
        match &self.0.transport {
            Transport::Socket(socket) => socket.connections.load(Relaxed),
            Transport::Http(_) => self.0.outages.load(Relaxed),
        }
    }

    /// Subscribes to the blocks that the node announces over its WebSocket. Returns `None` for an
    /// HTTP provider.
    pub fn heads(&self) -> Option<watch::Receiver<Option<Announcement>>> {
        if let Transport::Socket(socket) = &self.0.transport {
            Some(socket.heads.subscribe())
        } else {
            None
        }
    }

    /// Sends a request and parses its result. A throttled request is retried until its deadline,
    /// and every other request to this provider waits meanwhile.
    pub async fn request<R: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
    ) -> Result<R, Error> {
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let paused_until = || *self.0.paused_until.borrow();
        let ask = async {
            let _permit = self.0.permits.acquire().await;
            let mut pause = FIRST_PAUSE;
            loop {
                while paused_until() > Instant::now() {
                    sleep_until(paused_until()).await;
                }
                match self
                    .exchange(&request)
                    .await
                    .and_then(|body| self.parse_reply(&body))
                {
                    Err(Cause::Throttled(asked)) => {
                        let wait = asked.unwrap_or(pause).clamp(FIRST_PAUSE, LONGEST_PAUSE);
                        let until = Instant::now().checked_add(wait);
                        self.0
                            .paused_until
                            .send_modify(|paused| *paused = until.unwrap_or(*paused).max(*paused));
                        pause = pause.saturating_mul(2);
                    }
                    outcome => return outcome,
                }
            }
        };
        let on_timeout = |_| {
            if paused_until() > Instant::now() {
                return Err(Cause::Throttled(None));
            }
            if let Transport::Socket(socket) = &self.0.transport {
                socket.disconnect();
            }
            Err(Cause::Unreachable("it timed out".to_owned()))
        };
        let outcome = timeout(DEADLINE, ask).await.unwrap_or_else(on_timeout);
        outcome
            .map_err(|cause| self.error(method, cause))
            .inspect_err(|failure| {
                if matches!(failure.cause, Cause::Unreachable(_) | Cause::Status(500..)) {
                    self.0.outages.fetch_add(1, Relaxed);
                }
                // A node that refuses a call, or lacks a block, is working, so that is not counted
                // as a failure.
                if !matches!(failure.cause, Cause::Refused { .. } | Cause::Behind) {
                    crate::telemetry::request_failed(&failure.provider);
                }
            })
    }

    /// Calls a view function at a block, given by number or by tag.
    pub async fn call<C: SolCall>(
        &self,
        to: Address,
        call: &C,
        block: Value,
    ) -> Result<C::Return, Error> {
        let params = json!([{"to": to, "data": Bytes::from(call.abi_encode())}, block]);
        let output: Bytes = self.request("eth_call", params).await?;
        C::abi_decode_returns(&output)
            .map_err(|_| self.error("eth_call", Cause::Garbled(undecodable_output::<C>(to))))
    }

    pub(in crate::chain) fn error(&self, method: &'static str, cause: Cause) -> Error {
        Error {
            provider: self.0.label.clone(),
            method,
            cause,
        }
    }

    /// Sends a request once, and returns the body of the reply.
    async fn exchange(&self, request: &Value) -> Result<Vec<u8>, Cause> {
        match &self.0.transport {
            Transport::Http(client) => self.post(client, request).await,
            Transport::Socket(socket) => socket
                .ask(&self.0.url, request.clone())
                .await
                .map_err(|cause| self.unreachable(&*cause)),
        }
    }

    fn unreachable(&self, cause: &dyn std::error::Error) -> Cause {
        Cause::Unreachable(self.0.secrets.scrub(&text::root_cause(cause)))
    }

    async fn post(&self, client: &reqwest::Client, request: &Value) -> Result<Vec<u8>, Cause> {
        let unreachable = |cause: reqwest::Error| self.unreachable(&cause.without_url());
        let mut response = client
            .post(self.0.url.clone())
            .json(request)
            .send()
            .await
            .map_err(unreachable)?;
        if response.status() == StatusCode::TOO_MANY_REQUESTS {
            let pause = response
                .headers()
                .get(RETRY_AFTER)
                .and_then(|value| retry_after::parse(value.to_str().ok()?, SystemTime::now()));
            return Err(Cause::Throttled(pause));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_REPLY_BYTES {
                return Err(Cause::Garbled("it is over 64 MiB".to_owned()));
            }
        }
        // Some providers send a JSON-RPC error under a 4xx status, and that says more than the
        // status.
        let explains =
            || serde_json::from_slice::<Reply<'_>>(&body).is_ok_and(|reply| reply.error.is_some());
        if response.status().is_success() || explains() {
            Ok(body)
        } else {
            Err(Cause::Status(response.status().into()))
        }
    }

    /// Parses the body of a reply, and removes the URL's secrets from any error in it.
    fn parse_reply<R: DeserializeOwned>(&self, body: &[u8]) -> Result<R, Cause> {
        let garbled =
            |cause: serde_json::Error| Cause::Garbled(self.0.secrets.scrub(&cause.to_string()));
        let reply: Reply<'_> = serde_json::from_slice(body).map_err(garbled)?;
        match reply.error {
            Some(refusal) if refusal.is_throttling() => Err(Cause::Throttled(None)),
            Some(refusal) if refusal.is_lag() => Err(Cause::Behind),
            Some(RpcErrorObject {
                code,
                message,
                data,
            }) => Err(Cause::Refused {
                code,
                message: self.0.secrets.scrub(&message),
                data: serde_json::from_value(data).ok(),
            }),
            None => {
                serde_json::from_str(reply.result.map_or("null", RawValue::get)).map_err(garbled)
            }
        }
    }
}

/// Words the error for a contract whose output does not decode as the result of the call `C`.
pub(in crate::chain) fn undecodable_output<C: SolCall>(contract: Address) -> String {
    format!(
        "{contract:#x} does not answer {}; check the address",
        C::SIGNATURE
    )
}
