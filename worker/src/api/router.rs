//! The table of endpoints, the middleware around them, and the handlers for readiness and metrics.

use std::{sync::Arc, time::SystemTime};

use axum::{
    Json, Router,
    extract::{DefaultBodyLimit, State},
    http::{StatusCode, header::CONTENT_TYPE},
    middleware,
    response::IntoResponse,
    routing::{MethodRouter, get, post},
};
use serde_json::json;

use super::{
    ApiError, ApiState, App, access, cases, console, exposure, gasolina, packets, reports, reviews,
    screening,
};
use crate::pipeline::Health;

/// The OpenAPI document that `/openapi.json` serves.
pub const OPENAPI: &str = include_str!("openapi.json");
/// The largest request body: enough for a full batch of the longest addresses, or for LayerZero's
/// largest message several times over.
const MAX_BODY_BYTES: usize = 512 << 10;

/// Every HTTP path with its handler, all of which the OpenAPI document must describe. The
/// console's files are not among them.
pub fn routes(has_worker: bool) -> Vec<(&'static str, MethodRouter<Arc<ApiState>>)> {
    let mut routes = vec![
        ("/healthz", get(alive)),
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
            ("/v1/cases", get(cases::queue)),
            ("/v1/cases/{id}", get(cases::detail)),
            ("/v1/cases/{id}/actions", post(cases::act)),
            ("/v1/cases/{id}/message", post(cases::message)),
            ("/v1/chains", get(packets::chains)),
            ("/v1/exposure/{address}", get(exposure::look_up)),
            ("/v1/lists/changes", get(packets::list_changes)),
            ("/v1/packets", get(packets::search)),
            ("/v1/packets/{hash}", get(packets::histories)),
            ("/v1/packets/{hash}/call", post(reviews::prepare_one)),
            ("/v1/pathways", get(packets::pathways)),
            ("/v1/reports/activity", get(reports::activity)),
            ("/v1/reports/annual", get(reports::annual)),
            ("/v1/reports/blocked", get(reports::blocked)),
            ("/v1/reviewers/{address}", get(reviews::roles)),
            ("/v1/reviews", post(reviews::prepare_batch)),
            ("/v1/withheld", get(packets::withheld)),
        ]);
    }
    routes
}

/// Builds the application: the endpoints behind the token check, the console if there is a worker,
/// and the checks that every request gets.
pub fn router(shared: ApiState, access: access::AccessControl) -> Router {
    let access = Arc::new(access);
    let has_worker = shared.worker.is_some();
    let mut endpoints = Router::new();
    for (path, handler) in routes(has_worker) {
        endpoints = endpoints.route(path, handler);
    }
    let token_check = middleware::from_fn_with_state(access.clone(), access::authorise);
    let mut app = endpoints
        .route_layer(token_check)
        .with_state(Arc::new(shared));
    if has_worker {
        app = app.merge(console::routes());
    }
    app.layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::from_fn_with_state(access, access::admit))
}

/// Builds the application of `--default-metrics`. It asks for no token and takes any host name, so
/// it has only what names no packet and no party.
pub fn monitoring_router(shared: ApiState) -> Router {
    let elsewhere = async || {
        let problem = "only /metrics, /healthz and /readyz are served here; set `listen` for the API and the console";
        ApiError(StatusCode::NOT_FOUND, problem.to_owned())
    };
    Router::new()
        .route("/healthz", get(alive))
        .route("/readyz", get(ready_without_reasons))
        .route("/metrics", get(metrics))
        .fallback(elsewhere)
        .with_state(Arc::new(shared))
}

/// `GET /healthz`: that the process is up.
async fn alive() -> impl IntoResponse {
    Json(json!({"status": "ok"}))
}

/// `GET /readyz`: whether packets can pass, and if not, why. Without a worker only the lists are
/// checked.
async fn ready(State(app): App) -> impl IntoResponse {
    let troubles = readiness_problems(&app);
    let lapses = app.worker.as_ref().map(Health::lapses).unwrap_or_default();
    let is_ready = troubles.is_empty();
    let body = json!({"ready": is_ready, "troubles": troubles, "lapses": lapses, "enforcing": app.is_enforcing()});
    (readiness_status(is_ready), Json(body))
}

/// `GET /readyz` for anybody. The reasons are left out, since they can name packets and files.
async fn ready_without_reasons(State(app): App) -> impl IntoResponse {
    let is_ready = readiness_problems(&app).is_empty();
    let body = json!({"ready": is_ready, "enforcing": app.is_enforcing()});
    (readiness_status(is_ready), Json(body))
}

fn readiness_problems(app: &ApiState) -> Vec<String> {
    match &app.worker {
        Some(worker) => worker.readiness_problems(),
        None => app.lists().doubts(SystemTime::now()),
    }
}

fn readiness_status(is_ready: bool) -> StatusCode {
    if is_ready {
        StatusCode::OK
    } else {
        StatusCode::SERVICE_UNAVAILABLE
    }
}

/// `GET /metrics`: the worker's metrics, for Prometheus.
async fn metrics(State(app): App) -> impl IntoResponse {
    let text = app
        .worker
        .as_ref()
        .map(|worker| worker.metrics(&app.store, app.late_listings().ok()))
        .unwrap_or_default();
    (
        [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        text,
    )
}
