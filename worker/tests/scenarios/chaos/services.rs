//! A loopback server for the remote lists and the look-up, each of which can be slow or down.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use alloy::primitives::Address;
use axum::{
    Json, Router,
    extract::{Path, State},
    http::StatusCode,
    routing::get,
};
use compliance_dvn::devnet::POLL;
use serde_json::{Value, json};

use super::model::List;

/// Whether a mock service answers requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Availability {
    Up,
    /// Requests wait until the availability changes.
    Stalled,
    /// Requests get a 503.
    Down,
}

/// The state of one remote list, or of the look-up service.
struct Service {
    addresses: BTreeSet<Address>,
    availability: Availability,
    last_answer: Instant,
}

/// The mock server for the remote lists and the look-up service.
#[derive(Clone)]
pub struct Services {
    pub url: String,
    services: Arc<Mutex<BTreeMap<List, Service>>>,
}

impl Services {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let empty = || Service {
            addresses: BTreeSet::new(),
            availability: Availability::Up,
            last_answer: Instant::now(),
        };
        let services = Self {
            url,
            services: Arc::new(Mutex::new(List::ALL.map(|list| (list, empty())).into())),
        };
        let app = Router::new()
            .route("/lists/{name}", get(download))
            .route("/api/v1/address/{address}", get(look_up));
        tokio::spawn(axum::serve(listener, app.with_state(services.clone())).into_future());
        services
    }

    pub fn publish(&self, list: List, addresses: &BTreeSet<Address>) {
        self.with(list, |service| service.addresses.clone_from(addresses));
    }

    pub fn set(&self, list: List, availability: Availability) {
        self.with(list, |service| service.availability = availability);
    }

    /// Returns the time since the service last answered. No worker's copy of the list is younger
    /// than this.
    pub fn silence(&self, list: List) -> Duration {
        self.with(list, |service| service.last_answer.elapsed())
    }

    fn with<T>(&self, list: List, action: impl FnOnce(&mut Service) -> T) -> T {
        action(self.services.lock().unwrap().get_mut(&list).unwrap())
    }

    async fn answer(&self, list: List) -> Result<BTreeSet<Address>, StatusCode> {
        while self.with(list, |service| {
            service.availability == Availability::Stalled
        }) {
            tokio::time::sleep(POLL).await;
        }
        self.with(list, |service| {
            if service.availability != Availability::Up {
                return Err(StatusCode::SERVICE_UNAVAILABLE);
            }
            service.last_answer = Instant::now();
            Ok(service.addresses.clone())
        })
    }
}

/// Returns the addresses as a list in the plain format.
pub fn plain_list(addresses: &BTreeSet<Address>) -> String {
    addresses
        .iter()
        .map(|address| format!("{address:#x}\n"))
        .collect()
}

async fn download(
    State(services): State<Services>,
    Path(name): Path<String>,
) -> Result<String, StatusCode> {
    let list = List::ALL
        .into_iter()
        .find(|list| list.name() == name)
        .ok_or(StatusCode::NOT_FOUND)?;
    Ok(plain_list(&services.answer(list).await?))
}

/// Answers as Chainalysis's API does.
async fn look_up(
    State(services): State<Services>,
    Path(address): Path<Address>,
) -> Result<Json<Value>, StatusCode> {
    let is_listed = services.answer(List::Vendor).await?.contains(&address);
    let identification =
        json!({"category": "sanctions", "name": "A sanctioned party", "description": null});
    Ok(Json(
        json!({"identifications": Vec::from_iter(is_listed.then_some(identification))}),
    ))
}
