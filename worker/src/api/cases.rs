//! The endpoints for cases: the queue, one case, and the actions that reviewers sign.

use axum::{
    Json,
    extract::{Path, Query, State},
    http::{StatusCode, Uri},
};
use serde::Deserialize;
use serde_json::json;

use super::{ApiError, ApiState, App, Reply};
use crate::compliance::{
    cases::{ActionError, ActionRequest, CaseDetail, CaseFilter, CaseId, CasePage, OpenCase},
    review::{self, FailedCheck},
};

const CASES_IN_A_PAGE: usize = 50;
const PACKETS_IN_A_PAGE: usize = 200;
/// The most cases or packets in one page.
pub const LONGEST_PAGE: usize = 500;

/// The query of `GET /v1/cases/{id}`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Paging {
    limit: Option<usize>,
    offset: usize,
}

fn page_size(limit: Option<usize>, default: usize) -> Reply<usize> {
    match limit.unwrap_or(default) {
        limit @ 1..=LONGEST_PAGE => Ok(limit),
        _ => Err(ApiError::bad_request(format!(
            "`limit` is from 1 to {LONGEST_PAGE}"
        ))),
    }
}

/// `GET /v1/cases`: one page of the queue.
pub async fn queue(State(app): App, uri: Uri) -> Reply<Json<CasePage>> {
    // A form sends its empty fields too.
    let parameters = uri.query().unwrap_or_default().split('&');
    let given: Vec<_> = parameters.filter(|it| !it.ends_with('=')).collect();
    let uri: Uri = format!("/?{}", given.join("&"))
        .parse()
        .map_err(ApiError::bad_request)?;
    let Query(mut filter) =
        Query::<CaseFilter>::try_from_uri(&uri).map_err(ApiError::bad_request)?;
    filter.limit = Some(page_size(filter.limit, CASES_IN_A_PAGE)?);
    let cases = app.cases.read(&app.store)?;
    let page = filter.page(&cases, &app.engine.deployment, &app.lists());
    page.map(Json).map_err(ApiError::bad_request)
}

/// `GET /v1/cases/{id}`: one case, with a page of its packets.
pub async fn detail(
    State(app): App,
    Path(id): Path<String>,
    Query(paging): Query<Paging>,
) -> Reply<Json<CaseDetail>> {
    let limit = page_size(paging.limit, PACKETS_IN_A_PAGE)?;
    let page = paging.offset..paging.offset.saturating_add(limit);
    let case = find(&app, &id)?;
    let detail = CaseDetail::read(
        &case,
        page,
        &app.store,
        &app.engine.deployment,
        &app.lists(),
    )?;
    Ok(Json(detail))
}

/// `POST /v1/cases/{id}/message`: the message that a reviewer signs for an action.
pub async fn message(
    State(app): App,
    Path(id): Path<String>,
    Json(request): Json<ActionRequest>,
) -> Reply {
    let case = find_to_act_on(&app, &id)?;
    let _permit = app.chain_permits.acquire().await;
    let draft = request
        .draft(&case, &app.engine.deployment, &app.networks)
        .await?;
    Ok(Json(
        json!({"message": draft.message(), "issued_at": draft.at, "unsigned": draft}),
    ))
}

/// `POST /v1/cases/{id}/actions`: adds a signed action to the trail. This is the API's only write,
/// and no verdict depends on it.
pub async fn act(
    State(app): App,
    Path(id): Path<String>,
    Json(request): Json<ActionRequest>,
) -> Reply {
    let case = find_to_act_on(&app, &id)?;
    let _permit = app.chain_permits.acquire().await;
    let action = request
        .signed(&case, &app.engine.deployment, &app.networks)
        .await?;
    if let Some(worker) = &app.worker {
        worker.record_case_action(&action)?;
    }
    Ok(Json(
        json!({"case": action.case, "action": action.action, "packets": action.packets.len()}),
    ))
}

fn find(app: &ApiState, id: &str) -> Reply<OpenCase> {
    let id: CaseId = id.parse().map_err(ApiError::bad_request)?;
    let unknown = || {
        ApiError(
            StatusCode::NOT_FOUND,
            format!("no packet is withheld in case {id}"),
        )
    };
    app.cases.find(&app.store, id)?.ok_or_else(unknown)
}

fn find_to_act_on(app: &ApiState, id: &str) -> Reply<OpenCase> {
    if !app.is_enforcing() {
        return Err(review::Error::from(FailedCheck::Observed).into());
    }
    find(app, id)
}

impl From<ActionError> for ApiError {
    fn from(error: ActionError) -> Self {
        let status = match error {
            ActionError::Review(error) => return error.into(),
            ActionError::Text => StatusCode::BAD_REQUEST,
            ActionError::Signature => StatusCode::FORBIDDEN,
            ActionError::NothingToConfirm | ActionError::Expired => StatusCode::CONFLICT,
        };
        Self(status, error.to_string())
    }
}
