//! The endpoints that screen addresses and transfers. They need only lists and policies, so they
//! also work without a worker.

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

use super::{ApiError, ApiState, App, Reply};
use crate::{
    domain::{
        account::Account,
        packet::{ChainFamily, MessageKind, NexusToken},
        policy::{Decision, TokenAmount},
        text,
    },
    lists::Assessment,
    screening::{Ledger, ProposedTransfer},
};

/// The most addresses in one request to `/v1/assess`.
const MAX_BATCH: usize = 1000;

/// The response of `/blacklist`, cached for one set of list versions.
#[derive(Clone)]
pub struct Blacklist {
    versions: BTreeMap<String, String>,
    etag: String,
    body: Bytes,
}

/// `GET /blacklist`: every listed address that may be published. It fails while any list is in
/// doubt, since the response could be short and a client would take that for delistings.
pub async fn blacklist(State(app): App, headers: HeaderMap) -> Reply<Response> {
    let lists = app.lists();
    if let doubts @ [_, ..] = &lists.doubts(SystemTime::now())[..] {
        return Err(ApiError(StatusCode::SERVICE_UNAVAILABLE, doubts.join("; ")));
    }
    let mut cached = app.blacklist.lock().unwrap_or_else(PoisonError::into_inner);
    let versions = lists.versions();
    cached.take_if(|cached| cached.versions != versions);
    let Blacklist { etag, body, .. } = cached.get_or_insert_with(|| {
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

/// The body of `POST /v1/assess`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Batch {
    addresses: Vec<String>,
}

/// `GET /v1/assess/{address}`: what the lists and look-ups say about one address.
pub async fn assess_one(State(app): App, Path(address): Path<String>) -> Reply {
    Ok(Json(json!(assess(&app, &[address]).await?.pop())))
}

/// `POST /v1/assess`: what the lists and look-ups say about each of several addresses.
pub async fn assess_many(State(app): App, Json(Batch { addresses }): Json<Batch>) -> Reply {
    if addresses.len() > MAX_BATCH {
        return Err(ApiError(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("a batch has at most {MAX_BATCH} addresses"),
        ));
    }
    Ok(Json(json!({"results": assess(&app, &addresses).await?})))
}

async fn assess(app: &ApiState, addresses: &[String]) -> Reply<Vec<Assessment>> {
    let parse = |(address, place): (&String, u32)| {
        text::trim(address).parse().map_err(|cause| {
            ApiError::bad_request(format!("entry {place} is not an address: {cause}"))
        })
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

/// The body of `POST /v1/check`, which describes a transfer that has not been sent.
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
    token_id: Option<NexusToken>,
}

/// `POST /v1/check`: the decision that a transfer would get if it were sent now.
pub async fn check(State(app): App, Json(request): Json<Described>) -> Reply<Json<Decision>> {
    let Described {
        from,
        to,
        sender,
        recipient,
        amount,
        oapp,
        kind,
        token_id,
    } = request;
    let (from, to, oapp) = app
        .engine
        .deployment
        .route(&from, &to, oapp.as_deref())
        .map_err(ApiError::bad_request)?;
    // The other kinds are not a user's transfer, and some of them are exempt from policies.
    let kind @ (MessageKind::Send | MessageKind::Compose) = kind.unwrap_or(MessageKind::Send)
    else {
        return Err(ApiError::bad_request("`kind` is `send` or `compose`"));
    };
    // Gives the account that a chain would pay, which may be only a part of the 32 bytes given.
    let account_on = |eid, account| {
        word(account)
            .map(|word| ChainFamily::of(eid).read(word))
            .map_err(ApiError::bad_request)
    };
    let transfer = ProposedTransfer {
        from,
        to,
        oapp,
        sender: account_on(from, &sender)?,
        recipient: account_on(to, &recipient)?,
        amount,
        kind,
        token_id,
    };
    transfer
        .validate(&app.engine.deployment, "`token_id`")
        .map_err(ApiError::bad_request)?;
    let ledger = app
        .worker
        .as_ref()
        .filter(|worker| worker.has_caught_up(from))
        .map(|_| Ledger::for_proposal(&app.store));
    let subject = app.engine.subject_of_transfer(&transfer);
    let screening = app.engine.screen(&subject, ledger).await?;
    Ok(Json(screening.decision))
}

/// `GET /v1/lists`: the health of each list.
pub async fn lists(State(app): App) -> Reply {
    let lists: Vec<_> = app
        .lists()
        .lists()
        .iter()
        .map(|list| list.health(SystemTime::now()))
        .collect();
    Ok(Json(json!({"lists": lists})))
}

/// An account as the 32 bytes that a packet carries.
pub fn word(account: &Account) -> Result<B256, String> {
    account
        .word()
        .ok_or_else(|| "an address is of no form that a packet can carry".to_owned())
}
