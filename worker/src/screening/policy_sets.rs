//! The policies in force for each source chain: the config file's, then its registry's.

use std::{
    collections::BTreeMap,
    fs,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use alloy::{
    hex,
    primitives::{Address, keccak256},
};
use tokio::sync::watch;

use crate::{
    chain::{Reader, policy_registry::EncodedPolicySets},
    config,
    config::{Config, Deployment, KnownChain},
    domain::{
        clock::Timestamp,
        packet::Eid,
        policy::{NamedAccounts, Policy},
    },
    store,
    store::Store,
    telemetry,
};

/// How often the config file is read. A file that is being saved looks like one with fewer
/// policies, so an edit counts only once two reads in a row agree.
const POLL_INTERVAL: Duration = Duration::from_millis(400);

/// The policies for packets from one chain.
#[derive(Debug)]
pub struct PolicySet {
    pub policies: Vec<Policy>,
    /// The accounts that the policies' denylists and allowlists name.
    pub named_accounts: NamedAccounts,
    /// A short hash of the policies, which each decision cites.
    pub version: String,
    /// Why the set may lack some policies, such as a registry that cannot be read. No packet passes
    /// while there is a doubt.
    pub doubt: Option<String>,
    /// When the policies last changed. At the start, this is when the config file was last written.
    pub changed: Timestamp,
}

impl PolicySet {
    pub fn new(policies: Vec<Policy>) -> Self {
        let hash = keccak256(serde_json::json!(policies).to_string());
        let version = hex::encode(hash.into_iter().take(8).collect::<Vec<_>>());
        Self {
            named_accounts: NamedAccounts::of(&policies),
            policies,
            version,
            doubt: None,
            changed: Timestamp::EPOCH,
        }
    }
}

/// The current policy set of every source chain. Clones share one state.
#[derive(Clone)]
pub struct Policies {
    /// The worker's store, whose trail gets each version. A command has none.
    store: Option<Store>,
    chains: Arc<Mutex<BTreeMap<Eid, PolicySources>>>,
}

/// One source chain's policies by where they come from, and the set that they make together.
struct PolicySources {
    chain_name: String,
    /// The config file's policies.
    file: Vec<Policy>,
    /// The registry's policies, as they were last read.
    on_chain: Vec<Policy>,
    /// The chain's registry, until the first attempt to read it has ended.
    unread_registry: Option<Address>,
    /// Why the registry's current policies are not known.
    doubt: Option<String>,
    current: watch::Sender<Arc<PolicySet>>,
}

impl Policies {
    /// Loads the config file's policies. A chain with a policy registry is in doubt until the
    /// registry has been read.
    pub fn open(config: &Config, deployment: &Deployment) -> Result<Self, config::Error> {
        let written = fs::metadata(config.path()).and_then(|file| file.modified());
        let changed = written.map(Timestamp::from).unwrap_or_default();
        let from_file = read_policies(config, deployment)?;
        let mut chains = BTreeMap::new();
        for (chain, file) in deployment.chains.iter().zip(from_file) {
            let doubt = chain
                .policy_registry
                .map(|_| format!("the policy registry on {} is not read yet", chain.name));
            let current = watch::Sender::new(Arc::new(PolicySet {
                doubt: doubt.clone(),
                changed,
                ..PolicySet::new(file.clone())
            }));
            let sources = PolicySources {
                chain_name: chain.name.clone(),
                file,
                on_chain: Vec::new(),
                unread_registry: chain.policy_registry,
                doubt,
                current,
            };
            chains.insert(chain.eid, sources);
        }
        Ok(Self {
            store: None,
            chains: Arc::new(Mutex::new(chains)),
        })
    }

    /// Records the current policy sets in the worker's trail, and from now on records each new
    /// version before a decision can cite it.
    pub fn recorded_in(self, store: Store) -> Result<Self, store::Error> {
        for (source, sources) in self.chains().iter() {
            record(
                &store,
                *source,
                &sources.chain_name,
                &sources.current.borrow(),
            )?;
        }
        Ok(Self {
            store: Some(store),
            ..self
        })
    }

    /// The policy set in force for a source chain. A chain that the deployment file lacks has no
    /// policies, and is in doubt if the config file has any.
    pub fn current(&self, source: Eid) -> Arc<PolicySet> {
        let chains = self.chains();
        if let Some(sources) = chains.get(&source) {
            return sources.current.borrow().clone();
        }
        let doubt = format!(
            "the deployment file lacks {}, so the policies for its packets are not known",
            KnownChain::name_of(source)
        );
        let has_policies = chains.values().any(|sources| !sources.file.is_empty());
        Arc::new(PolicySet {
            doubt: has_policies.then_some(doubt),
            ..PolicySet::new(Vec::new())
        })
    }

    /// A receiver that wakes when a chain's policies, or the doubt about them, change.
    pub fn subscribe(&self, source: Eid) -> watch::Receiver<Arc<PolicySet>> {
        let known = self
            .chains()
            .get(&source)
            .map(|sources| sources.current.subscribe());
        known.unwrap_or_else(|| watch::Sender::new(self.current(source)).subscribe())
    }

    /// The registry that a command must read before it screens a packet from this chain. The worker
    /// gets `None`, since it follows its registries itself.
    pub(super) fn unread_registry(&self, source: Eid) -> Option<Address> {
        self.chains()
            .get(&source)?
            .unread_registry
            .filter(|_| self.store.is_none())
    }

    /// Reads a chain's registry for a command, unless it has been read already.
    pub(super) async fn read_registry(
        &self,
        reader: &Reader,
        deployment: &Deployment,
    ) -> Result<(), store::Error> {
        let chain = &reader.network.chain;
        let Some(registry) = self.unread_registry(chain.eid) else {
            return Ok(());
        };
        let read = async {
            let head = reader.head().await?.block.number;
            EncodedPolicySets::read(reader, registry, &deployment.addresses_on(chain), head).await
        };
        let policies = match read.await {
            Ok(sets) => sets.policies(&chain.name),
            Err(cause) => Err(format!(
                "the policy registry on {} cannot be read: {cause}",
                chain.name
            )),
        };
        self.set_on_chain(chain.eid, policies)
    }

    /// Takes the result of reading a chain's registry. After a failure the registry's last policies
    /// still apply, and no packet passes.
    pub fn set_on_chain(
        &self,
        source: Eid,
        policies: Result<Vec<Policy>, String>,
    ) -> Result<(), store::Error> {
        self.change(source, |sources| {
            sources.unread_registry = None;
            sources.doubt = policies.as_ref().err().cloned();
            if let Ok(policies) = policies {
                sources.on_chain = policies;
            }
        })
    }

    /// Watches the config file, and applies each valid edit of its policies. Returns only if the
    /// store fails.
    pub async fn follow_file(
        self,
        path: PathBuf,
        deployment: Arc<Deployment>,
    ) -> Result<(), store::Error> {
        let at_start = settings_beside_policies(&fs::read(&path).unwrap_or_default());
        let mut seen = None;
        let mut applied = None;
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let text = fs::read(&path).unwrap_or_default();
            let previous = seen.replace(text.clone());
            let is_unchanged = previous.as_ref() == Some(&text);
            if !is_unchanged || applied.as_ref() == Some(&text) {
                continue;
            }
            // A file with no chains is empty or half written. It does not mean that the operator
            // wants no policies.
            let edited =
                Config::load(&path).and_then(|config| match config.networks(&deployment)?.len() {
                    0 => Err(config::Error::new(&path, "it has no [chains] table")),
                    _ => read_policies(&config, &deployment),
                });
            if fs::read(&path).is_ok_and(|after| after != text) {
                continue;
            }
            match edited {
                Ok(sets) => {
                    for (chain, file) in deployment.chains.iter().zip(sets) {
                        self.change(chain.eid, |sources| sources.file = file)?;
                    }
                    let edited_settings = settings_beside_policies(&text);
                    telemetry::restart_needed(&changed_keys(&at_start, &edited_settings));
                }
                Err(mistake) => telemetry::policies_refused(&mistake),
            }
            applied = Some(text);
        }
    }

    /// Edits a chain's sources, and publishes the resulting set if it differs. A new version goes
    /// into the trail first.
    fn change(
        &self,
        source: Eid,
        edit: impl FnOnce(&mut PolicySources),
    ) -> Result<(), store::Error> {
        let mut chains = self.chains();
        let Some(sources) = chains.get_mut(&source) else {
            return Ok(());
        };
        edit(sources);
        let before = sources.current.borrow().clone();
        let set = PolicySet::new([&sources.file[..], &sources.on_chain].concat());
        let is_new = set.version != before.version;
        if let Some(store) = self.store.as_ref().filter(|_| is_new) {
            record(store, source, &sources.chain_name, &set)?;
        }
        if is_new || sources.doubt != before.doubt {
            let changed = if is_new {
                Timestamp::now()
            } else {
                before.changed
            };
            sources.current.send_replace(Arc::new(PolicySet {
                doubt: sources.doubt.clone(),
                changed,
                ..set
            }));
        }
        Ok(())
    }

    fn chains(&self) -> MutexGuard<'_, BTreeMap<Eid, PolicySources>> {
        self.chains.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Writes a version of a policy set to the trail and to the log.
fn record(store: &Store, source: Eid, name: &str, set: &PolicySet) -> Result<(), store::Error> {
    store.record_policies(source, &set.version, &set.policies)?;
    telemetry::policies_loaded(name, source, &set.version, set.policies.len());
    Ok(())
}

/// The config file's policies for each of the deployment's chains, in order.
pub fn read_policies(
    config: &Config,
    deployment: &Deployment,
) -> Result<Vec<Vec<Policy>>, config::Error> {
    deployment
        .chains
        .iter()
        .map(|chain| config.policies(deployment, chain))
        .collect()
}

/// The config file's settings other than its policies. A worker reads these only at its start.
fn settings_beside_policies(file: &[u8]) -> toml::Table {
    let mut settings: toml::Table = crate::domain::text::decode(file)
        .parse()
        .unwrap_or_default();
    settings.retain(|key, _| !key.eq_ignore_ascii_case("policies"));
    settings
}

/// The top-level keys whose values differ between two versions of the config file.
fn changed_keys(before: &toml::Table, after: &toml::Table) -> Vec<String> {
    let keys: std::collections::BTreeSet<_> = before.keys().chain(after.keys()).collect();
    keys.into_iter()
        .filter(|key| before.get(*key) != after.get(*key))
        .cloned()
        .collect()
}
