//! What every request must get past, and what every response carries.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::{
    body::to_bytes,
    extract::{Request, State},
    http::{HeaderValue, StatusCode, header, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Response},
};
use sha2::{Digest, Sha256};

use super::{Failure, gasolina};
use crate::config::ApiSettings;

/// For reading the body and answering. A front end's user has given up by then.
const DEADLINE: Duration = Duration::from_secs(15);
const HEADERS: [(header::HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

pub struct AccessControl(pub ApiSettings);

impl AccessControl {
    /// A page on another site can point its own name at us. It cannot do that with an address.
    fn knows(&self, host: &str) -> bool {
        let is_address = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        is_address
            || self
                .0
                .hosts
                .iter()
                .map(String::as_str)
                .chain(["localhost"])
                .any(|name| name.eq_ignore_ascii_case(host))
    }
}

pub async fn admit(
    State(gate): State<Arc<AccessControl>>,
    request: Request,
    next: Next,
) -> Response {
    let host = request
        .headers()
        .get(header::HOST)
        .and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let is_gasolina = request.uri().path().starts_with(gasolina::PATH);
    let mut response = if host.is_some_and(|host| gate.knows(host.host())) {
        match tokio::time::timeout(DEADLINE, next.run(request)).await {
            Ok(response) => in_json(response).await,
            Err(_) => Failure(
                StatusCode::GATEWAY_TIMEOUT,
                "it took over 15 seconds".to_owned(),
            )
            .into_response(),
        }
    } else {
        Failure(
            StatusCode::FORBIDDEN,
            "this host name is not under `hosts` in [api]".to_owned(),
        )
        .into_response()
    };
    if is_gasolina && !response.status().is_success() {
        gasolina::refuse(&mut response);
    }
    for (name, value) in HEADERS {
        response
            .headers_mut()
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    response
}

pub async fn authorise(
    State(gate): State<Arc<AccessControl>>,
    request: Request,
    next: Next,
) -> Response {
    let given = request
        .headers()
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    let given = given
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim());
    // The time that it takes to compare hashes says nothing about the token.
    let is_known = gate
        .0
        .token
        .as_ref()
        .is_none_or(|token| given.map(Sha256::digest) == Some(Sha256::digest(token.expose())));
    if is_known || request.uri().path() == "/healthz" {
        return next.run(request).await;
    }
    let refusal = Failure(
        StatusCode::UNAUTHORIZED,
        "send the API's token as `Authorization: Bearer TOKEN`".to_owned(),
    );
    ([(header::WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
}

/// axum refuses a request in plain text.
async fn in_json(response: Response) -> Response {
    let is_json = response
        .headers()
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind == "application/json");
    let status = response.status();
    if is_json || !status.is_client_error() {
        return response;
    }
    let said = to_bytes(response.into_body(), 4096)
        .await
        .ok()
        .filter(|said| !said.is_empty());
    Failure(
        status,
        said.map_or_else(
            || status.to_string(),
            |said| String::from_utf8_lossy(&said).into_owned(),
        ),
    )
    .into_response()
}
