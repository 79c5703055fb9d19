//! A client of a worker's API, for the commands that run on a reviewer's own machine.

use std::time::Duration;

use reqwest::{Method, RequestBuilder, StatusCode, redirect};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use url::{Host, Url};

use crate::{config::Secret, domain::text};

/// This is twice the server's own limit for a request.
const TIMEOUT: Duration = Duration::from_secs(30);

/// A connection to one worker's API.
pub struct ApiClient {
    http: reqwest::Client,
    base: Url,
    token: Option<Secret>,
}

/// Why a request to the worker failed. No message has the URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error(
        "the worker's API cannot be reached: {0}; check --api, and that the worker runs with --listen"
    )]
    Unreachable(String),
    #[error("the worker's API wants its token; set `token` under [api]")]
    Unauthorised,
    /// The worker refused the request, and said why.
    #[error("{message}")]
    Refused { status: StatusCode, message: String },
    #[error(
        "the worker's answer cannot be read: {0}; use the same version of compliance-dvn on both machines"
    )]
    Garbled(String),
}

impl ApiClient {
    pub fn new(base: Url, token: Option<Secret>) -> Result<Self, ClientError> {
        let is_loopback = match base.host() {
            Some(Host::Domain(name)) => name == "localhost",
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            None => false,
        };
        if base.scheme() == "http" && !is_loopback {
            tracing::warn!(
                "the API's URL is not https, so its token and the cases travel unencrypted"
            );
        }
        let http = reqwest::Client::builder()
            .timeout(TIMEOUT)
            .redirect(redirect::Policy::none());
        let http = http.build().map_err(unreachable)?;
        Ok(Self { http, base, token })
    }

    /// Gets a route's JSON. The fields of `query` that are not null become the URL's query.
    pub async fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &impl Serialize,
    ) -> Result<T, ClientError> {
        parse(&self.get_bytes(path, query).await?)
    }

    pub async fn get_bytes(
        &self,
        path: &str,
        query: &impl Serialize,
    ) -> Result<Vec<u8>, ClientError> {
        let mut url = self.url(path);
        if let Ok(Value::Object(fields)) = serde_json::to_value(query) {
            for (name, value) in fields {
                match value {
                    Value::Null | Value::Bool(false) => {}
                    Value::String(text) => _ = url.query_pairs_mut().append_pair(&name, &text),
                    other => _ = url.query_pairs_mut().append_pair(&name, &other.to_string()),
                }
            }
        }
        self.send(self.http.request(Method::GET, url)).await
    }

    pub async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T, ClientError> {
        parse(&self.send(self.http.post(self.url(path)).json(body)).await?)
    }

    /// A route's URL. The base may have a path of its own, as it does behind a proxy.
    fn url(&self, path: &str) -> Url {
        let mut url = self.base.clone();
        url.set_path(&format!("{}{path}", self.base.path().trim_end_matches('/')));
        url
    }

    async fn send(&self, mut request: RequestBuilder) -> Result<Vec<u8>, ClientError> {
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.expose());
        }
        let response = request.send().await.map_err(unreachable)?;
        let status = response.status();
        let body = response.bytes().await.map_err(unreachable)?;
        if status.is_success() {
            return Ok(body.into());
        }
        if status == StatusCode::UNAUTHORIZED {
            return Err(ClientError::Unauthorised);
        }
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        let message = match answer.get("error").and_then(Value::as_str) {
            Some(message) => message.to_owned(),
            None => format!("the worker's API answers with HTTP status {status}"),
        };
        Err(ClientError::Refused { status, message })
    }
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, ClientError> {
    serde_json::from_slice(body).map_err(|cause| ClientError::Garbled(cause.to_string()))
}

fn unreachable(cause: reqwest::Error) -> ClientError {
    ClientError::Unreachable(text::root_cause(&cause.without_url()))
}
