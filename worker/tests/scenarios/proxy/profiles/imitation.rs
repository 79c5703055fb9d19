//! The profiles, and a provider that answers as one of them says.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
};

use axum::http::StatusCode;
use serde_json::{Value, json};

use super::{
    arbitrum, free_plan, geth, load_balancer, pruned,
    request::{Request, quantity},
};

/// A kind of real node or provider.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    Geth,
    LoadBalancer,
    FreePlan,
    Pruned,
    Arbitrum,
}

/// An answer that a profile has given, and that anvil alone would not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quirk {
    FeeOverCap,
    GasOverCap,
    NoDebugNamespace,
    StateTooOld,
    ReplacementUnderpriced,
    StaleHead,
    MissingBlock,
    MissingState,
    StaleEstimate,
    MissingLogs,
    MissingReceipt,
    RangeTooWide,
    RateLimited,
    PrunedHistory,
    L1BlockNumber,
    L1ShareNotCovered,
    NonceGap,
    NonceTaken,
}

impl Profile {
    /// How far the profile's heights are above those of the node behind it.
    pub fn height_offset(self) -> u64 {
        match self {
            Self::Pruned => pruned::PAST.blocks,
            Self::Arbitrum => arbitrum::PAST.blocks,
            Self::Geth | Self::LoadBalancer | Self::FreePlan => 0,
        }
    }
}

/// One provider of one chain. Clones are the same provider.
#[derive(Clone)]
pub struct Imitation {
    node: String,
    client: reqwest::Client,
    profile: Option<Profile>,
    quirks: Arc<Mutex<BTreeSet<Quirk>>>,
    pub(super) pool: Arc<geth::Pool>,
    pub(super) balancer: Arc<load_balancer::Balancer>,
    pub(super) quota: Arc<free_plan::Quota>,
    pub(super) sequencer: Arc<arbitrum::Sequencer>,
}

impl Imitation {
    /// A provider in front of the node at the URL `node`. With no profile it only forwards.
    pub fn of(node: &str, profile: Option<Profile>) -> Self {
        Self {
            node: node.to_owned(),
            client: reqwest::Client::new(),
            profile,
            quirks: Arc::default(),
            pool: Arc::default(),
            balancer: Arc::default(),
            quota: Arc::new(free_plan::Quota::of(1)),
            sequencer: Arc::default(),
        }
    }

    /// Another provider of the same kind, with a quota of its own: a plan for each of `customers`.
    /// The two share what belongs to the chain, and their record of quirks.
    pub fn another(&self, customers: usize) -> Self {
        Self {
            quota: Arc::new(free_plan::Quota::of(customers)),
            ..self.clone()
        }
    }

    /// Every quirk that has been shown so far.
    pub fn quirks(&self) -> BTreeSet<Quirk> {
        self.quirks.lock().unwrap().clone()
    }

    /// Answers a request. Returns `None` if the node does not answer.
    pub async fn answer(&self, request: Value) -> Option<Value> {
        let request = Request(request);
        match self.profile {
            None => self.forward(&request).await,
            Some(Profile::Geth) => geth::answer(self, request).await,
            Some(Profile::LoadBalancer) => load_balancer::answer(self, request).await,
            Some(Profile::FreePlan) => free_plan::answer(self, request).await,
            Some(Profile::Pruned) => pruned::answer(self, request).await,
            Some(Profile::Arbitrum) => arbitrum::answer(self, request).await,
        }
    }

    /// The HTTP status with which this provider sends a reply.
    pub fn status_of(&self, reply: &Value) -> StatusCode {
        match self.profile {
            Some(Profile::FreePlan) => free_plan::status_of(reply),
            _ => StatusCode::OK,
        }
    }

    pub(super) fn note(&self, quirk: Quirk) {
        self.quirks.lock().unwrap().insert(quirk);
    }

    /// Notes a quirk, and returns the reply that shows it.
    pub(super) fn show(&self, quirk: Quirk, reply: Value) -> Option<Value> {
        self.note(quirk);
        Some(reply)
    }

    pub(super) async fn forward(&self, request: &Request) -> Option<Value> {
        let response = self.client.post(&self.node).json(&request.0).send().await;
        response.ok()?.json().await.ok()
    }

    /// Makes a request of the profile's own to the node, and returns the result.
    pub(super) async fn ask(&self, method: &str, params: Value) -> Option<Value> {
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        Some(self.forward(&Request(request)).await?["result"].take())
    }

    /// The node's own height.
    pub(super) async fn height(&self) -> Option<u64> {
        quantity(&self.ask("eth_blockNumber", json!([])).await?)
    }
}
