//! The middleware that checks each request's host name and token, limits its time, and adds the
//! security headers.

use std::{
    net::IpAddr,
    sync::{Arc, LazyLock},
    time::Duration,
};

use axum::{
    body::to_bytes,
    extract::{Request, State},
    http::{HeaderValue, StatusCode, header, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Response},
};
use sha2::{Digest, Sha256};

use super::{ApiError, gasolina};
use crate::{compliance::html, config::ApiSettings};

/// The time allowed for reading a request's body and responding. A front end's user has given up by
/// then.
const DEADLINE: Duration = Duration::from_secs(15);
/// The security headers that every response gets, unless its handler has set them.
const HEADERS: [(header::HeaderName, &str); 3] = [
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

/// The content security policy of every response. It admits the stylesheet inside a report's page
/// everywhere, since a report that the console fetches and opens is under the console's policy.
static POLICY: LazyLock<HeaderValue> = LazyLock::new(|| {
    let policy = format!(
        "default-src 'self'; style-src 'self' {}; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
        html::style_source()
    );
    HeaderValue::try_from(policy).unwrap_or(HeaderValue::from_static("default-src 'none'"))
});

/// The `[api]` settings that requests are checked against.
pub struct AccessControl(pub ApiSettings);

impl AccessControl {
    /// Whether a request may name `host`. This stops DNS rebinding, in which a page on another site
    /// points its own name at us. An IP address cannot be rebound, so any is allowed.
    fn allows_host(&self, host: &str) -> bool {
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

/// The middleware around every request. It refuses an unknown host, applies the deadline, turns
/// errors into JSON, and adds the security headers.
pub async fn admit(
    State(access): State<Arc<AccessControl>>,
    request: Request,
    next: Next,
) -> Response {
    let host = request
        .headers()
        .get(header::HOST)
        .and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let is_gasolina = request.uri().path().starts_with(gasolina::PATH);
    let mut response = if host.is_some_and(|host| access.allows_host(host.host())) {
        match tokio::time::timeout(DEADLINE, next.run(request)).await {
            Ok(response) => with_json_error(response).await,
            Err(_) => ApiError(
                StatusCode::GATEWAY_TIMEOUT,
                "it took over 15 seconds".to_owned(),
            )
            .into_response(),
        }
    } else {
        ApiError(
            StatusCode::FORBIDDEN,
            "this host name is not under `hosts` in [api]".to_owned(),
        )
        .into_response()
    };
    if is_gasolina && !response.status().is_success() {
        gasolina::refuse(&mut response);
    }
    response
        .headers_mut()
        .insert(header::CONTENT_SECURITY_POLICY, POLICY.clone());
    for (name, value) in HEADERS {
        response
            .headers_mut()
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    response
}

/// The middleware that requires the bearer token, if one is configured, on every endpoint but
/// `/healthz`.
pub async fn authorise(
    State(access): State<Arc<AccessControl>>,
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
    // Hashes are compared, so that the time taken reveals nothing about the token.
    let is_known = access
        .0
        .token
        .as_ref()
        .is_none_or(|token| given.map(Sha256::digest) == Some(Sha256::digest(token.expose())));
    if is_known || request.uri().path() == "/healthz" {
        return next.run(request).await;
    }
    let refusal = ApiError(
        StatusCode::UNAUTHORIZED,
        "send the API's token as `Authorization: Bearer TOKEN`".to_owned(),
    );
    ([(header::WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
}

/// Rewrites a client error that is not JSON in the API's error format, since axum rejects a request
/// in plain text.
async fn with_json_error(response: Response) -> Response {
    let is_json = response
        .headers()
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind == "application/json");
    let status = response.status();
    if is_json || !status.is_client_error() {
        return response;
    }
    let body = to_bytes(response.into_body(), 4096)
        .await
        .ok()
        .filter(|body| !body.is_empty());
    let message = match body {
        Some(text) => String::from_utf8_lossy(&text).into_owned(),
        None => status.to_string(),
    };
    ApiError(status, message).into_response()
}
