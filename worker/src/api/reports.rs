//! The endpoints that give reports.

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    extract::{Query, State},
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
};
use serde::de::DeserializeOwned;
use serde_json::json;

use super::{ApiError, ApiState, App, Reply};
use crate::{
    compliance::report::{Error, Format, Report, Request, Settings},
    config::Config,
};

type Parameters = Query<BTreeMap<String, String>>;

/// `GET /v1/reports/blocked`: the report of blocked property for one case.
pub async fn blocked(State(app): App, parameters: Parameters) -> Reply<Response> {
    answer(app, parameters, Request::Blocked).await
}

/// `GET /v1/reports/annual`: what was held on a date.
pub async fn annual(State(app): App, parameters: Parameters) -> Reply<Response> {
    answer(app, parameters, Request::Annual).await
}

/// `GET /v1/reports/activity`: a period's volumes, hits and decisions.
pub async fn activity(State(app): App, parameters: Parameters) -> Reply<Response> {
    answer(app, parameters, Request::Activity).await
}

/// Makes a report on a thread of its own, so that the server's one thread goes on answering.
async fn answer<T: DeserializeOwned>(
    app: Arc<ApiState>,
    Query(mut parameters): Parameters,
    request: fn(T) -> Request,
) -> Reply<Response> {
    parameters.retain(|_, value| !value.trim().is_empty());
    let format = parameters.remove("format");
    let format = format.map_or(Ok(Format::Json), |it| serde_json::from_value(json!(it)));
    let format =
        format.map_err(|_| ApiError::bad_request("`format` is json, csv, html or text"))?;
    let request = serde_json::from_value(json!(parameters)).map(request);
    let request = request.map_err(ApiError::bad_request)?;

    // The thread keeps the turn, since it runs on if the client gives up.
    let turn = app.report_turn.clone().lock_owned().await;
    let body = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        render(&app, &request, format)
    });
    let body = body.await.map_err(failure)??;
    let media = match format {
        Format::Text => "text/plain; charset=utf-8",
        Format::Html => "text/html; charset=utf-8",
        Format::Csv => "text/csv; charset=utf-8",
        Format::Json => "application/json",
    };
    Ok(([(CONTENT_TYPE, media)], body).into_response())
}

/// The config is read anew, so that a missing field can be filled without restarting the worker.
fn render(app: &ApiState, request: &Request, format: Format) -> Reply<String> {
    let settings = Config::load(&app.config_path).and_then(|config| Settings::read(&config));
    let report = Report::read(request, &app.store, &settings.map_err(failure)?);
    let report = report.map_err(|error| match error {
        Error::BadRequest(problem) => ApiError::bad_request(problem),
        Error::UnknownCase(_) => ApiError(StatusCode::NOT_FOUND, error.to_string()),
        Error::OnlyObserved => ApiError(StatusCode::CONFLICT, error.to_string()),
        Error::Store(cause) => cause.into(),
    })?;
    report.render(format).map_err(failure)
}

fn failure(cause: impl ToString) -> ApiError {
    ApiError(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())
}
