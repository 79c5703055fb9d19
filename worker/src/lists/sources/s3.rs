//! Downloads a document from S3, or from a store that speaks its protocol.

use futures_util::TryStreamExt;
use object_store::{
    ClientOptions, Error, GetOptions, ObjectStore, RetryConfig, aws::AmazonS3, path::Path,
};

use super::download::{Download, Fetched};
use crate::{
    chain::aws,
    config::{Env, ListTable},
    domain::text,
};

/// How much of a store's error text is kept, so that it fits a log line.
const MAX_MESSAGE_CHARS: usize = 200;

/// A client for one S3 bucket.
pub struct Bucket {
    store: AmazonS3,
    name: String,
}

impl Bucket {
    /// Builds a client from an `s3://BUCKET/KEY` URL. Also returns the URL's key.
    pub fn new(url: &str, table: &ListTable, env: &Env) -> Result<(Self, String), String> {
        let parts = url
            .split_once("://")
            .and_then(|(_, rest)| rest.split_once('/'));
        let is_plain = |name: &str| !name.is_empty() && !name.contains(['@', ':']);
        let (name, key) = parts
            .filter(|(name, key)| is_plain(name) && !key.is_empty())
            .ok_or("give s3://BUCKET/KEY")?;
        // The client has no timeout or retries, because the list's own timeout covers the download
        // and its own schedule tries again.
        let mut builder = aws::builder(env)
            .with_bucket_name(name)
            .with_skip_signature(aws::is_anonymous(env))
            .with_client_options(
                ClientOptions::new()
                    .with_timeout_disabled()
                    .with_allow_http(true),
            )
            .with_retry(RetryConfig {
                max_retries: 0,
                ..RetryConfig::default()
            });
        if let Some(endpoint) = &table.endpoint {
            builder = builder.with_endpoint(
                super::http::parse(endpoint.expose())?
                    .as_str()
                    .trim_end_matches('/'),
            );
        }
        if let Some(region) = &table.region {
            builder = builder.with_region(region);
        }
        let bucket = Self {
            store: builder.build().map_err(cause)?,
            name: name.to_owned(),
        };
        Ok((bucket, key.to_owned()))
    }

    /// An object's `s3://` URL, for messages.
    pub fn label(&self, key: &str) -> String {
        format!("s3://{}/{key}", self.name)
    }

    /// Downloads an object, unless it still has this `etag`. This is a single conditional request,
    /// so the document is always the one that its ETag names.
    pub async fn get(&self, key: &str, etag: Option<&str>) -> Result<Fetched<Download>, String> {
        let path = Path::parse(key).map_err(|cause| cause.to_string())?;
        let options = GetOptions {
            if_none_match: etag.map(str::to_owned),
            ..GetOptions::default()
        };
        let object = match self.store.get_opts(&path, options).await {
            Err(Error::NotModified { .. }) if etag.is_some() => return Ok(Fetched::Unchanged),
            object => object.map_err(cause)?,
        };
        let etag = object.meta.e_tag.clone();
        let mut download = Download::start(self.label(key), Some(object.meta.size))?;
        let mut chunks = object.into_stream();
        while let Some(chunk) = chunks.try_next().await.map_err(cause)? {
            download.push(&chunk)?;
        }
        Ok(Fetched::New {
            content: download,
            etag,
        })
    }
}

/// Describes a store's error in words that are safe to log.
fn cause(error: Error) -> String {
    match error {
        Error::NotFound { .. } => "there is no such bucket or object".to_owned(),
        Error::PermissionDenied { .. } | Error::Unauthenticated { .. } => {
            "access is denied; check the AWS credentials".to_owned()
        }
        // An error's body can echo the request's signature and key id.
        other => text::root_cause(&other)
            .split('<')
            .next()
            .unwrap_or_default()
            .chars()
            .take(MAX_MESSAGE_CHARS)
            .collect(),
    }
}
