//! The HTTP server. No route changes anything, and it holds no key.

mod access;
mod console;
mod gasolina;
mod packets;
mod response_cache;
mod screening;
mod server;

use std::{
    sync::{Arc, Mutex},
    time::SystemTime,
};

use axum::{
    Json, Router,
    extract::{DefaultBodyLimit, State},
    http::{StatusCode, header::CONTENT_TYPE},
    middleware,
    response::{IntoResponse, Response},
    routing::{MethodRouter, get, post},
};
use serde_json::{Value, json};
use tokio::sync::{Semaphore, watch};

pub use self::server::{Listen, Listener};
use crate::{
    config::{Config, Deployment, Network},
    lists::{Snapshot, lookup::Lookups},
    pipeline::Health,
    screening::{ChainFacts, Engine, ListView, Policies},
    store,
    store::Store,
};

pub const OPENAPI: &str = include_str!("openapi.json");
/// A full batch of the longest addresses, or LayerZero's largest message several times over.
const MAX_BODY_BYTES: usize = 512 << 10;
/// Reviews that may be asking the chains at once. They use the same providers as the worker.
const CHAIN_REQUESTS: usize = 2;

pub struct Shared {
    /// `None` under `serve`.
    worker: Option<Health>,
    networks: Vec<Network>,
    /// The engine has its own caches and rate limits, so that requests cannot use up the worker's turns.
    engine: Engine,
    /// A read-only connection to the worker's database. Under `serve` it is to an empty one in memory.
    store: Store,
    chain_turns: Semaphore,
    blacklist: Mutex<Option<screening::Blacklist>>,
    /// By the hours asked for.
    pathways: response_cache::ResponseCache<u32>,
    withheld: response_cache::ResponseCache<()>,
}

type App = State<Arc<Shared>>;

impl Shared {
    pub fn beside(worker: Health, config: &Config) -> Result<Self, crate::pipeline::Error> {
        let chains = Arc::new(ChainFacts::of_readers(
            &worker.readers,
            &worker.engine.parties.rules,
        ));
        let engine = Engine {
            lookups: Lookups::open(config)?,
            chains,
            ..worker.engine.clone()
        };
        let networks = config.networks(&engine.deployment)?;
        let store = Store::open_read_only(&config.database())?;
        Ok(Self {
            worker: Some(worker),
            networks,
            ..Self::new(engine, store)
        })
    }

    /// With no key, no chain and no database. A policy that needs one of those is then in doubt.
    pub fn alone(
        config: &Config,
        lists: watch::Receiver<Arc<Snapshot>>,
    ) -> Result<Self, crate::pipeline::Error> {
        let is_needed = config.deployment_path().exists() || config.has_policies();
        let deployment = Arc::new(if is_needed {
            config.deployment()?
        } else {
            Deployment::default()
        });
        let parties = config.parties()?;
        let engine = Engine {
            lists: ListView::Live(lists),
            lookups: Lookups::open(config)?,
            policies: Policies::open(config, &deployment)?,
            chains: Arc::new(ChainFacts::of_readers(&[], &parties.rules)),
            traced_chains: config.traced_chains(&deployment),
            deployment,
            parties,
        };
        Ok(Self::new(engine, Store::in_memory()?))
    }

    fn new(engine: Engine, store: Store) -> Self {
        Self {
            worker: None,
            networks: Vec::new(),
            engine,
            store,
            chain_turns: Semaphore::new(CHAIN_REQUESTS),
            blacklist: Mutex::default(),
            pathways: response_cache::ResponseCache::default(),
            withheld: response_cache::ResponseCache::default(),
        }
    }

    fn lists(&self) -> Arc<Snapshot> {
        self.engine.lists.now().0
    }
}

struct Failure(StatusCode, String);

type Reply<T = Json<Value>> = Result<T, Failure>;

impl Failure {
    fn bad(problem: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, problem.to_string())
    }
}

impl From<store::Error> for Failure {
    fn from(error: store::Error) -> Self {
        Self(
            StatusCode::INTERNAL_SERVER_ERROR,
            format!("the database: {}", error.problem),
        )
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}

/// Every route that the OpenAPI document must describe.
pub fn routes(has_worker: bool) -> Vec<(&'static str, MethodRouter<Arc<Shared>>)> {
    let mut routes = vec![
        ("/healthz", get(async || Json(json!({"status": "ok"})))),
        ("/readyz", get(ready)),
        (
            "/openapi.json",
            get(async || ([(CONTENT_TYPE, "application/json")], OPENAPI)),
        ),
        ("/blacklist", get(screening::blacklist)),
        ("/v1/assess", post(screening::assess_many)),
        ("/v1/assess/{address}", get(screening::assess_one)),
        ("/v1/check", post(screening::check)),
        (gasolina::PATH, post(gasolina::answer)),
        ("/v1/lists", get(screening::lists)),
    ];
    if has_worker {
        routes.extend([
            ("/metrics", get(metrics)),
            ("/v1/chains", get(packets::chains)),
            ("/v1/lists/changes", get(packets::list_changes)),
            ("/v1/packets", get(packets::search)),
            ("/v1/packets/{hash}", get(packets::stories)),
            ("/v1/packets/{hash}/call", post(packets::call)),
            ("/v1/pathways", get(packets::pathways)),
            ("/v1/withheld", get(packets::withheld)),
        ]);
    }
    routes
}

fn router(shared: Shared, gate: access::AccessControl) -> Router {
    let gate = Arc::new(gate);
    let has_worker = shared.worker.is_some();
    let data = routes(has_worker)
        .into_iter()
        .fold(Router::new(), |router, (path, route)| {
            router.route(path, route)
        });
    let data = data
        .route_layer(middleware::from_fn_with_state(
            gate.clone(),
            access::authorise,
        ))
        .with_state(Arc::new(shared));
    data.merge(if has_worker {
        console::routes()
    } else {
        Router::new()
    })
    .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
    .layer(middleware::from_fn_with_state(gate, access::admit))
}

async fn ready(State(app): App) -> impl IntoResponse {
    let troubles = app
        .worker
        .as_ref()
        .map_or_else(|| app.lists().doubts(SystemTime::now()), Health::troubles);
    let status = if troubles.is_empty() {
        StatusCode::OK
    } else {
        StatusCode::SERVICE_UNAVAILABLE
    };
    (
        status,
        Json(json!({"ready": troubles.is_empty(), "troubles": troubles})),
    )
}

async fn metrics(State(app): App) -> impl IntoResponse {
    let text = app
        .worker
        .as_ref()
        .map(|worker| worker.metrics(&app.store))
        .unwrap_or_default();
    (
        [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        text,
    )
}
