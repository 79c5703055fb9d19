//! One list at one moment: its settings, its entries, and how far they can be relied on.

mod concern;
mod own_contracts;

use std::{
    collections::BTreeSet,
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use serde::Serialize;

pub use self::{
    concern::{Concern, ConcernKind},
    own_contracts::{OwnContract, OwnContracts},
};
use super::{
    entries::Entries,
    formats::Notices,
    settings::ListSettings,
    sources::{Confirmed, SourceState},
};
use crate::domain::{
    account::Account,
    clock::{Timestamp, format_duration},
    hit::{Action, Hit, ListedParty},
};

/// The tag given to a hit when neither its list nor its entry has one.
const UNTAGGED: &str = "denylist";

/// A report on one list's state, for the operator.
#[derive(Clone, Debug, Serialize)]
pub struct ListHealth {
    pub name: String,
    /// Where the list comes from, without any credentials.
    pub source: String,
    pub action: Action,
    pub state: ListCondition,
    /// The number of listed accounts and hashes.
    pub count: usize,
    pub version: Option<String>,
    /// The time since the copy was last known to match its source. `None` if the list has never
    /// loaded.
    pub age_seconds: Option<u64>,
    /// The time since the primary source's last good fetch. It differs from `age_seconds` only
    /// while a fallback stands in, and is `None` if no such fetch is known.
    pub primary_age_seconds: Option<u64>,
    /// The day that the document gives as its own, as `YYYY-MM-DD`, if it gives one.
    pub document_date: Option<String>,
    /// The kinds of concern that the list has. Each concern also has a remark.
    pub concerns: BTreeSet<ConcernKind>,
    /// Sentences about failures, concerns, skipped entries and the list's licence.
    pub remarks: Vec<String>,
}

/// A list's health in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ListCondition {
    Ok,
    /// The last refresh failed, and the copy is still within its `max_age`.
    Failing,
    /// The source has dropped suspiciously many entries. They stay listed until the operator
    /// accepts their removal.
    Shrunk,
    /// There is a copy, but it is past its `max_age` or cannot be relied on for another reason.
    Stale,
    /// The list has never loaded.
    Missing,
}

impl fmt::Display for ListCondition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// One list's settings, and our current copy of its entries.
#[derive(Clone, Debug)]
pub struct List {
    pub settings: Arc<ListSettings>,
    pub state: SourceState,
    /// The contracts of ours that it is a concern for the list to name.
    pub(super) own_contracts: Arc<[OwnContract]>,
}

impl List {
    pub fn new(settings: ListSettings, state: SourceState) -> Self {
        Self {
            settings: Arc::new(settings),
            state,
            own_contracts: Arc::default(),
        }
    }

    fn entries(&self) -> Option<&Entries> {
        self.state.entries.as_deref()
    }

    /// A short hash of the list's content, or `None` if the list has never loaded.
    pub fn version(&self) -> Option<&str> {
        self.entries().map(Entries::version)
    }

    /// The number of listed accounts and hashes.
    pub fn count(&self) -> usize {
        self.entries().map_or(0, Entries::len)
    }

    /// Whether the list holds salted hashes, whose addresses `accounts` cannot give.
    pub fn is_hashed(&self) -> bool {
        self.entries().is_some_and(Entries::is_hashed)
    }

    /// Every account that is listed in the clear, plus the EVM twins of listed Tron addresses if
    /// `tron_twins` is set.
    pub fn accounts(&self) -> impl Iterator<Item = Account> {
        self.entries().into_iter().flat_map(|entries| {
            let twins = entries.accounts().filter_map(|account| self.twin(&account));
            let unlisted =
                twins.filter(|twin| twin.evm().is_some() && entries.find(twin).is_empty());
            entries.accounts().chain(unlisted)
        })
    }

    /// The Tron address with the same key as an EVM address, or the reverse. `None` unless the list
    /// has `tron_twins` set.
    fn twin(&self, account: &Account) -> Option<Account> {
        match account {
            _ if !self.settings.tron_twins => None,
            Account::Tron(address) => Some(Account::Evm(*address)),
            other => other.evm().map(Account::Tron),
        }
    }

    /// What the parser said about the entries that it skipped, left out or repaired.
    pub fn notices(&self) -> Option<&Notices> {
        self.entries().map(Entries::notices)
    }

    /// Whether the copy is too old to be relied on, by its `max_age` or its `max_fallback_age`.
    pub fn is_overdue(&self, now: SystemTime) -> bool {
        self.is_past_max_age(now) || self.spent_fallback_age(now).is_some()
    }

    /// The list's `max_fallback_age`, if a fallback has stood in for longer than that.
    fn spent_fallback_age(&self, now: SystemTime) -> Option<Duration> {
        let fallback = self.state.fallback.as_ref()?;
        (fallback.deadline() < Timestamp::from(now)).then_some(fallback.limit)
    }

    /// Whether the copy was last confirmed against its source more than `max_age` ago.
    fn is_past_max_age(&self, now: SystemTime) -> bool {
        matches!(self.state.confirmed, Confirmed::At(moment)
            if now.duration_since(moment).is_ok_and(|age| age > self.settings.max_age))
    }

    /// Whether a hit on this list can stop a packet.
    pub fn can_stop_packets(&self) -> bool {
        self.settings.action >= Action::Hold
    }

    /// Why this list prevents any address from being cleared, if it does: the copy is in doubt, or
    /// its overdue refresh has not been tried yet. A list that can only flag never prevents that.
    pub fn blocking_doubt(&self, now: SystemTime) -> Option<String> {
        let unrefreshed = || {
            format!(
                "list `{}` is overdue for a refresh, which has not been tried yet",
                self.settings.name
            )
        };
        self.doubt(now)
            .or_else(|| self.state.awaits_first_fetch.then(unrefreshed))
            .filter(|_| self.can_stop_packets())
    }

    /// Why our copy of the list cannot be relied on, or `None` if it can.
    pub fn doubt(&self, now: SystemTime) -> Option<String> {
        let failure = self.state.failure.as_ref();
        let condition = if self.entries().is_none() {
            "is not loaded".to_owned()
        } else if failure.is_some_and(|failure| failure.puts_copy_in_doubt) {
            "cannot be relied on".to_owned()
        } else if self.is_past_max_age(now) {
            format!(
                "is past its max_age of {}",
                format_duration(self.settings.max_age)
            )
        } else {
            format!(
                "has been without its primary source for over its max_fallback_age of {}",
                format_duration(self.spent_fallback_age(now)?)
            )
        };
        let cause = failure
            .map(|failure| format!(": {}", failure.cause))
            .unwrap_or_default();
        Some(format!("list `{}` {condition}{cause}", self.settings.name))
    }

    /// The hit for an account, if the account or its Tron or EVM twin is listed.
    pub fn hit(&self, account: &Account) -> Option<Hit> {
        self.direct_hit(account).or_else(|| {
            let twin = self.twin(account)?;
            self.direct_hit(&twin).map(|hit| Hit {
                reason: format!("has the key of {twin}: {}", hit.reason),
                ..hit
            })
        })
    }

    /// Describes the list's state for the operator.
    pub fn health(&self, now: SystemTime) -> ListHealth {
        let SourceState {
            confirmed,
            pending_removals: kept,
            failure,
            ..
        } = &self.state;
        let doubt = self.doubt(now);
        let state = match &doubt {
            Some(_) if self.entries().is_none() => ListCondition::Missing,
            Some(_) => ListCondition::Stale,
            None if *kept > 0 => ListCondition::Shrunk,
            None if failure.is_some() => ListCondition::Failing,
            None => ListCondition::Ok,
        };
        let failure = doubt.or_else(|| failure.as_ref().map(|failure| failure.cause.clone()));
        let concerns = self.concerns(now);
        let notices = self.notices().into_iter().flat_map(Notices::lines);
        let remarks = failure
            .into_iter()
            .chain(concerns.iter().map(|concern| concern.remark.clone()))
            .chain(self.state.remarks.iter().cloned())
            .chain(notices);
        let age = |moment| now.duration_since(moment).unwrap_or_default().as_secs();
        let age_seconds = match confirmed {
            Confirmed::Never => None,
            Confirmed::At(moment) => Some(age(*moment)),
            Confirmed::Always => Some(0),
        };
        ListHealth {
            name: self.settings.name.clone(),
            source: self.settings.source.clone(),
            action: self.settings.action,
            state,
            count: self.count(),
            version: self.version().map(str::to_owned),
            age_seconds,
            primary_age_seconds: match &self.state.fallback {
                Some(fallback) => fallback.primary_confirmed.map(|moment| age(moment.into())),
                None => age_seconds,
            },
            document_date: self.document_date(),
            concerns: concerns.iter().map(|concern| concern.kind).collect(),
            remarks: remarks
                .chain(self.settings.notice.map(str::to_owned))
                .collect(),
        }
    }

    /// The hit for exactly this account, with the tags and notes of all its entries merged.
    fn direct_hit(&self, account: &Account) -> Option<Hit> {
        let entries = self.entries()?;
        let notes = entries.find(account);
        if notes.is_empty() {
            return None;
        }
        let tags: BTreeSet<_> = notes
            .iter()
            .flat_map(|note| &note.tags)
            .chain(&self.settings.tags)
            .cloned()
            .collect();
        let texts: Vec<_> = notes
            .iter()
            .map(|note| &*note.text)
            .filter(|text| !text.is_empty())
            .collect();
        let party = ListedParty::merge(notes.iter().map(|note| note.party.unpack()));
        Some(Hit {
            list: self.settings.name.clone(),
            version: entries.version().to_owned(),
            action: self.settings.action,
            tags: if tags.is_empty() {
                vec![UNTAGGED.to_owned()]
            } else {
                tags.into_iter().collect()
            },
            score: self.settings.score,
            reason: if texts.is_empty() {
                "listed".to_owned()
            } else {
                texts.join("; ")
            },
            name: party.name,
            entity_id: party.entity_id,
            programmes: party.programmes,
        })
    }
}
