//! A loopback server that stands in for Chainalysis's and TRM's APIs.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Instant,
};

use alloy::primitives::Address;
use axum::{
    Json, Router,
    extract::{Path, State},
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use serde_json::{Value, json};

pub const KEY: &str = "hunter2";
/// The HTTP Basic credentials that have the test's API key as both user name and password.
const BASIC: &str = "Basic aHVudGVyMjpodW50ZXIy";
pub const SERVICES: [&str; 2] = ["chainalysis-api", "trm-api"];

/// How the mock server responds to a request about an address. An address with no response set is
/// clear.
#[derive(Clone)]
pub enum VendorResponse {
    Clear,
    Listed,
    Reply(u16, String),
    Hang,
    /// The server answers once with a 429 and this `Retry-After` value. After that, the address is
    /// clear.
    RetryAfter(&'static str),
}

/// A mock of both vendors' APIs, which records the requests that it receives.
#[derive(Clone, Default)]
pub struct Vendors {
    url: String,
    responses: Arc<Mutex<HashMap<Address, VendorResponse>>>,
    asked: Arc<Mutex<Vec<(Address, Instant)>>>,
}

impl Vendors {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let vendors = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            ..Self::default()
        };
        let app = Router::new()
            .route("/api/v1/address/{address}", get(chainalysis))
            .route("/public/v1/sanctions/screening", post(trm))
            .with_state(vendors.clone());
        tokio::spawn(async { axum::serve(listener, app).await });
        vendors
    }

    /// Returns a `[[lookups]]` table that points the named service at this server.
    pub fn table(&self, service: &str) -> String {
        format!(
            "\n[[lookups]]\nname = 'vendor'\nservice = '{service}'\nurl = '{}'\nkey = '{KEY}'\n",
            self.url
        )
    }

    /// Sets the response for an address, and returns that address.
    pub fn set_response(&self, address: Address, treat: VendorResponse) -> Address {
        self.responses.lock().unwrap().insert(address, treat);
        address
    }

    /// Returns a new address for which the server gives this response.
    pub fn new_address_with(&self, treat: VendorResponse) -> Address {
        self.set_response(Address::random(), treat)
    }

    /// Returns the time of each request about the address.
    pub fn request_times(&self, address: Address) -> Vec<Instant> {
        self.asked
            .lock()
            .unwrap()
            .iter()
            .filter(|(other, _)| *other == address)
            .map(|(_, at)| *at)
            .collect()
    }

    async fn reply(&self, address: Address, answer: impl Fn(bool) -> Response) -> Response {
        self.asked.lock().unwrap().push((address, Instant::now()));
        let treat = self.responses.lock().unwrap().get(&address).cloned();
        match treat.unwrap_or(VendorResponse::Clear) {
            VendorResponse::Clear => answer(false),
            VendorResponse::Listed => answer(true),
            VendorResponse::Reply(status, body) => {
                (StatusCode::from_u16(status).unwrap(), body).into_response()
            }
            VendorResponse::Hang => std::future::pending().await,
            VendorResponse::RetryAfter(wait) => {
                self.set_response(address, VendorResponse::Clear);
                (StatusCode::TOO_MANY_REQUESTS, [("retry-after", wait)]).into_response()
            }
        }
    }
}

async fn chainalysis(
    State(vendors): State<Vendors>,
    Path(address): Path<Address>,
    headers: HeaderMap,
) -> Response {
    if headers.get("x-api-key").is_none_or(|key| key != KEY) {
        return StatusCode::FORBIDDEN.into_response();
    }
    let found = json!({"category": "sanctions", "name": format!("A party, for {KEY}"), "description": null});
    let answer = |is_listed| {
        Json(json!({"identifications": vec![&found; usize::from(is_listed)]})).into_response()
    };
    vendors.reply(address, answer).await
}

async fn trm(
    State(vendors): State<Vendors>,
    headers: HeaderMap,
    Json(body): Json<Value>,
) -> Response {
    if headers
        .get("authorization")
        .is_some_and(|given| given != BASIC)
    {
        return StatusCode::UNAUTHORIZED.into_response();
    }
    let address: Address = body[0]["address"].as_str().unwrap().parse().unwrap();
    let answer = |is_listed| {
        let screening = json!({"address": address.to_checksum(None), "isSanctioned": is_listed});
        (StatusCode::CREATED, Json([screening])).into_response()
    };
    vendors.reply(address, answer).await
}
