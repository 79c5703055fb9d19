//! The routes that read the worker's database.

use std::{collections::BTreeMap, time::Duration};

use alloy::primitives::B256;
use axum::{
    Json,
    extract::{self, Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{App, Failure, Reply, Shared};
use crate::{
    compliance::{
        review,
        review::{Case, PacketFilter, PacketHistory, PacketRow, Refusal, ReleaseRequest},
    },
    domain::{
        clock::Timestamp,
        job::Job,
        packet::{Guid, Pathway},
        text,
    },
    store::{PacketQuery, Tally},
};

const PAGE: u32 = 50;
const LONGEST_PAGE: u32 = 500;
/// Steps in a pathway's series.
const STEPS: u32 = 24;
const LONGEST_SERIES_HOURS: u32 = 24 * 366;
/// Of those that one version of a list added, and of those that it removed.
const ADDRESSES_SHOWN: u32 = 100;

type Parameters = extract::Query<BTreeMap<String, String>>;

/// Takes out a number, so that what is left can be refused.
fn number(
    parameters: &mut BTreeMap<String, String>,
    name: &str,
    usual: u32,
    most: u32,
) -> Reply<u32> {
    let given = parameters
        .remove(name)
        .map_or(Some(usual), |text| text.parse().ok());
    given
        .filter(|number| (1..=most).contains(number))
        .ok_or_else(|| Failure::bad(format!("`{name}` is from 1 to {most}")))
}

pub async fn search(State(app): App, extract::Query(mut parameters): Parameters) -> Reply {
    parameters.retain(|_, value| !value.trim().is_empty());
    let limit = number(&mut parameters, "limit", PAGE, LONGEST_PAGE)?;
    let cursor = parameters
        .remove("cursor")
        .map(|cursor| serde_json::from_str(&cursor))
        .transpose();
    let after = cursor.map_err(|_| Failure::bad("`cursor` is the `next` of an earlier page"))?;
    let mut guid = None;
    if let Some(wanted) = parameters.remove("q") {
        // 32 bytes may be a guid, a transaction's hash or an address.
        match text::trim(&wanted)
            .parse::<B256>()
            .ok()
            .map(|hash| by_hash(&app, hash).map(|jobs| (hash, jobs)))
            .transpose()?
        {
            Some((hash, jobs)) if jobs.iter().any(|job| job.sent.packet.guid().0 == hash) => {
                guid = Some(Guid(hash))
            }
            Some((_, jobs)) if !jobs.is_empty() => drop(parameters.insert("tx".to_owned(), wanted)),
            _ => drop(parameters.insert("address".to_owned(), wanted)),
        }
    }
    let typed = |(name, value): (String, String)| match value.parse::<bool>() {
        Ok(flag) if name == "listed_since_delivery" => (name, Value::Bool(flag)),
        _ => (name, Value::String(value)),
    };
    let filter: PacketFilter = serde_json::from_value(
        parameters
            .into_iter()
            .map(typed)
            .collect::<Map<_, _>>()
            .into(),
    )
    .map_err(Failure::bad)?;
    let query = PacketQuery {
        guid,
        after,
        newest_first: true,
        ..filter.query(&app.engine.deployment).map_err(Failure::bad)?
    };

    let mut jobs = app.store.jobs(&query, limit.saturating_add(1))?;
    let has_more = !jobs.split_off(jobs.len().min(limit as usize)).is_empty();
    let next = jobs
        .last()
        .filter(|_| has_more)
        .map(|job| json!(job.id).to_string());
    let packets: Vec<_> = jobs
        .iter()
        .map(|job| PacketRow::new(job, &app.engine.deployment))
        .collect();
    Ok(Json(json!({"packets": packets, "next": next})))
}

fn by_hash(app: &Shared, hash: B256) -> Reply<Vec<Job>> {
    let find = |query| app.store.jobs(&query, LONGEST_PAGE);
    let by_guid = find(PacketQuery {
        guid: Some(Guid(hash)),
        ..PacketQuery::default()
    })?;
    Ok(if by_guid.is_empty() {
        find(PacketQuery {
            transaction: Some(hash),
            ..PacketQuery::default()
        })?
    } else {
        by_guid
    })
}

pub async fn stories(State(app): App, Path(hash): Path<B256>) -> Reply {
    let stories = by_hash(&app, hash)?
        .into_iter()
        .map(|job| PacketHistory::read(&app.store, &job, &app.engine.deployment));
    match &stories.collect::<Result<Vec<_>, _>>()?[..] {
        [] => Err(Failure(
            StatusCode::NOT_FOUND,
            format!("the worker has seen no packet or transaction {hash}"),
        )),
        stories => Ok(Json(json!({"packets": stories}))),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReviewRequest {
    action: ReviewDecision,
    reason: String,
    #[serde(default)]
    force: bool,
    /// The hash of the decision that the reviewer has read.
    decision: Option<B256>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum ReviewDecision {
    Release,
    Reject,
}

/// Only the calldata. The reviewer's own wallet signs it.
pub async fn call(
    State(app): App,
    Path(guid): Path<Guid>,
    Json(wish): Json<ReviewRequest>,
) -> Reply<Response> {
    let reason = wish.reason.parse().map_err(Failure::bad)?;
    let _turn = app.chain_turns.acquire().await;
    let prepare = async {
        let case = Case::open(&app.store, &app.networks, guid).await?;
        match wish.action {
            ReviewDecision::Release => {
                case.release(
                    ReleaseRequest {
                        reason: &reason,
                        force: wish.force,
                        decision: wish.decision,
                    },
                    &app.engine,
                )
                .await
            }
            ReviewDecision::Reject => case.reject(&reason).await,
        }
    };
    match prepare.await {
        Ok(prepared) => Ok(Json(prepared).into_response()),
        Err(review::Error::Refused(refusal)) => {
            let needs_force = matches!(refusal, Refusal::Listed(_) | Refusal::Doubted(_));
            Ok((
                StatusCode::CONFLICT,
                Json(json!({"error": refusal.to_string(), "needs_force": needs_force})),
            )
                .into_response())
        }
        Err(review::Error::Store(error)) => Err(error.into()),
        Err(error @ review::Error::Unknown(_)) => {
            Err(Failure(StatusCode::NOT_FOUND, error.to_string()))
        }
        Err(error) => Err(Failure(StatusCode::BAD_GATEWAY, error.to_string())),
    }
}

pub async fn pathways(State(app): App, extract::Query(mut parameters): Parameters) -> Reply {
    let hours = number(&mut parameters, "hours", STEPS, LONGEST_SERIES_HOURS)?;
    app.pathways
        .get(hours, || {
            tally_pathways(&app, Duration::from_hours(hours.into()))
        })
        .map(Json)
}

fn tally_pathways(app: &Shared, span: Duration) -> Reply<Value> {
    let start = Timestamp::now().minus(span);
    let step = span.checked_div(STEPS).unwrap_or(span);
    let mut tallies = app.store.tallies(start, step, STEPS)?;
    for (_, pathway) in app.engine.deployment.pathways() {
        tallies
            .entry(pathway)
            .or_insert_with(|| Tally::empty(start, step, STEPS));
    }
    let to_review: u64 = tallies.values().map(|tally| tally.to_review).sum();
    let row = |(pathway, tally): (Pathway, Tally)| {
        json!({
            "oapp": app.engine.deployment.carrier(pathway).map(|oapp| &oapp.name),
            "src_eid": pathway.src, "dst_eid": pathway.dst,
            "sender": pathway.sender_address(), "receiver": pathway.receiver_address(),
            "verdicts": tally.verdicts, "open": tally.open, "blocked": tally.blocked, "series": tally.series,
        })
    };
    Ok(
        json!({"pathways": tallies.into_iter().map(row).collect::<Vec<_>>(), "to_review": to_review}),
    )
}

pub async fn withheld(State(app): App) -> Reply {
    let add_up = || {
        Ok(
            json!({"totals": review::withheld(&app.store, &app.engine.deployment, PacketQuery::default())?}),
        )
    };
    app.withheld.get((), add_up).map(Json)
}

pub async fn chains(State(app): App) -> Reply {
    let chains = app.engine.deployment.chains.iter();
    let chains = chains.map(
        |chain| json!({"name": chain.name, "eid": chain.eid, "chain_id": chain.chain_id, "explorer": chain.explorer}),
    );
    Ok(Json(json!({"chains": chains.collect::<Vec<_>>()})))
}

/// A private or hashed list's changes are counted in `count` and not named.
pub async fn list_changes(State(app): App, extract::Query(mut parameters): Parameters) -> Reply {
    let limit = number(&mut parameters, "limit", PAGE, LONGEST_PAGE)?;
    let lists = app.lists();
    let name = parameters
        .get("list")
        .map(String::as_str)
        .filter(|name| !name.is_empty());
    let mut versions = app.store.list_history(name, limit, ADDRESSES_SHOWN)?;
    for version in &mut versions {
        if !lists
            .lists()
            .iter()
            .any(|list| list.terms.name == version.list && !list.terms.private && !list.is_hashed())
        {
            version.added = Vec::new();
            version.removed = Vec::new();
        }
    }
    Ok(Json(json!({"versions": versions})))
}
