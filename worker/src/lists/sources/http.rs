//! Downloads a document over HTTP.

use std::time::Duration;

use reqwest::{
    Client, Response, StatusCode,
    header::{ETAG, HeaderMap, HeaderName, HeaderValue, IF_NONE_MATCH, LOCATION},
    redirect,
};
use url::{Origin, Url};

use super::{
    download::{Download, Fetched},
    label,
};
use crate::{config::ListTable, domain::text};

/// The connect and read timeout. A server that sends nothing for this long is taken to be down.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
/// The most redirects that are followed. The real publishers need two.
const MAX_REDIRECTS: usize = 10;
/// The default `user_agent`, in the form that crawlers use. OFAC's firewall has at times refused an
/// agent that did not start with `Mozilla/` or had fewer than 40 characters.
const DEFAULT_USER_AGENT: &str = concat!(
    "Mozilla/5.0 (compatible; ",
    env!("CARGO_PKG_NAME"),
    "/",
    env!("CARGO_PKG_VERSION"),
    ")"
);

/// The HTTP client of one list.
pub struct Http {
    client: Client,
    /// The configured headers, and the origin of the list's source. The headers may hold a key, so
    /// they are sent to that origin and no other.
    headers: Option<(Origin, HeaderMap)>,
}

/// Parses a URL, which must be `http` or `https`.
pub fn parse(url: &str) -> Result<Url, String> {
    let url = Url::parse(url.trim())
        .map_err(|cause| format!("the URL is not valid: {cause}; correct it"))?;
    matches!(url.scheme(), "http" | "https")
        .then_some(url)
        .ok_or_else(|| "the URL must be http or https".to_owned())
}

impl Http {
    /// Builds the client. The table's headers are sent only to the origin of `home`, the list's
    /// primary URL.
    pub fn new(table: &ListTable, home: Option<&Url>) -> Result<Self, String> {
        let client = Client::builder()
            .user_agent(table.user_agent.as_deref().unwrap_or(DEFAULT_USER_AGENT))
            .connect_timeout(IDLE_TIMEOUT)
            .read_timeout(IDLE_TIMEOUT)
            .redirect(redirect::Policy::none())
            .build()
            .map_err(|cause| {
                format!("`user_agent` cannot be used: {}", text::root_cause(&cause))
            })?;
        let mut headers = HeaderMap::new();
        for (name, value) in &table.headers {
            let header = HeaderName::try_from(name)
                .ok()
                .zip(HeaderValue::try_from(value.expose()).ok());
            let (name, value) = header.ok_or_else(|| {
                format!("the header `{name}` has a character that HTTP forbids; remove it")
            })?;
            headers.insert(name, value);
        }
        Ok(Self {
            client,
            headers: home.map(|home| (home.origin(), headers)),
        })
    }

    /// Downloads a document, unless the server says that it still has this `etag`.
    pub async fn get(&self, url: &Url, etag: Option<&str>) -> Result<Fetched<Download>, String> {
        let mut reply = self.follow(url.clone(), etag).await?;
        match reply.status() {
            StatusCode::NOT_MODIFIED if etag.is_some() => return Ok(Fetched::Unchanged),
            // Only 200 counts as success, because OFAC's firewall answers 202 with an empty body.
            StatusCode::OK => {}
            status if status.is_client_error() && status != StatusCode::TOO_MANY_REQUESTS => {
                return Err(format!(
                    "the server answered {status}; check the URL and `headers`"
                ));
            }
            status => return Err(format!("the server answered {status}; try again later")),
        }
        let etag = reply
            .headers()
            .get(ETAG)
            .and_then(|etag| etag.to_str().ok())
            .map(str::to_owned);
        let mut download = Download::start(label(url.as_str()), reply.content_length())?;
        while let Some(chunk) = reply.chunk().await.map_err(cause)? {
            download.push(&chunk)?;
        }
        Ok(Fetched::New {
            content: download,
            etag,
        })
    }

    /// Sends a request and follows its redirects. This is done by hand to keep the configured
    /// headers from other origins, and to refuse a step from `https` to `http`.
    async fn follow(&self, mut url: Url, etag: Option<&str>) -> Result<Response, String> {
        for _ in 0..=MAX_REDIRECTS {
            let mut request = self.client.get(url.clone());
            if let Some((_, headers)) = self
                .headers
                .as_ref()
                .filter(|(home, _)| *home == url.origin())
            {
                request = request.headers(headers.clone());
            }
            if let Some(etag) = etag {
                request = request.header(IF_NONE_MATCH, etag);
            }
            let reply = request.send().await.map_err(cause)?;
            let location = reply
                .headers()
                .get(LOCATION)
                .filter(|_| reply.status().is_redirection());
            let Some(next) = location.and_then(|location| url.join(location.to_str().ok()?).ok())
            else {
                return Ok(reply);
            };
            if url.scheme() == "https" && next.scheme() != "https" {
                return Err(
                    "it redirects from https to http; give a URL that stays on https".to_owned(),
                );
            }
            url = next;
        }
        Err("it redirects without end; check the URL".to_owned())
    }
}

/// Describes an error by its root cause, without the URL, which may hold a secret.
fn cause(error: reqwest::Error) -> String {
    text::root_cause(&error.without_url())
}
