//! The endpoint that gives an address's exposure to listed addresses.

use std::time::Duration;

use axum::{
    Json,
    extract::{Path, Query, State},
};
use futures_util::future::join_all;
use serde::Deserialize;
use serde_json::json;

use super::{ApiError, App, Reply};
use crate::domain::{account::Account, text};

/// How long a request waits for the index. After that its answer says what the index is doing.
const PATIENCE: Duration = Duration::from_secs(5);

/// The query of `GET /v1/exposure/{address}`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    chain: Option<String>,
}

/// `GET /v1/exposure/{address}`: an address's exposure under the `exposure` policies of one chain,
/// or of every chain.
pub async fn look_up(
    State(app): App,
    Path(address): Path<String>,
    Query(filter): Query<Filter>,
) -> Reply {
    let account: Account = text::trim(&address)
        .parse()
        .map_err(|cause| ApiError::bad_request(format!("it is not an address: {cause}")))?;
    let engine = &app.engine;
    let chains = match &filter.chain {
        None => engine.deployment.chains.iter().collect(),
        Some(name) => {
            let chain = engine.deployment.chain_named(name);
            vec![chain.map_err(ApiError::bad_request)?]
        }
    };
    // Only an EVM address can hold a token that the index follows.
    let addresses: Vec<_> = account.evm().into_iter().collect();
    let scopes: Vec<_> = chains
        .into_iter()
        .flat_map(|chain| engine.exposure_scopes(chain))
        .collect();
    let _permit = app.chain_permits.acquire().await;
    let each = scopes
        .iter()
        .map(|scope| engine.look_up_exposure(scope, &addresses, tokio::time::sleep(PATIENCE)));
    Ok(Json(json!({"exposure": join_all(each).await.concat()})))
}
