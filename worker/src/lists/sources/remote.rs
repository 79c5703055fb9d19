//! A list that is fetched from a server or a contract. Only a complete and valid download replaces
//! the copy that we have.

mod copy;

use std::time::{Duration, Instant};

use tokio::{sync::Mutex, task::spawn_blocking, time::timeout};

pub(super) use self::copy::has_shrunk;
use self::copy::{ListCopy, load, next_copy};
use super::{
    Confirmed, FetchMode, SourceError, SourceState,
    cache::{CacheMetadata, ListCache},
    download::Fetched,
    http,
    http::Http,
    mirror::{Checksum, Mirror},
    state::FallbackUse,
};
use crate::{
    config::{Config, ListTable, Secret},
    domain::{
        clock::{Timestamp, format_duration},
        text::Printable,
    },
};

/// The default `refresh`. OFAC publishes on no schedule, and OpenSanctions checks it every two
/// hours.
const DEFAULT_REFRESH: Duration = Duration::from_secs(3600);
/// The default `max_age`. It outlasts a publisher's overnight outage, but does not let a
/// designation go unseen for more than a day.
const DEFAULT_MAX_AGE: Duration = Duration::from_secs(24 * 3600);
/// The default `max_fallback_age`. A fallback often copies the primary source, and freezes with it.
/// Three days let an outage that begins on a Friday be repaired on Monday.
const DEFAULT_MAX_FALLBACK_AGE: Duration = Duration::from_hours(3 * 24);
/// The default `max_document_age`. OFAC publishes on no schedule, but in 2025 even its wallets
/// changed about every three weeks.
const DEFAULT_MAX_DOCUMENT_AGE: Duration = Duration::from_hours(30 * 24);
/// The wait after a failed fetch when there is no usable copy. It is short because every transfer
/// is waiting for this list.
const RETRY_WITHOUT_COPY: Duration = Duration::from_secs(5);
/// The wait after a failed fetch when there is a usable copy, and so no need to press a server that
/// is in trouble.
const RETRY_WITH_COPY: Duration = Duration::from_secs(60);
/// The default `timeout`, which is enough for OFAC's largest file at a little under 2 Mbit/s.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);
/// How often the disk cache is checked, and so how soon a worker sees what `lists sync` has put
/// there.
const CACHE_POLL: Duration = Duration::from_millis(500);
/// The default `max_shrink_percent`. The Tornado Cash delisting removed 57% of OFAC's EVM
/// addresses; an ordinary delisting removes a few percent.
const DEFAULT_MAX_SHRINK_PERCENT: u8 = 25;

/// A remote list, with its mirrors, its refresh schedule and its disk cache.
pub struct RemoteSource {
    /// The places to fetch the list from, in order of preference.
    mirrors: Vec<Mirror>,
    http: Http,
    cache: Option<ListCache>,
    refresh: Duration,
    max_age: Duration,
    max_fallback_age: Duration,
    max_document_age: Duration,
    timeout: Duration,
    /// The percentage of entries that one refresh may remove without the operator's acceptance.
    max_shrink: u8,
    state: Mutex<RefreshState>,
}

/// What a [`RemoteSource`] remembers from one check to the next.
#[derive(Default)]
struct RefreshState {
    copy: Option<ListCopy>,
    /// Why the latest fetch failed, and when.
    failure: Option<(String, Instant)>,
    /// The metadata that was last found in the disk cache, remembered so that a damaged copy is not
    /// read again and again.
    cached: Option<CacheMetadata>,
    /// Whether the copy was overdue for a refresh when this process read it, and no fetch has ended
    /// since.
    awaits_first_fetch: bool,
}

impl RemoteSource {
    /// Builds a source from its primary `mirrors` and the table's fallbacks, without fetching
    /// anything.
    pub fn new(
        mut mirrors: Vec<Mirror>,
        table: &ListTable,
        config: &Config,
    ) -> Result<Self, String> {
        if let (Some(url), Some(Mirror::Documents { checksum, .. })) =
            (&table.checksum_url, mirrors.first_mut())
        {
            *checksum = Some(Checksum::At(http::parse(url.expose())?));
        }
        for fallback in &table.fallbacks {
            mirrors.push(
                Mirror::new(fallback.expose().trim(), table, config)
                    .map_err(|e| format!("a fallback: {e}"))?,
            );
        }
        let home = mirrors.first().and_then(Mirror::url);
        // The cache's folder is named by a hash of the source, so that a copy from another URL is
        // never taken for current.
        let location = home.map_or(table.source.expose(), url::Url::as_str);
        let endpoint = table.endpoint.as_ref().map(Secret::expose);
        let checksum = table.checksum_url.as_ref().map(Secret::expose);
        let shared_endpoint = config
            .env()
            .get("AWS_ENDPOINT_URL")
            .filter(|_| home.is_none());
        let mut identity = serde_json::json!([
            table.name,
            location,
            table.chain,
            table.sha256,
            checksum,
            endpoint,
            shared_endpoint
        ])
        .to_string();
        // Other columns of the same document are another list.
        if !table.column.is_empty() || !table.key.is_empty() {
            identity.push_str(&serde_json::json!([table.column, table.key]).to_string());
        }
        let cache = config
            .cache()
            .filter(|_| !table.is_ad_hoc)
            .map(|folder| ListCache::of(&folder, &identity));
        // The defaults of `max_age` and `refresh` are each chosen to allow two tries before the
        // copy expires.
        let max_age = table
            .max_age
            .unwrap_or(DEFAULT_MAX_AGE.max(table.refresh.unwrap_or_default().saturating_mul(2)));
        Ok(Self {
            http: Http::new(table, home)?,
            mirrors,
            cache,
            refresh: table
                .refresh
                .unwrap_or(DEFAULT_REFRESH.min(max_age.div_f32(2.0))),
            max_age,
            // By default, a list with a fallback never expires sooner than one without.
            max_fallback_age: table
                .max_fallback_age
                .unwrap_or(DEFAULT_MAX_FALLBACK_AGE.max(max_age)),
            max_document_age: table.max_document_age.unwrap_or(DEFAULT_MAX_DOCUMENT_AGE),
            timeout: table.timeout.unwrap_or(DEFAULT_TIMEOUT),
            max_shrink: table
                .max_shrink_percent
                .unwrap_or(DEFAULT_MAX_SHRINK_PERCENT),
            state: Mutex::default(),
        })
    }

    pub fn max_age(&self) -> Duration {
        self.max_age
    }

    /// How long to wait between checks. Most checks read only the disk cache.
    pub fn check_interval(&self) -> Duration {
        self.refresh.min(CACHE_POLL)
    }

    /// Loads the copy in the disk cache, if there is one.
    pub fn open(&self) -> SourceState {
        let Ok(mut state) = self.state.try_lock() else {
            return SourceState::default();
        };
        if let Some((cache, metadata)) = self.newer_in_cache(&mut state) {
            state.copy = load(&cache, metadata, None);
        }
        state.awaits_first_fetch = self.is_due(&state);
        self.report(&state)
    }

    /// Takes a newer copy from the disk cache if there is one. Otherwise fetches the list, if it is
    /// due or `urgency` demands that.
    pub async fn check(&self, urgency: FetchMode) -> SourceState {
        let mut state = self.state.lock().await;
        if let Some((cache, metadata)) = self.newer_in_cache(&mut state) {
            let older = state.copy.clone();
            if let Ok(Some(copy)) = spawn_blocking(move || load(&cache, metadata, older)).await {
                state.copy = Some(copy);
                state.failure = None;
                state.awaits_first_fetch &= self.is_due(&state);
                // Return now, so that the copy from the cache is in force without waiting for a
                // download.
                return self.report(&state);
            }
        }
        if urgency != FetchMode::IfDue || self.is_due(&state) {
            let accepts_shrink = urgency == FetchMode::AcceptingShrink;
            match self.fetch(state.copy.clone(), accepts_shrink).await {
                Ok(copy) => {
                    state.copy = Some(copy);
                    state.failure = None;
                }
                Err(cause) => state.failure = Some((cause, Instant::now())),
            }
        }
        state.awaits_first_fetch = false;
        self.report(&state)
    }

    /// Returns the disk cache and its metadata, if another process has put a newer copy there.
    fn newer_in_cache(&self, state: &mut RefreshState) -> Option<(ListCache, CacheMetadata)> {
        let cache = self.cache.clone()?;
        let metadata = cache.metadata()?.upgraded();
        let last_seen = state.cached.replace(metadata.clone());
        if last_seen.as_ref() == Some(&metadata) {
            return None;
        }
        let is_newer = state
            .copy
            .as_ref()
            .is_none_or(|copy| copy.metadata.confirmed < metadata.confirmed);
        // A time in the future would never grow old, so it is treated as long past.
        let believed = |moment| {
            if moment > Timestamp::now() {
                Timestamp::EPOCH
            } else {
                moment
            }
        };
        is_newer.then_some((
            cache,
            CacheMetadata {
                confirmed: believed(metadata.confirmed),
                primary_confirmed: metadata.primary_confirmed.map(believed),
                fallback_since: metadata.fallback_since.map(believed),
                ..metadata
            },
        ))
    }

    /// Whether the copy needs refreshing, and enough time has passed since any failed fetch.
    fn is_due(&self, state: &RefreshState) -> bool {
        let age = state
            .copy
            .as_ref()
            .map_or(Duration::MAX, |copy| copy.metadata.confirmed.elapsed());
        let retry = if age > self.max_age {
            RETRY_WITHOUT_COPY
        } else {
            RETRY_WITH_COPY
        }
        .min(self.refresh);
        // Once a fallback's time is up, every transfer is waiting for the primary source.
        let is_fallback_spent = state
            .copy
            .as_ref()
            .and_then(|copy| self.fallback_use(&copy.metadata))
            .is_some_and(|fallback| fallback.deadline() < Timestamp::now());
        (age >= self.refresh.min(self.max_age) || (is_fallback_spent && age >= retry))
            && state
                .failure
                .as_ref()
                .is_none_or(|(_, at)| at.elapsed() >= retry)
    }

    /// Tries each mirror in turn, and builds and caches the new copy from the first that works. If
    /// all fail, the error gives every cause.
    async fn fetch(
        &self,
        older: Option<ListCopy>,
        accepts_shrink: bool,
    ) -> Result<ListCopy, String> {
        let confirmed = Timestamp::now();
        let mut causes = Vec::new();
        let etag = older
            .as_ref()
            .and_then(|copy| copy.metadata.etag.clone())
            .filter(|_| !accepts_shrink);
        for (index, mirror) in self.mirrors.iter().enumerate() {
            let etag = etag
                .as_ref()
                .filter(|(from, _)| *from == index)
                .map(|(_, etag)| etag.as_str());
            let too_slow = || Err(format!("it took over {}", format_duration(self.timeout)));
            let attempt = timeout(self.timeout, mirror.fetch(&self.http, etag)).await;
            let fetched = match attempt.unwrap_or_else(|_| too_slow()) {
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
            let primary_failure = causes.into_iter().next();
            let swap = move || {
                let is_new = matches!(fetched, Fetched::New { .. });
                let mut copy = match fetched {
                    Fetched::New { content, etag } => {
                        next_copy(older.as_ref(), content, index, etag, max_shrink)
                    }
                    Fetched::Unchanged => older?,
                };
                copy.confirm(confirmed, primary_failure);
                if let Some(cache) = cache
                    && let Err(cause) = cache.save(&copy.metadata, &copy.entries, is_new)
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

    /// Describes the fallback that confirmed a copy last, if the primary source did not.
    fn fallback_use(&self, metadata: &CacheMetadata) -> Option<FallbackUse> {
        let first_use = metadata.fallback_since?;
        Some(FallbackUse {
            primary_confirmed: metadata.primary_confirmed,
            since: metadata.primary_confirmed.unwrap_or(first_use),
            limit: self.max_fallback_age,
            cause: metadata.primary_failure.clone(),
        })
    }

    fn report(&self, state: &RefreshState) -> SourceState {
        let failure = state.failure.clone().map(|(cause, _)| SourceError {
            cause,
            puts_copy_in_doubt: false,
        });
        let Some(ListCopy { metadata, entries }) = state.copy.clone() else {
            return SourceState {
                failure,
                ..SourceState::default()
            };
        };
        let confirmed = Confirmed::At(metadata.confirmed.into());
        SourceState {
            remarks: Vec::new(),
            entries: Some(entries),
            confirmed,
            changed: metadata.changed,
            pending_removals: metadata.kept,
            awaits_first_fetch: state.awaits_first_fetch,
            fallback: self.fallback_use(&metadata),
            published: metadata.published,
            max_document_age: Some(self.max_document_age),
            failure,
        }
    }
}
