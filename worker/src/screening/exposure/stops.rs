//! The addresses at which paths end, and each account's standing by them and by the lists.

use std::{
    collections::{BTreeMap, HashSet},
    convert::Infallible,
    sync::Arc,
    time::SystemTime,
};

use alloy::primitives::Address;

use crate::{
    config,
    config::{Config, ExposureSettings},
    domain::{exposure::Standing, hit::Action},
    lists::{FetchMode, Lists, Snapshot},
};

/// The `stop_at` addresses and lists.
pub(super) struct Stops {
    addresses: Arc<HashSet<Address>>,
    lists: Lists,
}

/// One version of the sanctions lists and of the `stop_at` lists.
#[derive(Clone)]
pub(super) struct Standings {
    lists: Arc<Snapshot>,
    stop_addresses: Arc<HashSet<Address>>,
    stop_lists: Arc<Snapshot>,
}

/// Tells whether two [`Standings`] are the same.
pub(super) type Versions = [BTreeMap<String, String>; 2];

impl Stops {
    pub fn open(config: &Config, settings: &ExposureSettings) -> Result<Self, config::Error> {
        Ok(Self {
            addresses: Arc::new(settings.stop_addresses.iter().copied().collect()),
            lists: Lists::of_tables(config, &settings.stop_lists)?,
        })
    }

    /// Fetches the remote lists that are due, and then keeps all the lists fresh in the background.
    pub async fn start(&self) {
        self.lists.fetch(FetchMode::IfDue).await;
        let lists = self.lists.clone();
        tokio::spawn(async move { lists.keep_fresh(|_| Ok::<_, Infallible>(())).await });
    }

    pub fn with_lists(&self, lists: Arc<Snapshot>) -> Standings {
        Standings {
            lists,
            stop_addresses: self.addresses.clone(),
            stop_lists: self.lists.snapshot(),
        }
    }
}

impl Standings {
    /// An account's standing. A listing outweighs `stop_at`, since an exchange can be sanctioned.
    pub fn of(&self, address: Address) -> Standing {
        let hits = self.lists.hits(&address.into());
        if hits.iter().any(|hit| hit.action >= Action::Hold) {
            Standing::Listed
        } else if self.stop_addresses.contains(&address)
            || !self.stop_lists.hits(&address.into()).is_empty()
        {
            Standing::Stop
        } else {
            Standing::Plain
        }
    }

    pub fn versions(&self) -> Versions {
        [self.lists.versions(), self.stop_lists.versions()]
    }

    /// Why a `stop_at` list cannot be relied on, if one cannot.
    pub fn doubt(&self) -> Option<String> {
        self.stop_lists.doubts(SystemTime::now()).into_iter().next()
    }
}
