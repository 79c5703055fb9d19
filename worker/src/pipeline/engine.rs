//! Builds the screening engine of the worker, of an observer and of `scan`.

use std::sync::Arc;

use super::WorkerChain;
use crate::{
    config,
    config::{Config, Deployment},
    lists::{Lists, lookup::Lookups},
    screening::{ChainFacts, Engine, ListView, Policies},
};

/// Builds the engine that every route shares. It asks the chains through their own readers.
pub(super) fn build(
    config: &Config,
    deployment: &Arc<Deployment>,
    lists: &Lists,
    policies: Policies,
    chains: &[Arc<WorkerChain>],
) -> Result<Engine, config::Error> {
    let parties = config.parties()?;
    let readers: Vec<_> = chains.iter().map(|chain| chain.reader.clone()).collect();
    Ok(Engine {
        deployment: deployment.clone(),
        lists: ListView::Live(lists.subscribe()),
        lookups: Lookups::open(config)?,
        policies,
        chains: Arc::new(ChainFacts::of_readers(&readers, &parties.rules)),
        traced_chains: config.traced_chains(deployment),
        parties,
    })
}
