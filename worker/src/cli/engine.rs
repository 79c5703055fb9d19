//! Sets up the screening engine for the commands that screen a packet or a proposed transfer.

use std::{sync::Arc, time::SystemTime};

use super::{advice, lists::Selection};
use crate::{
    config::{Config, Deployment, Network},
    lists::{FetchMode, lookup::Lookups},
    screening::{ChainFacts, Engine, ExposureIndex, IndexUser, ListView, Policies},
};

/// Whether a command may use the network.
#[derive(Clone, Copy)]
pub enum NetworkAccess<'a> {
    /// The command fetches the lists that are due, and asks the look-ups and these chains.
    Online(&'a [Network]),
    /// As `Online`, and the command builds the index of transfers if there is none.
    Analysis(&'a [Network]),
    /// The command reads local files and cached lists, and fetches only a list that `--list` names.
    Offline,
}

/// Opens a screening engine over one snapshot of the lists, and warns of each list that is in
/// doubt. The policies come from `policy_file`, which is usually `config` itself.
pub async fn open(
    config: &Config,
    policy_file: &Config,
    deployment: Arc<Deployment>,
    lists: &Selection,
    access: NetworkAccess<'_>,
) -> anyhow::Result<Engine> {
    let parties = config.parties()?;
    let policies = Policies::open(policy_file, &deployment)?;
    let (networks, lookups) = match access {
        NetworkAccess::Online(networks) | NetworkAccess::Analysis(networks) => {
            (networks, lists.lookups(config)?)
        }
        NetworkAccess::Offline => (&[][..], Lookups::default()),
    };
    let chains = Arc::new(ChainFacts::of_networks(
        deployment.clone(),
        networks,
        &parties.rules,
    )?);

    let read_at = SystemTime::now();
    let opened = match access {
        NetworkAccess::Offline => lists.open(config)?.with_local_exemptions(config).await?,
        _ => lists.open(config)?.with_exemptions(config).await?,
    };
    let may_fetch = !matches!(access, NetworkAccess::Offline) || lists.names_a_url();
    let snapshot = if may_fetch {
        opened.fetch(FetchMode::IfDue).await
    } else {
        opened.snapshot()
    };
    let doubts = snapshot.doubts(read_at);
    advice::warn_of_doubts(&doubts);
    if !may_fetch && !doubts.is_empty() {
        tracing::warn!(
            "--receipt fetches no list and follows no freezes; run `lists sync` first for a remote list, or name a file with --list"
        );
    }

    let traced_chains = config.traced_chains(&deployment);
    let lists = ListView::Fixed { snapshot, read_at };
    let user = match access {
        NetworkAccess::Analysis(_) => IndexUser::Analysis,
        NetworkAccess::Online(_) | NetworkAccess::Offline => IndexUser::Check,
    };
    Ok(Engine {
        exposure: ExposureIndex::open(
            config,
            &config.database(),
            user,
            deployment.clone(),
            lists.clone(),
            chains.clone(),
        )?,
        deployment,
        parties,
        lists,
        lookups,
        policies,
        chains,
        traced_chains,
    })
}
