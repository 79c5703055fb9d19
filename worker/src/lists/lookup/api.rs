//! Clients for the sanctions APIs of Chainalysis and TRM. Only a well-formed reply counts as an
//! answer, and no error quotes a reply.

use std::{
    error::Error,
    time::{Duration, SystemTime},
};

use reqwest::{
    Client, RequestBuilder, Response, StatusCode,
    header::{ACCEPT, RETRY_AFTER},
    redirect,
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::json;
use url::Url;

use super::LookupError;
use crate::{
    config::Secret,
    domain::{account::Account, retry_after},
};

/// The largest reply that is accepted. A real reply has a few kilobytes at most.
const MAX_BYTES: usize = 1 << 20;
/// The longest reason, about a paragraph. It is limited because a reason is stored with each
/// decision.
const MAX_REASON_CHARS: usize = 500;
/// The pause after a 429 that gives no time to wait. The shortest quota period is a second.
const DEFAULT_PAUSE: Duration = Duration::from_secs(2);

/// The company whose API is called.
#[derive(Clone, Copy)]
pub enum Vendor {
    Chainalysis,
    Trm,
}

/// An HTTP client for one vendor's sanctions API.
pub struct VendorApi {
    vendor: Vendor,
    base: Url,
    key: Option<Secret>,
    client: Client,
}

/// Chainalysis's reply, which has no identifications if the address is not listed.
#[derive(Deserialize)]
struct ChainalysisReply {
    identifications: Vec<Identification>,
}

/// One listing in Chainalysis's reply.
#[derive(Deserialize)]
struct Identification {
    category: Option<String>,
    name: Option<String>,
}

/// TRM's result for one address.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TrmScreening {
    address: Account,
    is_sanctioned: bool,
}

impl VendorApi {
    /// Validates the URL and the key, and builds the client. `url` replaces the vendor's public
    /// endpoint.
    pub fn new(vendor: Vendor, url: Option<&Secret>, key: Option<&Secret>) -> Result<Self, String> {
        let base = url.map(Secret::expose).unwrap_or(match vendor {
            Vendor::Chainalysis => "https://public.chainalysis.com",
            Vendor::Trm => "https://api.trmlabs.com",
        });
        let base = Url::parse(base.trim())
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        let base = base.ok_or("`url` must be an http or https URL")?;
        let key = key.map(|key| Secret::new(key.expose().trim()));
        let is_plain =
            |key: &str| !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_graphic());
        if key.as_ref().is_some_and(|key| !is_plain(key.expose())) {
            return Err(
                "`key` is empty, or has a blank or a character that no API key has; copy it again"
                    .to_owned(),
            );
        }
        // A redirect would carry the key to another host.
        let client = Client::builder()
            .user_agent(concat!(
                env!("CARGO_PKG_NAME"),
                "/",
                env!("CARGO_PKG_VERSION")
            ))
            .redirect(redirect::Policy::none());
        Ok(Self {
            vendor,
            base,
            key,
            client: client.build().map_err(|cause| outage(cause).to_string())?,
        })
    }

    /// Sends one request. Returns the reason why the account is listed, or `None` if it is not
    /// listed.
    pub async fn ask(&self, account: &Account) -> Result<Option<String>, LookupError> {
        match self.vendor {
            Vendor::Chainalysis => self.ask_chainalysis(account).await,
            Vendor::Trm => self.ask_trm(account).await,
        }
    }

    async fn ask_chainalysis(&self, account: &Account) -> Result<Option<String>, LookupError> {
        let key = self.key.as_ref().map(Secret::expose).unwrap_or_default();
        let request = self
            .client
            .get(self.url(&["api", "v1", "address", &account.to_string()]));
        let ChainalysisReply { identifications } = fetch(request.header("X-API-Key", key)).await?;
        let names: Vec<_> = identifications
            .into_iter()
            .map(|found| {
                found
                    .name
                    .or(found.category)
                    .unwrap_or_else(|| "identified".to_owned())
            })
            .collect();
        let reason = || {
            names
                .join("; ")
                .replace(key, "<key>")
                .chars()
                .take(MAX_REASON_CHARS)
                .collect()
        };
        Ok((!names.is_empty()).then(reason))
    }

    async fn ask_trm(&self, account: &Account) -> Result<Option<String>, LookupError> {
        let mut request = self
            .client
            .post(self.url(&["public", "v1", "sanctions", "screening"]));
        if let Some(key) = &self.key {
            request = request.basic_auth(key.expose(), Some(key.expose()));
        }
        let [screening]: [TrmScreening; 1] =
            fetch(request.json(&json!([{"address": account}]))).await?;
        if screening.address != *account {
            return Err(LookupError::Outage(
                "the reply is about another address".to_owned(),
            ));
        }
        Ok(screening
            .is_sanctioned
            .then(|| "sanctioned, says TRM Labs".to_owned()))
    }

    fn url(&self, path: &[&str]) -> Url {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(path);
        }
        url
    }
}

/// Sends a request and parses its JSON reply, which may be at most `MAX_BYTES` long.
async fn fetch<T: DeserializeOwned>(request: RequestBuilder) -> Result<T, LookupError> {
    let mut reply = request
        .header(ACCEPT, "application/json")
        .send()
        .await
        .map_err(outage)?;
    check_status(&reply)?;
    let mut body = Vec::new();
    while let Some(chunk) = reply.chunk().await.map_err(outage)? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_BYTES {
            return Err(LookupError::Outage(
                "the reply is over 1 MiB, the limit for a look-up".to_owned(),
            ));
        }
    }
    serde_json::from_slice(&body)
        .map_err(|_| LookupError::Outage("the reply is not this API's; check `url`".to_owned()))
}

/// Turns any status but 200 and 201 into an error, which is a pause if the service asks for one.
fn check_status(reply: &Response) -> Result<(), LookupError> {
    let pause = reply
        .headers()
        .get(RETRY_AFTER)
        .and_then(|value| retry_after::parse(value.to_str().ok()?, SystemTime::now()));
    Err(match (reply.status(), pause) {
        // TRM documents 200, and its clients report 201.
        (StatusCode::OK | StatusCode::CREATED, _) => return Ok(()),
        (_, Some(pause)) => LookupError::RateLimited(pause),
        (StatusCode::TOO_MANY_REQUESTS, None) => LookupError::RateLimited(DEFAULT_PAUSE),
        (status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN), _) => LookupError::Outage(
            format!("the server answered {status}; check `key` and its quota"),
        ),
        (status, _) => LookupError::Outage(format!(
            "the server answered {status}; check `url`, or try again later"
        )),
    })
}

/// Describes a failed request by its innermost cause, which says the most and holds no URL.
fn outage(error: reqwest::Error) -> LookupError {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |cause| (*cause).source());
    LookupError::Outage(causes.last().map(ToString::to_string).unwrap_or_default())
}
