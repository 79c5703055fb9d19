//! Fetches a complete list from one of the places that publish it.

use std::{
    fs::File,
    io::{BufRead, BufReader, Read},
};

use alloy::primitives::{Address, B256};
use futures_util::future::try_join_all;
use url::Url;

use super::{
    download::{Download, Fetched},
    http,
    http::Http,
    label,
    s3::Bucket,
    scheme,
};
use crate::{
    chain::{Reader, bindings::SanctionsRegistry},
    config::{Config, ListTable},
    domain::text,
    lists::{
        entries::{Entries, EntriesBuilder},
        formats,
        formats::{EntryNote, FieldChoice},
    },
};

/// How much of a checksum file is read. This is enough for a few thousand documents.
const MAX_CHECKSUM_BYTES: u64 = 1 << 20;

/// One place from which a remote list can be fetched.
pub enum Mirror {
    /// One or more documents that together make up the list. The fetch succeeds only if all of them
    /// arrive.
    Documents {
        parts: Vec<DocumentLocation>,
        checksum: Option<Checksum>,
        fields: FieldChoice,
    },
    /// A contract that has the `blacklist()` function of 0xProtect's ABI.
    Contract {
        reader: Box<Reader>,
        address: Address,
    },
}

/// Where one document is stored.
pub enum DocumentLocation {
    Url(Url),
    /// An S3 bucket and the object's key.
    Object(std::sync::Arc<Bucket>, String),
}

/// The SHA-256 that a document must have.
pub enum Checksum {
    /// The checksum itself, from the config.
    Given(B256),
    /// The URL of a file that publishes the checksum.
    At(Url),
}

impl Mirror {
    /// Builds a mirror from an HTTP URL, an `s3://` URL or a contract's address.
    pub fn new(source: &str, table: &ListTable, config: &Config) -> Result<Self, String> {
        let location = match (scheme(source).as_deref(), source.parse::<Address>()) {
            (Some("s3"), _) => Bucket::new(source, table, config.env())
                .map(|(b, key)| DocumentLocation::Object(b.into(), key))?,
            (_, Ok(address)) => {
                let chain = table
                    .chain
                    .as_deref()
                    .ok_or("a contract needs `chain`, the name of a configured chain")?;
                let reader = Reader::new(config.network(chain).map_err(|cause| cause.to_string())?);
                return Ok(Self::Contract {
                    reader: reader.map_err(|cause| cause.to_string())?.into(),
                    address,
                });
            }
            _ => DocumentLocation::Url(http::parse(source)?),
        };
        Ok(Self::Documents {
            parts: vec![location],
            checksum: table.sha256.map(Checksum::Given),
            fields: super::field_choice(table),
        })
    }

    /// A mirror whose list is made up of the documents at these URLs.
    pub fn urls(urls: impl IntoIterator<Item = Url>) -> Self {
        Self::Documents {
            parts: urls.into_iter().map(DocumentLocation::Url).collect(),
            checksum: None,
            fields: FieldChoice::default(),
        }
    }

    /// The URL of the first document, if the mirror is fetched over HTTP.
    pub fn url(&self) -> Option<&Url> {
        let Self::Documents { parts, .. } = self else {
            return None;
        };
        if let Some(DocumentLocation::Url(url)) = parts.first() {
            Some(url)
        } else {
            None
        }
    }

    /// Downloads and parses the list. With the `etag` of our copy, a mirror of one document can
    /// answer that it is unchanged.
    pub async fn fetch(&self, http: &Http, etag: Option<&str>) -> Result<Fetched<Entries>, String> {
        let (parts, checksum, fields) = match self {
            Self::Documents {
                parts,
                checksum,
                fields,
            } => (parts, checksum.as_ref(), fields.clone()),
            Self::Contract { reader, address } => {
                return Ok(Fetched::New {
                    content: read_contract(reader, *address).await?,
                    etag: None,
                });
            }
        };
        let etag = etag.filter(|_| parts.len() == 1);
        let each = parts.iter().map(|part| async move {
            part.fetch(http, checksum, etag)
                .await
                .map_err(|cause| format!("{}: {cause}", part.label()))
        });
        let mut documents = Vec::new();
        let mut newest = None;
        for (part, fetched) in parts.iter().zip(try_join_all(each).await?) {
            let Fetched::New { content, etag } = fetched else {
                return Ok(Fetched::Unchanged);
            };
            documents.push((part.label(), content));
            newest = etag;
        }
        let entries = tokio::task::spawn_blocking(move || parse(documents, &fields)).await;
        Ok(Fetched::New {
            content: entries.map_err(|_| "reading it was cut short")??,
            etag: newest,
        })
    }
}

/// A downloaded file, and the `SDN_COMMENTS.CSV` that was published beside it, if any.
type Document = (BufReader<File>, Option<BufReader<File>>);

impl DocumentLocation {
    pub fn label(&self) -> String {
        match self {
            Self::Url(url) => label(url.as_str()),
            Self::Object(bucket, key) => bucket.label(key),
        }
    }

    /// The document's file name, which is the last segment of its path.
    fn name(&self) -> &str {
        let path = match self {
            Self::Url(url) => url.path(),
            Self::Object(_, key) => key,
        };
        path.rsplit('/').next().unwrap_or_default()
    }

    /// The location of the file called `name` in the same folder.
    fn beside(&self, name: &str) -> Option<Self> {
        Some(match self {
            Self::Url(url) => {
                let mut beside = url.join(name).ok()?;
                beside.set_query(url.query());
                Self::Url(beside)
            }
            Self::Object(bucket, key) => Self::Object(
                bucket.clone(),
                key.strip_suffix(self.name())?.to_owned() + name,
            ),
        })
    }

    pub async fn get(&self, http: &Http, etag: Option<&str>) -> Result<Fetched<Download>, String> {
        match self {
            Self::Url(url) => http.get(url, etag).await,
            Self::Object(bucket, key) => bucket.get(key, etag).await,
        }
    }

    /// Downloads the document unconditionally, without a checksum.
    async fn download(&self, http: &Http) -> Result<BufReader<File>, String> {
        match self.get(http, None).await? {
            Fetched::New { content, .. } => content.finish(None),
            Fetched::Unchanged => Err("the server sent nothing".to_owned()),
        }
    }

    /// Downloads the document and any comments file beside it, and verifies the document's
    /// checksum.
    async fn fetch(
        &self,
        http: &Http,
        checksum: Option<&Checksum>,
        etag: Option<&str>,
    ) -> Result<Fetched<Document>, String> {
        let Fetched::New { content, etag } = self.get(http, etag).await? else {
            return Ok(Fetched::Unchanged);
        };
        let sha256 = match checksum {
            None => None,
            Some(Checksum::Given(sha256)) => Some(*sha256),
            Some(Checksum::At(url)) => {
                let file = Self::Url(url.clone()).download(http).await;
                Some(
                    file.and_then(|file| find_checksum(file, self.name()))
                        .map_err(|cause| format!("its checksum: {cause}"))?,
                )
            }
        };
        // A failure to get the comments is ignored here, because the parser refuses a list that
        // needs them and lacks them.
        let comments =
            match formats::comments_beside(self.name()).and_then(|name| self.beside(&name)) {
                Some(location) => location.download(http).await.ok(),
                None => None,
            };
        // The comments can change alone, which this file's ETag would not show.
        let etag = etag.filter(|_| comments.is_none());
        Ok(Fetched::New {
            content: (content.finish(sha256)?, comments),
            etag,
        })
    }
}

/// Finds a document's SHA-256 in a checksum file. This is the file's only checksum, or else the one
/// on the line that names the document, as `sha256sum` writes it.
fn find_checksum(file: impl Read, name: &str) -> Result<B256, String> {
    let mut bytes = Vec::new();
    file.take(MAX_CHECKSUM_BYTES)
        .read_to_end(&mut bytes)
        .map_err(|cause| cause.to_string())?;
    let text = text::decode(&bytes);
    let checksum = |line: &str| {
        line.split(|c: char| !c.is_ascii_alphanumeric())
            .find_map(|word| word.parse().ok())
    };
    let names_it = |line: &str| {
        line.split([' ', '\t', '*', '/', '(', ')'])
            .any(|word| word.eq_ignore_ascii_case(name))
    };
    let candidates: Vec<_> = text
        .lines()
        .filter_map(|line| Some((line, checksum(line)?)))
        .collect();
    let found = match candidates.as_slice() {
        [(_, only)] => Some(*only),
        several => several
            .iter()
            .find(|(line, _)| names_it(line))
            .map(|(_, checksum)| *checksum),
    };
    found.ok_or_else(|| "the file gives no SHA-256 for it".to_owned())
}

/// Parses labelled documents into one list, which must not be empty.
fn parse(documents: Vec<(String, Document)>, fields: &FieldChoice) -> Result<Entries, String> {
    let mut entries = EntriesBuilder::default();
    let first = documents.first().map(|(label, _)| label.clone());
    for (label, (file, mut comments)) in documents {
        let comments = comments
            .as_mut()
            .map(|comments| comments as &mut dyn BufRead);
        entries
            .read_file(file, comments, fields)
            .map_err(|cause| format!("{label}: {cause}"))?;
    }
    let entries = entries.finish();
    if entries.is_empty() {
        Err(format!(
            "{}: it holds no address; check the source",
            first.unwrap_or_default()
        ))
    } else {
        Ok(entries)
    }
}

/// Reads a list from a contract. Unlike a download, the list may be empty, because a quorum of
/// nodes has vouched for the answer.
async fn read_contract(reader: &Reader, contract: Address) -> Result<Entries, String> {
    let read = async {
        let head = reader.head_now().await?;
        reader
            .call(
                contract,
                &SanctionsRegistry::blacklistCall {},
                head.block.number,
            )
            .await
    };
    let mut entries = EntriesBuilder::default();
    let note = EntryNote::default();
    read.await
        .map_err(|cause| cause.to_string())?
        .into_iter()
        .for_each(|address| entries.add(address.into(), &note));
    Ok(entries.finish())
}
