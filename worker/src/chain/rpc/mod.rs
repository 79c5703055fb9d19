//! JSON-RPC to one node. Its URL may hold a key, so nothing that leaves this module contains it.

mod secrets;
mod socket;

use std::{sync::Arc, time::Duration};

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

use self::{secrets::Secrets, socket::Socket};
use super::responses::Block;
use crate::domain::text;

/// Long enough for a wide `eth_getLogs`, and short enough that a hung node is noticed.
const DEADLINE: Duration = Duration::from_secs(20);
/// Several times the receipts of the fullest real block.
const MAX_REPLY_BYTES: usize = 64 << 20;
/// Requests at once, and so the sockets that a hung node can tie up.
const MOST_IN_FLIGHT: usize = 64;
/// The first pause after being throttled. It doubles until the request's deadline.
const FIRST_PAUSE: Duration = Duration::from_millis(200);
/// No provider's Retry-After keeps us from asking for longer than this.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Clones share their connections and their pace.
#[derive(Clone)]
pub struct Provider(Arc<Inner>);

struct Inner {
    label: String,
    url: Url,
    secrets: Secrets,
    transport: Transport,
    turns: Semaphore,
    quiet_until: watch::Sender<Instant>,
}

enum Transport {
    Http(reqwest::Client),
    Socket(Socket),
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{provider}: {method}: {cause}")]
pub struct Error {
    pub provider: String,
    pub method: &'static str,
    pub cause: Cause,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Cause {
    #[error("no answer: {0}")]
    Unreachable(String),
    #[error("HTTP status {0}")]
    Status(u16),
    #[error("it is limiting our rate")]
    Throttled(Option<Duration>),
    /// The node is working, and said no.
    #[error("{message} (code {code})")]
    Refused {
        code: i64,
        message: String,
        data: Option<Bytes>,
    },
    #[error("it does not have that block or transaction")]
    Behind,
    #[error("it serves chain id {0}")]
    WrongChain(u64),
    #[error("the answer cannot be read: {0}")]
    Garbled(String),
}

#[derive(Deserialize)]
struct Reply<'a> {
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    error: Option<Refusal>,
}

#[derive(Deserialize)]
struct Refusal {
    code: i64,
    message: String,
    #[serde(default)]
    data: Value,
}

impl Refusal {
    /// Not by Infura's -32005, which also means that a range has too many logs.
    fn is_throttling(&self) -> bool {
        const WORDINGS: [&str; 5] = [
            "rate limit",
            "rate exceeded",
            "too many requests",
            "per second",
            "/second",
        ];
        // A contract can revert with any words.
        let message = self.message.to_lowercase();
        self.code == 429
            || (self.code != 3
                && !message.contains("revert")
                && WORDINGS.iter().any(|words| message.contains(words)))
    }
}

impl Provider {
    pub fn new(label: impl Into<String>, url: Url) -> Result<Self, Error> {
        let label = label.into();
        let transport = match url.scheme() {
            "ws" | "wss" => Transport::Socket(Socket::new()),
            // A redirect would show the URL to the next host as the referer.
            _ => Transport::Http(reqwest::Client::builder().referer(false).build().map_err(
                |cause| Error {
                    provider: label.clone(),
                    method: "connect",
                    cause: Cause::Unreachable(text::root_cause(&cause)),
                },
            )?),
        };
        let turns = Semaphore::new(MOST_IN_FLIGHT);
        let quiet_until = watch::Sender::new(Instant::now());
        Ok(Self(Arc::new(Inner {
            label,
            secrets: Secrets::of(&url),
            url,
            transport,
            turns,
            quiet_until,
        })))
    }

    pub fn label(&self) -> &str {
        &self.0.label
    }

    /// The blocks that the node announces by itself, if it is of the kind that does.
    pub fn heads(&self) -> Option<watch::Receiver<Option<Block>>> {
        if let Transport::Socket(socket) = &self.0.transport {
            Some(socket.heads.subscribe())
        } else {
            None
        }
    }

    /// When the node throttles one request, every request to it waits.
    pub async fn request<R: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
    ) -> Result<R, Error> {
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let quiet_until = || *self.0.quiet_until.borrow();
        let ask = async {
            let _turn = self.0.turns.acquire().await;
            let mut pause = FIRST_PAUSE;
            loop {
                while quiet_until() > Instant::now() {
                    sleep_until(quiet_until()).await;
                }
                match self
                    .exchange(&request)
                    .await
                    .and_then(|body| self.read(&body))
                {
                    Err(Cause::Throttled(asked)) => {
                        let until = Instant::now()
                            .checked_add(asked.unwrap_or(pause).clamp(FIRST_PAUSE, LONGEST_PAUSE));
                        self.0
                            .quiet_until
                            .send_modify(|quiet| *quiet = until.unwrap_or(*quiet).max(*quiet));
                        pause = pause.saturating_mul(2);
                    }
                    outcome => return outcome,
                }
            }
        };
        let late = |_| {
            if quiet_until() > Instant::now() {
                return Err(Cause::Throttled(None));
            }
            if let Transport::Socket(socket) = &self.0.transport {
                socket.hang_up();
            }
            Err(Cause::Unreachable("it timed out".to_owned()))
        };
        let outcome = timeout(DEADLINE, ask).await.unwrap_or_else(late);
        outcome
            .map_err(|cause| self.error(method, cause))
            .inspect_err(|failure| {
                // A node that refuses a call, or lacks a block, is working.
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
            .map_err(|_| self.error("eth_call", Cause::Garbled(misfit::<C>(to))))
    }

    pub(super) fn error(&self, method: &'static str, cause: Cause) -> Error {
        Error {
            provider: self.0.label.clone(),
            method,
            cause,
        }
    }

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
            let seconds = response
                .headers()
                .get(RETRY_AFTER)
                .and_then(|value| value.to_str().ok()?.parse().ok());
            return Err(Cause::Throttled(seconds.map(Duration::from_secs)));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_REPLY_BYTES {
                return Err(Cause::Garbled("it is over 64 MiB".to_owned()));
            }
        }
        // Some providers send a JSON-RPC error under a 4xx status, and that says more than the status.
        let explains =
            || serde_json::from_slice::<Reply<'_>>(&body).is_ok_and(|reply| reply.error.is_some());
        if response.status().is_success() || explains() {
            Ok(body)
        } else {
            Err(Cause::Status(response.status().into()))
        }
    }

    fn read<R: DeserializeOwned>(&self, body: &[u8]) -> Result<R, Cause> {
        let garbled =
            |cause: serde_json::Error| Cause::Garbled(self.0.secrets.scrub(&cause.to_string()));
        let reply: Reply<'_> = serde_json::from_slice(body).map_err(garbled)?;
        match reply.error {
            Some(refusal) if refusal.is_throttling() => Err(Cause::Throttled(None)),
            Some(Refusal {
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

pub(super) fn misfit<C: SolCall>(contract: Address) -> String {
    format!(
        "{contract:#x} does not answer {}; check the address",
        C::SIGNATURE
    )
}
