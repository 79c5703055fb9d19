//! A cache of the latest outcome of each request to one source, which also tracks the requests in
//! flight.

use std::{
    collections::HashMap,
    hash::Hash,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use hashlink::LruCache;
use tokio::sync::watch;

/// The limit on the total weight of a cache's entries, most of which weigh 1. That is about 20 MB,
/// and more answers than a look-up's default rate brings in within its default `max_age`.
const CAPACITY: usize = 100_000;
/// The least time before a failed request is repeated, however many packets need its value.
const RETRY: Duration = Duration::from_secs(1);

/// How long a fetched value can be used.
#[derive(Clone, Copy, Debug)]
pub struct Lifetime {
    /// The age at which the value is fetched again, so that a new one arrives before the old one
    /// expires.
    pub renew_after: Duration,
    /// The age at which the value expires.
    pub max_age: Duration,
}

impl Lifetime {
    /// The lifetime of a fact about the past, which cannot change.
    pub const FOREVER: Self = Self {
        renew_after: Duration::MAX,
        max_age: Duration::MAX,
    };
}

/// How to treat a value that is past its `max_age`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expired {
    /// Treat the value as unknown.
    Refuse,
    /// Use the value, and renew nothing. This is only for asking whether a change of lists or
    /// policies matters.
    Accept,
}

/// What the cache knows about one key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FetchStatus<V, E> {
    /// No request has ended yet, or the value has expired.
    Unknown,
    Known(V),
    /// There is no usable value, and the latest request failed.
    Failed(E),
}

/// The result of reading one key from the cache.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cached<V, E> {
    pub status: FetchStatus<V, E>,
    /// Whether the value should be requested now.
    pub is_due: bool,
}

/// A least-recently-used cache of fetched values and failures, which allows one request in flight
/// for each key. Clones share one state.
#[derive(Clone)]
pub struct FetchCache<K: Hash + Eq, V, E>(Arc<Mutex<State<K, V, E>>>);

/// The contents of a [`FetchCache`], behind its lock.
struct State<K, V, E> {
    entries: LruCache<K, Entry<V, E>>,
    weigh: fn(&V) -> usize,
    /// The total weight of `entries`.
    weight: usize,
    /// A channel for each request in flight, which closes when the request ends.
    in_flight: HashMap<K, watch::Receiver<()>>,
}

/// What is cached for one key.
struct Entry<V, E> {
    /// The latest value, and the instant from which its age counts.
    value: Option<(Instant, V)>,
    /// The failure of the latest request, and when it came.
    failure: Option<(Instant, E)>,
}

/// The sole right to request one value. Dropping it lets the next requester try.
pub struct FetchClaim<K: Hash + Eq, V, E> {
    cache: FetchCache<K, V, E>,
    key: K,
    _in_flight: watch::Sender<()>,
}

impl<K: Hash + Eq, V, E> Default for FetchCache<K, V, E> {
    fn default() -> Self {
        Self::with_weigher(|_| 1)
    }
}

impl<K: Hash + Eq, V, E> FetchCache<K, V, E> {
    /// A cache for values that differ much in size. `weigh` gives a value's size, in ordinary
    /// entries.
    pub fn with_weigher(weigh: fn(&V) -> usize) -> Self {
        Self(Arc::new(Mutex::new(State {
            entries: LruCache::new_unbounded(),
            weigh,
            weight: 0,
            in_flight: HashMap::new(),
        })))
    }

    fn state(&self) -> MutexGuard<'_, State<K, V, E>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<K: Clone + Hash + Eq, V: Clone, E: Clone> FetchCache<K, V, E> {
    /// Returns what is known about a key, and whether its value should be requested now.
    pub fn get(&self, key: &K, lifetime: Lifetime, expired: Expired) -> Cached<V, E> {
        let mut state = self.state();
        let Some(entry) = state.entries.get(key) else {
            return Cached {
                status: FetchStatus::Unknown,
                is_due: true,
            };
        };
        let status = match (&entry.value, &entry.failure) {
            (Some((at, value)), _) if at.elapsed() < lifetime.max_age => {
                FetchStatus::Known(value.clone())
            }
            (_, Some((_, failure))) => FetchStatus::Failed(failure.clone()),
            (Some((_, value)), None) if expired == Expired::Accept => {
                FetchStatus::Known(value.clone())
            }
            (_, None) => FetchStatus::Unknown,
        };
        Cached {
            status,
            is_due: expired == Expired::Refuse && entry.is_due(lifetime),
        }
    }

    /// Claims the right to request a key's value. Returns `None` if the value is not due, or if
    /// somebody else is requesting it.
    pub fn claim(&self, key: &K, lifetime: Lifetime) -> Option<FetchClaim<K, V, E>> {
        let mut state = self.state();
        if state.in_flight.contains_key(key)
            || state
                .entries
                .get(key)
                .is_some_and(|entry| !entry.is_due(lifetime))
        {
            return None;
        }
        let (sender, receiver) = watch::channel(());
        state.in_flight.insert(key.clone(), receiver);
        Some(FetchClaim {
            cache: self.clone(),
            key: key.clone(),
            _in_flight: sender,
        })
    }

    /// A channel that closes when the request for a key ends, if there is such a request.
    pub fn in_flight(&self, key: &K) -> Option<watch::Receiver<()>> {
        self.state().in_flight.get(key).cloned()
    }

    /// Stores the outcome of a request. A value's age counts from `at`. After a failure, the older
    /// value stays usable until it expires.
    pub fn put(&self, key: &K, at: Instant, outcome: Result<V, E>) {
        let mut state = self.state();
        let older = state.entries.remove(key);
        state.weight = state
            .weight
            .saturating_sub(older.as_ref().map_or(0, |older| older.weight(state.weigh)));
        let entry = match outcome {
            Ok(value) => Entry {
                value: Some((at, value)),
                failure: None,
            },
            Err(failure) => {
                let value = older.and_then(|older| older.value);
                Entry {
                    value,
                    failure: Some((Instant::now(), failure)),
                }
            }
        };
        state.weight = state.weight.saturating_add(entry.weight(state.weigh));
        state.entries.insert(key.clone(), entry);
        while state.weight > CAPACITY && state.entries.len() > 1 {
            let evicted = state
                .entries
                .remove_lru()
                .map_or(0, |(_, evicted)| evicted.weight(state.weigh));
            state.weight = state.weight.saturating_sub(evicted);
        }
    }
}

impl<V, E> Entry<V, E> {
    fn weight(&self, weigh: fn(&V) -> usize) -> usize {
        self.value.as_ref().map_or(1, |(_, value)| weigh(value))
    }

    fn is_due(&self, lifetime: Lifetime) -> bool {
        self.value
            .as_ref()
            .is_none_or(|(at, _)| at.elapsed() >= lifetime.renew_after)
            && self
                .failure
                .as_ref()
                .is_none_or(|(at, _)| at.elapsed() >= RETRY)
    }
}

impl<K: Hash + Eq, V, E> Drop for FetchClaim<K, V, E> {
    fn drop(&mut self) {
        self.cache.state().in_flight.remove(&self.key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIFETIME: Lifetime = Lifetime {
        renew_after: Duration::from_secs(20),
        max_age: Duration::from_secs(40),
    };

    fn with_value_of_age(seconds: u64) -> FetchCache<usize, char, ()> {
        let cache = FetchCache::default();
        cache.put(
            &0,
            Instant::now()
                .checked_sub(Duration::from_secs(seconds))
                .unwrap(),
            Ok('a'),
        );
        cache
    }

    #[test]
    fn a_value_is_renewed_before_it_expires() {
        let at_age = |seconds, expired| with_value_of_age(seconds).get(&0, LIFETIME, expired);
        assert_eq!(
            at_age(0, Expired::Refuse),
            Cached {
                status: FetchStatus::Known('a'),
                is_due: false
            }
        );
        assert_eq!(
            at_age(20, Expired::Refuse),
            Cached {
                status: FetchStatus::Known('a'),
                is_due: true
            }
        );
        assert_eq!(
            at_age(40, Expired::Refuse),
            Cached {
                status: FetchStatus::Unknown,
                is_due: true
            }
        );
        assert_eq!(
            at_age(40, Expired::Accept),
            Cached {
                status: FetchStatus::Known('a'),
                is_due: false
            }
        );
    }

    #[test]
    fn a_failed_renewal_counts_only_once_the_old_value_has_expired() {
        for (age, status) in [(20, FetchStatus::Known('a')), (40, FetchStatus::Failed(()))] {
            let cache = with_value_of_age(age);
            cache.put(&0, Instant::now(), Err(()));
            assert_eq!(cache.get(&0, LIFETIME, Expired::Refuse).status, status);
            assert_eq!(cache.get(&0, LIFETIME, Expired::Accept).status, status);
        }
    }

    #[test]
    fn one_request_for_a_key_is_under_way_at_a_time() {
        let cache = with_value_of_age(40);
        let claim = cache.claim(&0, LIFETIME).unwrap();
        assert!(cache.claim(&0, LIFETIME).is_none());
        let request = cache.in_flight(&0).unwrap();
        drop(claim);
        assert!(request.has_changed().is_err());
        assert!(cache.claim(&0, LIFETIME).is_some());
        assert!(with_value_of_age(0).claim(&0, LIFETIME).is_none());
    }

    #[test]
    fn the_least_recently_used_value_makes_room() {
        let cache = with_value_of_age(0);
        (1..=CAPACITY).for_each(|key| cache.put(&key, Instant::now(), Ok('b')));
        let statuses = [0, 1].map(|key| cache.get(&key, Lifetime::FOREVER, Expired::Refuse).status);
        assert_eq!(statuses, [FetchStatus::Unknown, FetchStatus::Known('b')]);
    }
}
