//! Follows a small document that is only ever used whole, such as a sheet of exemptions.
//!
//! A list's sources hold on to what the list has dropped, since forgetting an entry lets a packet
//! through. With this kind of document the risk is the reverse, so nothing is kept back or cached
//! on disk.

use std::{
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use tokio::{task::spawn_blocking, time::timeout};

use super::{
    download::Fetched,
    file::{CLOCK_TICK, FileStamp, MAX_UNSEEN},
    http,
    http::Http,
    label,
    mirror::DocumentLocation,
    s3::Bucket,
    scheme,
};
use crate::{
    config::{Config, ListTable},
    domain::clock::format_duration,
};

/// The largest document. It holds some 100,000 rows of a sheet.
const MAX_BYTES: u64 = 16 << 20;
/// How often a file is checked. A change counts once two checks in a row have seen it, so that a
/// file is not read while it is being saved.
const FILE_POLL: Duration = Duration::from_millis(300);
/// The default `refresh`. A customer is waiting for a new exemption, and an unchanged document costs
/// one conditional request.
const DEFAULT_REFRESH: Duration = Duration::from_secs(60);
/// The default `max_age`. It outlasts a server's restart, and bounds how long a withdrawn exemption
/// can go on being used.
const DEFAULT_MAX_AGE: Duration = Duration::from_mins(15);
/// The default `timeout`. A worker waits this long for its first copy before it starts.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// What one check of a document has found.
pub enum DocumentCheck {
    Content(Vec<u8>),
    /// The document is as it was last read.
    Unchanged,
    /// The file has only just changed, and will be read once it has stopped changing.
    Changing,
    /// The server gave no document. The last copy may be used until its `max_age`.
    Unreachable(String),
    /// The document cannot be used, and neither can the last copy.
    Unusable(String),
}

/// A file or a URL, and what is remembered from the last check of it.
pub struct DocumentSource {
    place: Place,
    /// The time between two checks.
    pub interval: Duration,
    /// How long a copy can be relied on without being confirmed.
    pub max_age: Duration,
}

enum Place {
    File(WatchedFile),
    Remote(Box<RemoteDocument>),
}

#[derive(Clone)]
struct WatchedFile {
    path: PathBuf,
    /// How recently the file must have been written.
    written_within: Option<Duration>,
    /// The file's stamp at the last check, or `None` if it was missing, and since when it has been so.
    seen: Option<(Option<FileStamp>, Instant)>,
    /// Whether the file was read so long after its last change that its stamp would show another.
    is_read: bool,
}

struct RemoteDocument {
    location: DocumentLocation,
    http: Http,
    timeout: Duration,
    etag: Option<String>,
}

impl DocumentSource {
    /// Builds the source that a table names, without reading it.
    pub fn new(table: &ListTable, config: &Config) -> Result<Self, String> {
        if [table.max_age, table.refresh, table.timeout].contains(&Some(Duration::ZERO)) {
            return Err("`max_age`, `refresh` and `timeout` must be more than zero".to_owned());
        }
        let source = table.source.expose().trim();
        let (location, home) = match scheme(source).as_deref() {
            None if source.is_empty() => {
                return Err("`source` is empty; give a path or a URL".to_owned());
            }
            None => return Self::of_file(config.folder().join(source), table),
            Some("http" | "https") => {
                let url = http::parse(source)?;
                (DocumentLocation::Url(url.clone()), Some(url))
            }
            Some("s3") => {
                let (bucket, key) = Bucket::new(source, table, config.env())?;
                (DocumentLocation::Object(bucket.into(), key), None)
            }
            Some(scheme) => {
                return Err(format!(
                    "`{scheme}:` is no kind of source; give a path, https:// or s3://"
                ));
            }
        };
        // The defaults of `max_age` and `refresh` each allow two tries before the copy expires.
        let two_tries = table.refresh.unwrap_or_default().saturating_mul(2);
        let max_age = table.max_age.unwrap_or(DEFAULT_MAX_AGE.max(two_tries));
        let interval = table
            .refresh
            .unwrap_or(DEFAULT_REFRESH.min(max_age.div_f32(3.0)));
        if interval >= max_age {
            return Err("`refresh` must be less than `max_age`".to_owned());
        }
        let remote = RemoteDocument {
            location,
            http: Http::new(table, home.as_ref())?,
            timeout: table.timeout.unwrap_or(DEFAULT_TIMEOUT),
            etag: None,
        };
        Ok(Self {
            place: Place::Remote(remote.into()),
            interval,
            max_age,
        })
    }

    fn of_file(path: PathBuf, table: &ListTable) -> Result<Self, String> {
        if let Some(key) = table.remote_only_key() {
            return Err(format!(
                "`{key}` is for a source that is fetched, and this one is a file; remove the key"
            ));
        }
        let file = WatchedFile {
            path,
            written_within: table.max_age,
            seen: None,
            is_read: false,
        };
        Ok(Self {
            place: Place::File(file),
            interval: FILE_POLL,
            max_age: MAX_UNSEEN,
        })
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.place, Place::Remote(_))
    }

    /// Checks the document once. An error's text holds no secret.
    pub async fn check(&mut self) -> DocumentCheck {
        match &mut self.place {
            Place::Remote(remote) => remote.fetch().await,
            Place::File(file) => {
                let mut polled = file.clone();
                match spawn_blocking(move || (polled.poll(), polled)).await {
                    Ok((found, polled)) => {
                        *file = polled;
                        found
                    }
                    Err(_) => DocumentCheck::Changing,
                }
            }
        }
    }
}

impl WatchedFile {
    fn poll(&mut self) -> DocumentCheck {
        let metadata = fs::metadata(&self.path).ok();
        let stamp = metadata.as_ref().map(FileStamp::of);
        let (known, since) = *self.seen.get_or_insert((stamp, Instant::now()));
        if known != stamp {
            self.seen = Some((stamp, Instant::now()));
            self.is_read = false;
            return DocumentCheck::Changing;
        }
        let age = metadata.and_then(|file| file.modified().ok()?.elapsed().ok());
        let name = label(&self.path.to_string_lossy());
        if let Some(limit) = self.written_within.filter(|limit| age > Some(*limit)) {
            let limit = format_duration(limit);
            return DocumentCheck::Unusable(format!(
                "{name}: it was not written within its max_age of {limit}"
            ));
        }
        if self.is_read {
            return DocumentCheck::Unchanged;
        }
        match read_file(&self.path) {
            Ok(content) => {
                self.is_read = since.elapsed() >= CLOCK_TICK;
                DocumentCheck::Content(content)
            }
            Err(cause) => DocumentCheck::Unusable(format!("{name}: {cause}")),
        }
    }
}

impl RemoteDocument {
    async fn fetch(&mut self) -> DocumentCheck {
        let download = self.location.get(&self.http, self.etag.as_deref());
        let too_slow = |_| Err(format!("it took over {}", format_duration(self.timeout)));
        let described = |cause| format!("{}: {cause}", self.location.label());
        match timeout(self.timeout, download)
            .await
            .unwrap_or_else(too_slow)
        {
            Ok(Fetched::Unchanged) => DocumentCheck::Unchanged,
            Ok(Fetched::New { content, etag }) => {
                let read = content.finish(None).and_then(read_whole).map_err(described);
                self.etag = etag.filter(|_| read.is_ok());
                read.map_or_else(DocumentCheck::Unusable, DocumentCheck::Content)
            }
            Err(cause) => DocumentCheck::Unreachable(described(cause)),
        }
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>, String> {
    // Opening a pipe would wait for ever.
    if fs::metadata(path).map_err(unreadable)?.is_file() {
        read_whole(File::open(path).map_err(unreadable)?)
    } else {
        Err("it is not a regular file; give a file's path".to_owned())
    }
}

fn read_whole(document: impl Read) -> Result<Vec<u8>, String> {
    let mut content = Vec::new();
    let length = document
        .take(MAX_BYTES + 1)
        .read_to_end(&mut content)
        .map_err(unreadable)?;
    match length as u64 > MAX_BYTES {
        true => Err("it is over the limit of 16 MiB; split it".to_owned()),
        false => Ok(content),
    }
}

fn unreadable(cause: std::io::Error) -> String {
    format!("it cannot be read: {cause}")
}
