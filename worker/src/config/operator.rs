//! `compliance-dvn.toml`: the operator's nodes, keys and lists. This file is private, unlike the
//! deployment file.

mod api;
mod deployment_file;

use std::{
    collections::{BTreeMap, BTreeSet},
    num::NonZeroU64,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::Deserialize;
use toml::de::{DeTable, DeValue};

pub use self::api::{ApiSettings, Listen};
use super::{
    Deployment, Env, Error, ExemptionTable, KeySource, ListTable, LookupTable, ReportSettings,
    Secret,
    exposure::{ExposureSettings, ExposureTable},
    letter_case,
    letter_case::ParseError,
    network::{ChainTable, Network},
    parties,
    parties::PartySettings,
    policy_tables, signers, webhooks,
    webhooks::Webhook,
};
use crate::domain::{hit::Action, packet::Eid};

/// The name of the config file when none is given.
pub const DEFAULT_FILE: &str = "compliance-dvn.toml";
/// The tables whose variables are expanded on use, not on loading, so that reading lists or packets
/// needs no key and no node.
const SECRET_TABLES: [&str; 5] = ["api", "signers", "chains", "lookups", "webhooks"];

/// The operator's config file, parsed. Each accessor validates the part that it returns, so a
/// command needs only the settings that it uses.
pub struct Config {
    path: PathBuf,
    env: Env,
    file: File,
}

/// The top-level keys and tables of the config file, as they are written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
struct File {
    deployment: Option<PathBuf>,
    database: PathBuf,
    cache: Option<PathBuf>,
    #[serde(with = "humantime_serde")]
    pending_deadline: Duration,
    #[serde(with = "humantime_serde")]
    standby_after: Duration,
    #[serde(with = "humantime_serde")]
    attest_first_after: Duration,
    max_nilified_run: Option<NonZeroU64>,
    #[serde(with = "humantime_serde")]
    anchor_interval: Duration,
    anchor_chain: Option<String>,
    publish_lists: bool,
    listen: Option<Listen>,
    api: ApiSettings,
    parties: parties::PartiesTable,
    exposure: ExposureTable,
    report: ReportSettings,
    policies: Vec<policy_tables::PolicyTable>,
    signers: BTreeMap<SignerRole, signers::SignerTable>,
    chains: BTreeMap<String, ChainTable>,
    lists: Option<Vec<ListTable>>,
    lookups: Vec<LookupTable>,
    exemptions: Vec<ExemptionTable>,
    webhooks: Vec<webhooks::WebhookTable>,
}

impl Default for File {
    fn default() -> Self {
        Self {
            deployment: None,
            database: "compliance-dvn.db".into(),
            cache: None,
            // Ten minutes outlasts a node's restart, and frees the pathway before users start
            // asking.
            pending_deadline: Duration::from_secs(600),
            standby_after: Duration::ZERO,
            // The other DVNs wait for the same confirmations, so this need only cover their
            // transactions: five blocks on Ethereum.
            attest_first_after: Duration::from_secs(60),
            // A run of 4000 nonces takes the endpoint 10.4 million gas to walk, which leaves room
            // under a transaction's cap of 16.7 million.
            max_nilified_run: None,
            // This costs at most 24 small transactions a day, and leaves at most an hour of entries
            // that no anchor covers.
            anchor_interval: Duration::from_secs(3600),
            anchor_chain: None,
            publish_lists: false,
            listen: None,
            api: ApiSettings::default(),
            parties: parties::PartiesTable::default(),
            exposure: ExposureTable::default(),
            report: ReportSettings::default(),
            policies: Vec::new(),
            signers: BTreeMap::new(),
            chains: BTreeMap::new(),
            lists: None,
            lookups: Vec::new(),
            exemptions: Vec::new(),
            webhooks: Vec::new(),
        }
    }
}

/// A role that has a signing key, as named in `[signers.ROLE]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SignerRole {
    /// The worker's own account, which attests and vetoes packets.
    Operator,
    /// The account that releases or rejects withheld packets.
    Reviewer,
    /// The account that deploys and configures the contracts.
    Owner,
    /// The account that holds the tokens that the `send` command moves.
    Sender,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Error> {
        Self::parse(path, &super::read(path)?)
    }

    /// Returns the config that an empty file in the working folder would give.
    pub fn defaults() -> Result<Self, Error> {
        Self::parse(Path::new(DEFAULT_FILE), "")
    }

    fn parse(path: &Path, text: &str) -> Result<Self, Error> {
        let env = Env::load(path.parent().unwrap_or(path))?;
        let parse_error = |cause: toml::de::Error| ParseError {
            span: cause.span().unwrap_or_default(),
            message: cause.message().to_owned(),
        };
        let file = letter_case::parse(text, |text| {
            let mut table = DeTable::parse(text).map_err(parse_error)?;
            for (key, value) in table.get_mut().iter_mut() {
                if !SECRET_TABLES
                    .iter()
                    .any(|secret| secret.eq_ignore_ascii_case(key.get_ref()))
                {
                    expand(value, &env).map_err(|(offset, message)| ParseError {
                        span: offset..offset,
                        message,
                    })?;
                }
            }
            File::deserialize(toml::de::Deserializer::from(table)).map_err(parse_error)
        });
        let file = file.map_err(|refusal| Error::parsing(path, text, &refusal))?;
        Ok(Self {
            path: path.to_owned(),
            env,
            file,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns the config file's folder, from which relative paths in the file start.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    pub fn env(&self) -> &Env {
        &self.env
    }

    pub fn database(&self) -> PathBuf {
        self.folder().join(&self.file.database)
    }

    /// Returns the database of `run --observe`, which lies beside the enforcing worker's.
    pub fn observer_database(&self) -> PathBuf {
        self.database().with_extension("observe.db")
    }

    /// Returns the database in which `scan` keeps what it has read.
    pub fn scan_database(&self) -> PathBuf {
        self.database().with_extension("scan.db")
    }

    /// Returns the folder for copies of remote lists. Unless `cache` names one, it is beside the
    /// config file, or in the user's cache folder if there is no config file.
    pub fn cache(&self) -> Option<PathBuf> {
        match &self.file.cache {
            Some(folder) => Some(self.folder().join(folder)),
            None if self.path.exists() => Some(self.folder().join("compliance-dvn.cache")),
            None => Some(
                dirs::cache_dir()?
                    .join(env!("CARGO_PKG_NAME"))
                    .join("lists"),
            ),
        }
    }

    /// Returns how long a packet must have been left unsettled before this worker acts on it. This
    /// is zero for the active worker, and more for a standby.
    pub fn standby_after(&self) -> Duration {
        self.file.standby_after
    }

    /// Returns how long a passed packet waits for the other DVNs before ours attests first.
    pub fn attest_first_after(&self) -> Duration {
        self.file.attest_first_after
    }

    /// Returns how many withheld nonces in a row the worker nilifies on one pathway, if the
    /// operator has set that. The limit bounds the gas that the endpoint needs to walk past them.
    pub fn max_nilified_run(&self) -> Option<u64> {
        self.file.max_nilified_run.map(NonZeroU64::get)
    }

    /// Returns the chain on which the trail is anchored, and how often. Unless `anchor_chain` names
    /// one, the chain is the deployment's first that has nodes in this file.
    pub fn anchoring(&self, deployment: &Deployment) -> Result<(Eid, Duration), Error> {
        let File {
            anchor_interval,
            anchor_chain,
            chains,
            ..
        } = &self.file;
        if anchor_interval.is_zero() {
            return Err(Error::new(
                &self.path,
                "`anchor_interval` must be more than zero",
            ));
        }
        for chain in &deployment.chains {
            let is_chosen = anchor_chain
                .as_ref()
                .is_none_or(|chosen| names(deployment, chosen, chain.eid));
            if is_chosen && self.chain_table(deployment, chain.eid)?.is_some() {
                return Ok((chain.eid, *anchor_interval));
            }
        }
        let names: Vec<_> = chains.keys().map(String::as_str).collect();
        Err(Error::new(
            &self.path,
            format!("`anchor_chain` must be one of {}", names.join(", ")),
        ))
    }

    /// Whether the worker keeps each sanctions registry in step with the lists.
    pub fn publish_lists(&self) -> bool {
        self.file.publish_lists
    }

    /// Returns how long an undecided packet may keep decided ones waiting before it is held.
    pub fn pending_deadline(&self) -> Duration {
        self.file.pending_deadline
    }

    pub fn exposure(&self) -> Result<ExposureSettings, Error> {
        let settings = self.file.exposure.resolve();
        settings.map_err(|problem| Error::new(&self.path, format!("[exposure]: {problem}")))
    }

    pub fn report(&self, deployment: &Deployment) -> Result<ReportSettings, Error> {
        let checked = self.file.report.validate(deployment);
        checked.map_err(|problem| Error::new(&self.path, problem))?;
        Ok(self.file.report.clone())
    }

    /// Returns the `[[lists]]` tables, or `None` if the file names no list and so asks for the
    /// default ones.
    pub fn lists(&self) -> Option<&[ListTable]> {
        self.file.lists.as_deref()
    }

    pub fn exemptions(&self) -> &[ExemptionTable] {
        &self.file.exemptions
    }

    /// Returns the `[[lookups]]` tables, with the variables in their keys and URLs expanded.
    pub fn lookups(&self) -> Result<Vec<LookupTable>, Error> {
        let mut tables = self.file.lookups.clone();
        for table in &mut tables {
            for secret in table.key.iter_mut().chain(&mut table.url) {
                let refuse = |problem| {
                    Error::new(&self.path, format!("look-up `{}`: {problem}", table.name))
                };
                *secret = Secret::new(self.env.expand(secret.expose()).map_err(refuse)?);
            }
        }
        Ok(tables)
    }

    /// Returns the file's policies for packets from one source chain.
    pub fn policies(
        &self,
        deployment: &Deployment,
        source: &super::deployment::Chain,
    ) -> Result<Vec<crate::domain::policy::Policy>, Error> {
        policy_tables::resolve(&self.file.policies, deployment, source)
            .map_err(|problem| Error::new(&self.path, problem))
    }

    pub fn has_policies(&self) -> bool {
        !self.file.policies.is_empty()
    }

    pub fn webhooks(&self) -> Result<Vec<Webhook>, Error> {
        webhooks::resolve(&self.file.webhooks, &self.env)
            .map_err(|problem| Error::new(&self.path, problem))
    }

    pub fn parties(&self) -> Result<PartySettings, Error> {
        self.file.parties.resolve(&self.path, self.folder())
    }

    /// Returns where a role's key is kept: as the role's `[signers]` table says, or else in
    /// `PRIVATE_KEY`.
    pub fn key_source(&self, role: SignerRole) -> Result<KeySource, Error> {
        let table = format!("signers.{role:?}").to_lowercase();
        let source = match (self.file.signers.get(&role), self.env.get("PRIVATE_KEY")) {
            (Some(signer), _) => signer.resolve(&table, self.folder(), &self.env),
            (None, Some(key)) => Ok(KeySource {
                setting: "PRIVATE_KEY".to_owned(),
                location: signers::KeyLocation::Hex(Secret::new(key)),
            }),
            (None, None) => Err(format!(
                "PRIVATE_KEY: it is not set; set it, or give `key` under [{table}]"
            )),
        };
        source.map_err(|problem| Error::new(&self.path, problem))
    }

    /// Returns the network settings of one chain, by name or by eid. The variables of the other
    /// chains need not be set.
    pub fn network(&self, name: &str) -> Result<Network, Error> {
        let refuse = |problem| Error::new(&self.path, format!("chains.{name}: {problem}"));
        let deployment = self.deployment()?;
        let eid = deployment.chain_named(name).map_err(refuse)?.eid;
        let table = self.chain_table(&deployment, eid)?;
        let table = table.ok_or_else(|| {
            refuse("there is no such table; add it, with the chain's `rpc`".to_owned())
        })?;
        table.resolve(name, &deployment, &self.env).map_err(refuse)
    }

    /// Finds a chain's table, whose key may be the chain's name or its eid. A second table for the
    /// chain is an error, since two senders would then compete for one account's nonces.
    fn chain_table(&self, deployment: &Deployment, eid: Eid) -> Result<Option<&ChainTable>, Error> {
        let tables = self.file.chains.iter();
        let mut tables = tables.filter(|(key, _)| names(deployment, key, eid));
        match (tables.next(), tables.next()) {
            (Some((first, _)), Some((second, _))) => Err(Error::new(
                &self.path,
                format!("[chains.{first}] and [chains.{second}] are the same chain; keep one"),
            )),
            (only, _) => Ok(only.map(|(_, table)| table)),
        }
    }

    /// Returns the chains that have `call_trace` on. The variables in their nodes' URLs need not be
    /// set.
    pub fn traced_chains(&self, deployment: &Deployment) -> BTreeSet<Eid> {
        let traced = self
            .file
            .chains
            .iter()
            .filter(|(_, chain)| chain.call_trace);
        traced
            .filter_map(|(name, _)| deployment.chain_named(name).ok())
            .map(|chain| chain.eid)
            .collect()
    }

    /// Whether the file has a look-up that can hold or veto a packet. The look-ups' variables need
    /// not be set.
    pub fn has_withholding_lookups(&self) -> bool {
        self.file
            .lookups
            .iter()
            .any(|table| table.action != Action::Flag)
    }

    /// Returns the network settings of every deployed chain that this file gives nodes for.
    pub fn networks(&self, deployment: &Deployment) -> Result<Vec<Network>, Error> {
        for chain in &deployment.chains {
            self.chain_table(deployment, chain.eid)?;
        }
        let resolve = |(name, chain): (&String, &ChainTable)| {
            chain
                .resolve(name, deployment, &self.env)
                .map_err(|problem| Error::new(&self.path, format!("chains.{name}: {problem}")))
        };
        self.file.chains.iter().map(resolve).collect()
    }
}

/// Whether `key` is the name or the eid of the deployment's chain `eid`.
fn names(deployment: &Deployment, key: &str, eid: Eid) -> bool {
    deployment
        .chain_named(key)
        .is_ok_and(|chain| chain.eid == eid)
}

/// Expands the variables in every string beneath a TOML value. An error comes with its byte offset
/// in the file.
fn expand(value: &mut toml::Spanned<DeValue<'_>>, env: &Env) -> Result<(), (usize, String)> {
    let offset = value.span().start;
    match value.get_mut() {
        DeValue::String(text) => {
            *text = env
                .expand(text)
                .map_err(|problem| (offset, problem))?
                .into()
        }
        DeValue::Array(items) => items.iter_mut().try_for_each(|item| expand(item, env))?,
        DeValue::Table(table) => table
            .iter_mut()
            .try_for_each(|(_, item)| expand(item, env))?,
        _ => {}
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        Config::parse(Path::new("absent/dvn.toml"), text)
            .err()
            .unwrap()
            .to_string()
    }

    #[test]
    fn an_unknown_key_names_its_line_and_the_nearest_known_one() {
        assert_eq!(
            refusal("[chains.base]\nrpc = []\nqourum = 2"),
            "absent/dvn.toml: line 3: unknown key `qourum`; the nearest known one is `quorum`"
        );
    }

    #[test]
    fn no_error_quotes_a_secret() {
        for text in [
            "[chains.a]\nrpc = 'https://a/hunter2'",
            "signers.operator = 'hunter2'",
            "key = hunter2",
        ] {
            assert!(!refusal(text).contains("hunter2"), "{}", refusal(text));
        }
    }

    #[test]
    fn variables_come_from_dotenv_and_paths_start_at_the_file() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(".env"), "\u{feff}DVN_SITE=east\r\n").unwrap();
        let config = Config::parse(
            &folder.path().join("dvn.toml"),
            "database = '${DVN_SITE}.db'",
        )
        .unwrap();
        assert_eq!(config.database(), folder.path().join("east.db"));
        assert!(refusal("database = '${DVN_SITE}.db'").contains("line 1: DVN_SITE is not set"));
    }

    #[test]
    fn a_key_that_is_not_set_matters_only_to_whoever_signs() {
        let config = Config::parse(
            Path::new("absent/dvn.toml"),
            "signers.operator.key = '${DVN_KEY}'",
        )
        .unwrap();
        let refusal = config
            .key_source(SignerRole::Operator)
            .err()
            .unwrap()
            .to_string();
        assert!(
            refusal.contains("signers.operator.key: DVN_KEY is not set"),
            "{refusal}"
        );
    }
}
