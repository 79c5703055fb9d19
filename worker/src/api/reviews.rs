//! The endpoints that prepare releases and rejections. Nothing is sent: the reviewer's own wallet
//! signs.

use alloy::primitives::{Address, B256};
use axum::{
    Json,
    extract::{Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use futures_util::future::join_all;
use serde::Deserialize;
use serde_json::json;

use super::{ApiError, ApiState, App, Reply};
use crate::{
    compliance::review::{
        Error, FailedCheck, PacketToReview, PreparedBatch, Refusal, ReviewAction, ReviewChecks,
        ReviewReason, ReviewRequest, Reviewer, direct_call, plan_transactions,
    },
    domain::packet::Guid,
};

/// The body of `POST /v1/reviews`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BatchBody {
    action: ReviewAction,
    packets: Vec<PacketToReview>,
    #[serde(default)]
    force: bool,
    /// The account that will sign. Without one the packets are only checked, and the caller builds
    /// the transactions itself.
    reviewer: Option<Address>,
    #[serde(default)]
    reason: String,
    authority: Option<String>,
}

/// The body of `POST /v1/packets/{hash}/call`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SingleBody {
    action: ReviewAction,
    reason: String,
    authority: Option<String>,
    #[serde(default)]
    force: bool,
    decision: Option<B256>,
}

async fn check(app: &ApiState, request: &ReviewRequest) -> Result<PreparedBatch, Error> {
    let checks = ReviewChecks {
        store: &app.store,
        networks: &app.networks,
        engine: Some(&app.engine),
    };
    checks.prepare(request).await
}

/// `POST /v1/reviews`: checks a release or a rejection of many packets, and builds its transactions.
pub async fn prepare_batch(State(app): App, Json(body): Json<BatchBody>) -> Reply {
    if !(1..=ReviewRequest::MAX_PACKETS).contains(&body.packets.len()) {
        let problem = format!("give from 1 to {} packets", ReviewRequest::MAX_PACKETS);
        return Err(ApiError::bad_request(problem));
    }
    let signer = body.reviewer.map(|account| {
        ReviewReason::new(&body.reason, body.authority.as_deref()).map(|reason| (account, reason))
    });
    let signer = signer.transpose().map_err(ApiError::bad_request)?;
    let request = ReviewRequest {
        action: body.action,
        packets: body.packets,
        force: body.force,
    };
    let _permit = app.chain_permits.acquire().await;
    let mut batch = check(&app, &request).await?;

    let mut transactions = Vec::new();
    if let Some((account, reason)) = signer {
        let lacking = batch
            .packets
            .extract_if(.., |it| it.overrides_listing && !reason.has_authority());
        batch
            .refused
            .extend(lacking.map(|it| Refusal::new(it.guid, &FailedCheck::NoAuthority)));
        let (deployment, decision) = (&app.engine.deployment, (request.action, &reason));
        transactions =
            plan_transactions(deployment, &app.networks, account, decision, &mut batch).await?;
    }
    let PreparedBatch {
        packets,
        refused,
        policy_sets,
    } = batch;
    Ok(Json(json!({
        "transactions": transactions, "packets": packets, "refused": refused, "policy_sets": policy_sets,
    })))
}

/// `POST /v1/packets/{hash}/call`: prepares the call with which a direct reviewer has the DVN release
/// or reject one packet.
pub async fn prepare_one(
    State(app): App,
    Path(guid): Path<Guid>,
    Json(body): Json<SingleBody>,
) -> Reply<Response> {
    let reason = ReviewReason::new(&body.reason, body.authority.as_deref());
    let reason = reason.map_err(ApiError::bad_request)?;
    let request = ReviewRequest {
        action: body.action,
        packets: vec![PacketToReview {
            guid,
            decision: body.decision,
        }],
        force: body.force,
    };
    if app.engine.deployment.needs_two_reviewers() {
        return Err(Error::from(FailedCheck::NotDirect).into());
    }
    let _permit = app.chain_permits.acquire().await;
    let mut batch = match check(&app, &request).await {
        Err(Error::Refused(check)) => PreparedBatch {
            refused: vec![Refusal::new(guid, &check)],
            ..PreparedBatch::default()
        },
        other => other?,
    };
    if let Some(Refusal {
        error, needs_force, ..
    }) = batch.refused.pop()
    {
        let body = json!({"error": error, "needs_force": needs_force});
        return Ok((StatusCode::CONFLICT, Json(body)).into_response());
    }
    let review = batch.packets.pop().ok_or(Error::Unknown(guid))?;
    let eid = review.packet.header.pathway.dst;
    let chain = app
        .engine
        .deployment
        .chain(eid)
        .ok_or(Error::Unconfigured(eid))?;
    let call = json!({
        "chain_id": chain.chain_id,
        "to": chain.dvn.ok_or(Error::Unconfigured(eid))?.address,
        "data": direct_call(&review, request.action, &reason),
        "waived": review.waived(),
        "findings": review.findings,
        "warnings": review.warnings,
    });
    Ok(Json(call).into_response())
}

/// `GET /v1/reviewers/{address}`: whether an account is a reviewer, on each chain that can be read.
pub async fn roles(State(app): App, Path(account): Path<Address>) -> Reply {
    let deployment = &app.engine.deployment;
    let _permit = app.chain_permits.acquire().await;
    let read = app
        .networks
        .iter()
        .map(|it| Reviewer::read(deployment, &app.networks, it.chain.eid, account));
    let mut chains = Vec::new();
    for (network, role) in app.networks.iter().zip(join_all(read).await) {
        let (is_reviewer, approvals_required) = match role {
            Ok(reviewer) => (true, reviewer.approvals_required),
            Err(Error::NotReviewer { .. } | Error::Unconfigured(_)) => {
                (false, deployment.review_approvals)
            }
            // One chain's outage must not keep reviewers from the others.
            Err(_) => continue,
        };
        chains.push(json!({
            "chain": network.chain.name, "chain_id": network.chain.chain_id,
            "is_reviewer": is_reviewer, "approvals_required": approvals_required,
        }));
    }
    Ok(Json(json!({"chains": chains})))
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Store(error) => return error.into(),
            Error::Unknown(_) => StatusCode::NOT_FOUND,
            Error::NotReviewer { .. } => StatusCode::FORBIDDEN,
            Error::Refused(_) => StatusCode::CONFLICT,
            _ => StatusCode::BAD_GATEWAY,
        };
        Self(status, error.to_string())
    }
}
