//! Builds the screening engine of the worker, of an observer and of `scan`.

use std::{path::Path, sync::Arc};

use super::WorkerChain;
use crate::{
    config,
    config::{Config, Deployment},
    lists::lookup::Lookups,
    screening::{ChainFacts, Engine, ExposureIndex, IndexUser, ListView, Policies},
};

/// Builds the engine that every route shares. It asks the chains through their own readers.
pub(super) fn build(
    config: &Config,
    database: &Path,
    deployment: &Arc<Deployment>,
    lists: ListView,
    policies: Policies,
    chains: &[Arc<WorkerChain>],
    user: IndexUser,
) -> Result<Engine, config::Error> {
    let parties = config.parties()?;
    let readers: Vec<_> = chains.iter().map(|chain| chain.reader.clone()).collect();
    let chains = Arc::new(ChainFacts::of_readers(
        deployment.clone(),
        &readers,
        &parties.rules,
    ));
    Ok(Engine {
        exposure: ExposureIndex::open(
            config,
            database,
            user,
            deployment.clone(),
            lists.clone(),
            chains.clone(),
        )?,
        deployment: deployment.clone(),
        lists,
        lookups: Lookups::open(config)?,
        policies,
        chains,
        traced_chains: config.traced_chains(deployment),
        parties,
    })
}
