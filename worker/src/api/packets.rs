//! The endpoints that need a worker, most of which read its database.

use std::{collections::BTreeMap, time::Duration};

use alloy::primitives::B256;
use axum::{
    Json,
    extract::{self, Path, State},
    http::StatusCode,
};
use serde_json::{Map, Value, json};

use super::{ApiError, ApiState, App, Reply};
use crate::{
    compliance::{
        cases, review,
        review::{PacketFilter, PacketHistory, PacketRow},
    },
    domain::{
        clock::Timestamp,
        job::Job,
        packet::{Guid, Pathway},
    },
    lists::Snapshot,
    pipeline::Health,
    store::{PacketQuery, Tally},
};

/// The number of rows in a page, unless the request gives a `limit`.
const PAGE: u32 = 50;
const LONGEST_PAGE: u32 = 500;
/// The number of time buckets in a pathway's series, and also the hours that the series covers by
/// default.
const TIME_BUCKETS: u32 = 24;
const LONGEST_SERIES_HOURS: u32 = 24 * 366;
/// The most addresses shown of those that one version of a list added, and likewise of those that
/// it removed.
const ADDRESSES_SHOWN: u32 = 100;

/// The parameters of a query string.
type Parameters = extract::Query<BTreeMap<String, String>>;

/// Removes the parameter `name` and parses it as a number from 1 to `max`. It is removed so that
/// the caller can refuse any unknown parameter that is left.
fn take_number(
    parameters: &mut BTreeMap<String, String>,
    name: &str,
    default: u32,
    max: u32,
) -> Reply<u32> {
    let given = parameters
        .remove(name)
        .map_or(Some(default), |text| text.parse().ok());
    given
        .filter(|number| (1..=max).contains(number))
        .ok_or_else(|| ApiError::bad_request(format!("`{name}` is from 1 to {max}")))
}

/// `GET /v1/packets`: one page of the packets that match the query's filters, newest first.
pub async fn search(State(app): App, extract::Query(mut parameters): Parameters) -> Reply {
    parameters.retain(|_, value| !value.trim().is_empty());
    let limit = take_number(&mut parameters, "limit", PAGE, LONGEST_PAGE)?;
    let cursor = parameters
        .remove("cursor")
        .map(|cursor| serde_json::from_str(&cursor))
        .transpose();
    let after =
        cursor.map_err(|_| ApiError::bad_request("`cursor` is the `next` of an earlier page"))?;
    if let Some(term) = parameters.remove("q") {
        parameters.insert("search".to_owned(), term);
    }
    let typed = |(name, value): (String, String)| match value.parse::<bool>() {
        Ok(flag) if ["listed_since_delivery", "released"].contains(&&*name) => {
            (name, Value::Bool(flag))
        }
        _ => (name, Value::String(value)),
    };
    let fields: Map<_, _> = parameters.into_iter().map(typed).collect();
    let filter: PacketFilter =
        serde_json::from_value(fields.into()).map_err(ApiError::bad_request)?;
    let query = PacketQuery {
        after,
        newest_first: true,
        ..filter
            .query(&app.engine.deployment)
            .map_err(ApiError::bad_request)?
    };

    let mut jobs = app.store.jobs(&query, limit.saturating_add(1))?;
    let has_more = jobs.len() > limit as usize;
    jobs.truncate(limit as usize);
    let next = jobs
        .last()
        .filter(|_| has_more)
        .map(|job| json!(job.id).to_string());
    let packets = PacketRow::read_found(&app.store, &jobs, &app.engine.deployment, &query)?;
    Ok(Json(json!({"packets": packets, "next": next})))
}

/// The jobs whose GUID is `hash`, or else those that the transaction `hash` sent.
fn by_hash(app: &ApiState, hash: B256) -> Reply<Vec<Job>> {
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

/// `GET /v1/packets/{hash}`: the history of a packet, or of each packet that a transaction sent.
pub async fn histories(State(app): App, Path(hash): Path<B256>) -> Reply {
    let histories = by_hash(&app, hash)?.into_iter().filter_map(|job| {
        PacketHistory::read(&app.store, job.id, &app.engine.deployment).transpose()
    });
    match &histories.collect::<Result<Vec<_>, _>>()?[..] {
        [] => Err(ApiError(
            StatusCode::NOT_FOUND,
            format!("the worker has seen no packet or transaction {hash}"),
        )),
        histories => {
            let lists = app.lists();
            let packets: Vec<_> = histories
                .iter()
                .map(|it| with_hits_now(it, &lists))
                .collect();
            Ok(Json(json!({"packets": packets})))
        }
    }
}

/// A packet's history, in which each party also has what the lists say about it now.
fn with_hits_now(history: &PacketHistory, lists: &Snapshot) -> Value {
    let mut value = json!(history);
    let parties = value.get_mut("parties").and_then(Value::as_array_mut);
    for (party, screened) in parties.into_iter().flatten().zip(&history.parties) {
        let now = cases::hits_now(&screened.party.address, &screened.hits, lists);
        if let Some(fields) = party.as_object_mut() {
            fields.insert("hits_now".to_owned(), json!(now));
        }
    }
    value
}

/// `GET /v1/pathways`: each pathway's counts of packets, with a series over the last `hours`.
pub async fn pathways(State(app): App, extract::Query(mut parameters): Parameters) -> Reply {
    let hours = take_number(&mut parameters, "hours", TIME_BUCKETS, LONGEST_SERIES_HOURS)?;
    let series_limit = take_number(&mut parameters, "series_limit", u32::MAX, u32::MAX)?;
    let tally = || tally_pathways(&app, Duration::from_hours(hours.into()), series_limit);
    app.pathways.get((hours, series_limit), tally).map(Json)
}

/// Builds the response of `/v1/pathways`. A deployed pathway with no packets gets an empty row.
///
/// The series are most of the response, so those of the rows are left empty if there are
/// more than `series_limit` pathways.
fn tally_pathways(app: &ApiState, span: Duration, series_limit: u32) -> Reply<Value> {
    let start = Timestamp::now().minus(span);
    let step = span.checked_div(TIME_BUCKETS).unwrap_or(span);
    let mut tallies = app.store.tallies(start, step, TIME_BUCKETS)?;
    for (_, pathway) in app.engine.deployment.pathways() {
        tallies
            .entry(pathway)
            .or_insert_with(|| Tally::empty(start, step, TIME_BUCKETS));
    }
    let mut total = Tally::empty(start, step, TIME_BUCKETS);
    tallies.values().for_each(|tally| total.add(tally));
    if tallies.len() > series_limit as usize {
        tallies.values_mut().for_each(|tally| tally.series.clear());
    }
    let halted = app.worker.as_ref().map(Health::halted_routes);
    let halted = halted.unwrap_or_default();
    let row = |(pathway, tally): (Pathway, Tally)| {
        json!({
            "oapp": app.engine.deployment.oapp_of_pathway(pathway).map(|oapp| &oapp.name),
            "src_eid": pathway.src, "dst_eid": pathway.dst,
            "sender": pathway.sender_address(), "receiver": pathway.receiver_address(),
            "verdicts": tally.verdicts, "open": tally.open, "blocked": tally.blocked, "series": tally.series,
            "to_review": tally.to_review, "halted": halted.contains(&(pathway.src, pathway.dst)),
        })
    };
    let rows: Vec<_> = tallies.into_iter().map(row).collect();
    Ok(json!({
        "pathways": rows, "to_review": total.to_review, "late_listings": app.late_listings()?,
        "enforcing": app.is_enforcing(), "verdicts": total.verdicts, "open": total.open, "series": total.series,
    }))
}

/// `GET /v1/withheld`: the totals of the packets that are withheld.
pub async fn withheld(State(app): App) -> Reply {
    let add_up = || {
        let totals = review::withheld(&app.store, &app.engine.deployment, PacketQuery::default())?;
        Ok(json!({"totals": totals}))
    };
    app.withheld.get((), add_up).map(Json)
}

/// `GET /v1/chains`: the deployment's chains.
pub async fn chains(State(app): App) -> Reply {
    let chains = app.engine.deployment.chains.iter();
    let chains = chains.map(
        |chain| json!({"name": chain.name, "eid": chain.eid, "chain_id": chain.chain_id, "explorer": chain.explorer}),
    );
    Ok(Json(json!({"chains": chains.collect::<Vec<_>>()})))
}

/// `GET /v1/lists/changes`: the recent versions of the lists, with the addresses that each added
/// and removed. The changes of a private or hashed list show only in `count`.
pub async fn list_changes(State(app): App, extract::Query(mut parameters): Parameters) -> Reply {
    let limit = take_number(&mut parameters, "limit", PAGE, LONGEST_PAGE)?;
    let lists = app.lists();
    let name = parameters
        .get("list")
        .map(String::as_str)
        .filter(|name| !name.is_empty());
    let mut versions = app.store.list_history(name, limit, ADDRESSES_SHOWN)?;
    for version in &mut versions {
        let is_public = lists.lists().iter().any(|list| {
            list.settings.name == version.list && !list.settings.private && !list.is_hashed()
        });
        if !is_public {
            version.added = Vec::new();
            version.removed = Vec::new();
        }
    }
    Ok(Json(json!({"versions": versions})))
}
