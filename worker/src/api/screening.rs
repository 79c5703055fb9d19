//! The routes that need only lists and policies.

use std::{collections::BTreeMap, sync::PoisonError, time::SystemTime};

use alloy::primitives::{B256, keccak256};
use axum::{
    Json,
    body::Bytes,
    extract::{Path, State},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use serde_json::json;

use super::{App, Failure, Reply, Shared};
use crate::{
    domain::{
        account::Account,
        packet::{ChainFamily, MessageKind},
        policy::{Decision, TokenAmount},
        text,
    },
    lists::Assessment,
    screening::{Ledger, ProposedTransfer},
};

/// Addresses in one request.
const MAX_BATCH: usize = 1000;

/// The answer for one set of list versions.
#[derive(Clone)]
pub struct Blacklist {
    versions: BTreeMap<String, String>,
    etag: String,
    body: Bytes,
}

/// A list in doubt could make the answer short, and a client would take that for delistings.
pub async fn blacklist(State(app): App, headers: HeaderMap) -> Reply<Response> {
    let lists = app.lists();
    if let doubts @ [_, ..] = &lists.doubts(SystemTime::now())[..] {
        return Err(Failure(StatusCode::SERVICE_UNAVAILABLE, doubts.join("; ")));
    }
    let mut kept = app.blacklist.lock().unwrap_or_else(PoisonError::into_inner);
    let versions = lists.versions();
    kept.take_if(|kept| kept.versions != versions);
    let Blacklist { etag, body, .. } = kept.get_or_insert_with(|| {
        let body = json!(lists.publishable()).to_string();
        Blacklist {
            versions,
            etag: format!("\"{:x}\"", keccak256(&body)),
            body: body.into(),
        }
    });
    let is_known = headers
        .get(header::IF_NONE_MATCH)
        .and_then(|known| known.to_str().ok())
        .is_some_and(|known| known.contains(&*etag));
    let headers = [
        (header::ETAG, etag.as_str()),
        (header::CACHE_CONTROL, "no-cache"),
        (header::CONTENT_TYPE, "application/json"),
    ];
    Ok(if is_known {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else {
        (headers, body.clone()).into_response()
    })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Batch {
    addresses: Vec<String>,
}

pub async fn assess_one(State(app): App, Path(address): Path<String>) -> Reply {
    Ok(Json(json!(assess(&app, &[address]).await?.pop())))
}

pub async fn assess_many(State(app): App, Json(Batch { addresses }): Json<Batch>) -> Reply {
    if addresses.len() > MAX_BATCH {
        return Err(Failure(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("a batch has at most {MAX_BATCH} addresses"),
        ));
    }
    Ok(Json(json!({"results": assess(&app, &addresses).await?})))
}

async fn assess(app: &Shared, addresses: &[String]) -> Reply<Vec<Assessment>> {
    let parse = |(address, place): (&String, u32)| {
        text::trim(address)
            .parse()
            .map_err(|cause| Failure::bad(format!("entry {place} is not an address: {cause}")))
    };
    let accounts: Vec<Account> = addresses
        .iter()
        .zip(1..)
        .map(parse)
        .collect::<Result<_, _>>()?;
    let mut reports = app.engine.lookups.ask_all(&accounts).await.into_iter();
    let lists = app.lists();
    let doubts = lists.doubts(SystemTime::now());
    Ok(accounts
        .into_iter()
        .map(|account| Assessment::new(account, &lists, &doubts, reports.next()))
        .collect())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Described {
    from: String,
    to: String,
    sender: Account,
    recipient: Account,
    amount: TokenAmount,
    oapp: Option<String>,
    kind: Option<MessageKind>,
}

pub async fn check(State(app): App, Json(described): Json<Described>) -> Reply<Json<Decision>> {
    let Described {
        from,
        to,
        sender,
        recipient,
        amount,
        oapp,
        kind,
    } = described;
    let (from, to, oapp) = app
        .engine
        .deployment
        .route(&from, &to, oapp.as_deref())
        .map_err(Failure::bad)?;
    // Other kinds are no user's transfer, and some of them are exempt from policies.
    let kind @ (MessageKind::Send | MessageKind::Compose) = kind.unwrap_or(MessageKind::Send)
    else {
        return Err(Failure::bad("`kind` is `send` or `compose`"));
    };
    // Whom the chain would pay, which may be only a part of the 32 bytes given.
    let on = |eid, account| {
        word(account)
            .map(|word| ChainFamily::of(eid).read(word))
            .map_err(Failure::bad)
    };
    let transfer = ProposedTransfer {
        from,
        to,
        oapp,
        sender: on(from, &sender)?,
        recipient: on(to, &recipient)?,
        amount,
        kind,
    };
    let ledger = app
        .worker
        .as_ref()
        .filter(|worker| worker.has_caught_up(from))
        .map(|_| Ledger::for_proposal(&app.store));
    Ok(Json(
        app.engine
            .screen(&app.engine.subject_of_transfer(&transfer), ledger)
            .await?
            .decision,
    ))
}

pub async fn lists(State(app): App) -> Reply {
    let lists: Vec<_> = app
        .lists()
        .lists()
        .iter()
        .map(|list| list.health(SystemTime::now()))
        .collect();
    Ok(Json(json!({"lists": lists})))
}

/// As a packet carries it.
pub fn word(account: &Account) -> Result<B256, String> {
    account
        .word()
        .ok_or_else(|| "an address is of no form that a packet can carry".to_owned())
}
