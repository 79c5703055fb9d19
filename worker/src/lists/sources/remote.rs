//! A list that is fetched. Only a whole and valid one replaces the copy that we have.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy::{hex, primitives::keccak256};
use tokio::{sync::Mutex, task::spawn_blocking, time::timeout};

use super::{
    Confirmed, SourceError, SourceState, Urgency,
    cache::{CacheMetadata, ListCache},
    download::Fetched,
    http,
    http::Http,
    mirror::{Checksum, Mirror},
};
use crate::{
    config::{Config, ListTable, Secret},
    domain::{clock::Timestamp, text::Printable},
    lists::entries::Entries,
};

/// OFAC keeps no schedule, and OpenSanctions looks at it every two hours.
const REFRESH: Duration = Duration::from_secs(3600);
/// Rides out a publisher's bad night, but not a designation that is a day old.
const MAX_AGE: Duration = Duration::from_secs(24 * 3600);
/// Without a copy that is fit for use, every transfer waits for this list.
const RETRY_WITHOUT_COPY: Duration = Duration::from_secs(5);
/// With one, there is no need to press a server that is in trouble.
const RETRY_WITH_COPY: Duration = Duration::from_secs(60);
/// OFAC's largest file, at a little under 2 Mbit/s.
const TIMEOUT: Duration = Duration::from_secs(600);
/// How soon a worker sees what `lists sync` has put in the cache.
const CACHE_POLL: Duration = Duration::from_millis(500);
/// In percent. The Tornado Cash delisting took 57% of OFAC's EVM addresses; an ordinary one takes a few.
const MAX_SHRINK: u8 = 25;

pub struct RemoteSource {
    /// In order of preference.
    mirrors: Vec<Mirror>,
    http: Http,
    cache: Option<ListCache>,
    refresh: Duration,
    max_age: Duration,
    timeout: Duration,
    max_shrink: u8,
    memory: Mutex<Memory>,
}

#[derive(Clone)]
struct Copy {
    stamp: CacheMetadata,
    entries: Arc<Entries>,
}

#[derive(Default)]
struct Memory {
    copy: Option<Copy>,
    failure: Option<(String, Instant)>,
    /// The stamp that was last found in the cache, so that a damaged copy is not read again and again.
    cached: Option<CacheMetadata>,
    /// Whether the copy was overdue for a refresh when this process read it, and no fetch has ended since.
    awaits_first_fetch: bool,
}

impl RemoteSource {
    pub fn new(
        mut mirrors: Vec<Mirror>,
        spec: &ListTable,
        config: &Config,
    ) -> Result<Self, String> {
        if let (Some(url), Some(Mirror::Documents { checksum, .. })) =
            (&spec.checksum_url, mirrors.first_mut())
        {
            *checksum = Some(Checksum::At(http::parse(url.expose())?));
        }
        for fallback in &spec.fallbacks {
            mirrors.push(
                Mirror::new(fallback.expose().trim(), spec, config)
                    .map_err(|e| format!("a fallback: {e}"))?,
            );
        }
        let home = mirrors.first().and_then(Mirror::url);
        // A copy belongs to its source: one from another URL must not be taken for current.
        let place = home.map_or(spec.source.expose(), url::Url::as_str);
        let [endpoint, checksum] =
            [&spec.endpoint, &spec.checksum_url].map(|url| url.as_ref().map(Secret::expose));
        let shared_endpoint = config
            .env()
            .get("AWS_ENDPOINT_URL")
            .filter(|_| home.is_none());
        let identity = serde_json::json!([
            spec.name,
            place,
            spec.chain,
            spec.sha256,
            checksum,
            endpoint,
            shared_endpoint
        ])
        .to_string();
        let key = hex::encode(keccak256(identity).into_iter().take(8).collect::<Vec<_>>());
        let cache = config
            .cache()
            .filter(|_| !spec.is_passing)
            .map(|folder| ListCache::new(folder.join(key)));
        // Whichever of the two is left out allows two tries before the copy expires.
        let max_age = spec
            .max_age
            .unwrap_or(MAX_AGE.max(spec.refresh.unwrap_or_default().saturating_mul(2)));
        Ok(Self {
            http: Http::new(spec, home)?,
            mirrors,
            cache,
            refresh: spec.refresh.unwrap_or(REFRESH.min(max_age.div_f32(2.0))),
            max_age,
            timeout: spec.timeout.unwrap_or(TIMEOUT),
            max_shrink: spec.max_shrink_percent.unwrap_or(MAX_SHRINK),
            memory: Mutex::default(),
        })
    }

    pub fn max_age(&self) -> Duration {
        self.max_age
    }

    pub fn pause(&self) -> Duration {
        self.refresh.min(CACHE_POLL)
    }

    pub fn open(&self) -> SourceState {
        let Ok(mut memory) = self.memory.try_lock() else {
            return SourceState::default();
        };
        if let Some((cache, stamp)) = self.news(&mut memory) {
            memory.copy = load(&cache, stamp, None);
        }
        memory.awaits_first_fetch = self.is_due(&memory);
        memory.state()
    }

    pub async fn check(&self, urgency: Urgency) -> SourceState {
        let mut memory = self.memory.lock().await;
        if let Some((cache, stamp)) = self.news(&mut memory) {
            let older = memory.copy.clone();
            if let Ok(Some(copy)) = spawn_blocking(move || load(&cache, stamp, older)).await {
                memory.copy = Some(copy);
                memory.failure = None;
                memory.awaits_first_fetch &= self.is_due(&memory);
                // What the cache has brought is announced before any download is waited for.
                return memory.state();
            }
        }
        if urgency != Urgency::IfDue || self.is_due(&memory) {
            match self
                .fetch(memory.copy.clone(), urgency == Urgency::AcceptingShrink)
                .await
            {
                Ok(copy) => (memory.copy, memory.failure) = (Some(copy), None),
                Err(cause) => memory.failure = Some((cause, Instant::now())),
            }
        }
        memory.awaits_first_fetch = false;
        memory.state()
    }

    /// The cache's stamp, if another process has put a newer copy there.
    fn news(&self, memory: &mut Memory) -> Option<(ListCache, CacheMetadata)> {
        let cache = self.cache.clone()?;
        let stamp = cache
            .stamp()
            .filter(|stamp| memory.cached.replace(stamp.clone()).as_ref() != Some(stamp))?;
        // A time that is still to come would never grow old.
        let is_newer = memory
            .copy
            .as_ref()
            .is_none_or(|copy| copy.stamp.confirmed < stamp.confirmed);
        let confirmed = if stamp.confirmed > Timestamp::now() {
            Timestamp::EPOCH
        } else {
            stamp.confirmed
        };
        is_newer.then_some((cache, CacheMetadata { confirmed, ..stamp }))
    }

    fn is_due(&self, memory: &Memory) -> bool {
        let age = memory
            .copy
            .as_ref()
            .map_or(Duration::MAX, |copy| copy.stamp.confirmed.elapsed());
        let retry = if age > self.max_age {
            RETRY_WITHOUT_COPY
        } else {
            RETRY_WITH_COPY
        }
        .min(self.refresh);
        age >= self.refresh.min(self.max_age)
            && memory
                .failure
                .as_ref()
                .is_none_or(|(_, at)| at.elapsed() >= retry)
    }

    async fn fetch(&self, older: Option<Copy>, accepts_shrink: bool) -> Result<Copy, String> {
        let confirmed = Timestamp::now();
        let mut causes = Vec::new();
        let etag = older
            .as_ref()
            .and_then(|copy| copy.stamp.etag.clone())
            .filter(|_| !accepts_shrink);
        for (place, mirror) in self.mirrors.iter().enumerate() {
            let etag = etag
                .as_ref()
                .filter(|(from, _)| *from == place)
                .map(|(_, etag)| etag.as_str());
            let too_slow = || {
                Err(format!(
                    "it took over {}",
                    humantime::format_duration(self.timeout)
                ))
            };
            let fetched = match timeout(self.timeout, mirror.fetch(&self.http, etag))
                .await
                .unwrap_or_else(|_| too_slow())
            {
                Ok(fetched) => fetched,
                Err(cause) => {
                    causes.push(cause);
                    continue;
                }
            };
            causes.iter().for_each(
                |cause| tracing::warn!(cause = %Printable(cause), "using a fallback source"),
            );
            let cache = self.cache.clone();
            let max_shrink = (!accepts_shrink).then_some(self.max_shrink);
            let swap = move || {
                let is_new = matches!(fetched, Fetched::New { .. });
                let mut copy = match fetched {
                    Fetched::New { content, etag } => {
                        succeed(older.as_ref(), content, place, etag, max_shrink)
                    }
                    Fetched::Unchanged => older?,
                };
                copy.stamp.confirmed = confirmed;
                if let Some((cache, Err(cause))) =
                    cache.map(|c| (c.clone(), c.save(&copy.stamp, &copy.entries, is_new)))
                {
                    tracing::warn!(folder = %Printable(cache.folder().display()), %cause, "cannot cache a list");
                }
                Some(copy)
            };
            return spawn_blocking(swap)
                .await
                .ok()
                .flatten()
                .ok_or_else(|| "swapping it was cut short".to_owned());
        }
        Err(causes.join("; "))
    }
}

impl Memory {
    fn state(&self) -> SourceState {
        let failure = self.failure.clone().map(|(cause, _)| SourceError {
            cause,
            discredits_copy: false,
        });
        let Some(Copy { stamp, entries }) = self.copy.clone() else {
            return SourceState {
                failure,
                ..SourceState::default()
            };
        };
        let confirmed = Confirmed::At(stamp.confirmed.into());
        SourceState {
            entries: Some(entries),
            confirmed,
            changed: stamp.changed,
            kept: stamp.kept,
            awaits_first_fetch: self.awaits_first_fetch,
            failure,
        }
    }
}

fn load(cache: &ListCache, stamp: CacheMetadata, older: Option<Copy>) -> Option<Copy> {
    let same = older
        .filter(|copy| copy.stamp.version == stamp.version)
        .map(|copy| copy.entries);
    match same.map_or_else(|| cache.entries(&stamp).map(Arc::new), Ok) {
        Ok(entries) => Some(Copy { stamp, entries }),
        Err(cause) => {
            tracing::warn!(folder = %Printable(cache.folder().display()), %cause, "a cached list cannot be read");
            None
        }
    }
}

/// Additions always apply. Removals wait if there are too many, or if they come from a lesser source than the copy.
fn succeed(
    older: Option<&Copy>,
    fresh: Entries,
    mirror: usize,
    etag: Option<String>,
    max_shrink: Option<u8>,
) -> Copy {
    let mut stamp = CacheMetadata {
        mirror,
        etag: etag.map(|etag| (mirror, etag)),
        ..CacheMetadata::default()
    };
    let entries = match (older, max_shrink) {
        (Some(older), _) if mirror > older.stamp.mirror => {
            stamp.mirror = older.stamp.mirror;
            stamp.kept = older.stamp.kept;
            fresh.keeping(&older.entries)
        }
        (Some(older), Some(share))
            if older.stamp.kept > 0 || has_shrunk(&older.entries, &fresh, share) =>
        {
            stamp.kept = older.entries.missing_from(&fresh);
            fresh.keeping(&older.entries)
        }
        _ => fresh,
    };
    stamp.version = entries.version().to_owned();
    stamp.changed = match older {
        Some(older) if older.stamp.version != stamp.version => Timestamp::now(),
        _ => older.map(|older| older.stamp.changed).unwrap_or_default(),
    };
    Copy {
        stamp,
        entries: Arc::new(entries),
    }
}

/// EVM addresses are also counted alone: they are what is screened, and only an eighth of OFAC's wallets.
fn has_shrunk(older: &Entries, fresh: &Entries, percent: u8) -> bool {
    let is_over =
        |gone: usize, of: usize| gone.saturating_mul(100) > of.saturating_mul(percent.into());
    let evm = || older.accounts().filter(|account| account.evm().is_some());
    is_over(older.missing_from(fresh), older.len())
        || is_over(
            evm()
                .filter(|account| fresh.find(account).is_empty())
                .count(),
            evm().count(),
        )
}
