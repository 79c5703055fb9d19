//! `policy publish`: writes the config's policies to each chain's registry.

use std::{fs, io::Write, path::Path};

use alloy::{
    primitives::{Address, B256, Bytes},
    sol_types::SolValue,
};
use anyhow::Context;
use serde::Serialize;

use super::{BadInput, Exit, Global};
use crate::{
    chain::{Call, Client, Signer, bindings::PolicyRegistry, policy_registry::EncodedPolicySets},
    compliance::table::{Column, TextRow, TextTable},
    config::{Config, Deployment, SignerRole},
    domain::{packet::Eid, policy::abi, text::Printable},
};

/// The role that governs an OApp with no `owner()`.
const DEFAULT_ADMIN_ROLE: B256 = B256::ZERO;

alloy::sol! {
    function hasRole(bytes32 role, address account) external view returns (bool);
}

#[derive(clap::Args)]
pub struct Args {
    /// Say what would change, and send nothing
    #[arg(long)]
    dry_run: bool,
    /// Deploy a registry on each chain that has none, and record it in the deployment file
    #[arg(long)]
    deploy: bool,
}

/// Publishes each policy set that differs from the registry's. Every chain is checked before
/// anything is sent to any.
pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let deployment = config.deployment()?;
    let mut networks = config.networks(&deployment)?;
    networks.retain(|network| args.deploy || network.chain.policy_registry.is_some());
    if networks.is_empty() {
        return Err(BadInput(
            "no configured chain has a `policy_registry`; add --deploy to make them".into(),
        )
        .into());
    }
    let owner = Signer::open(&config, SignerRole::Owner)?;
    let mut plans = Vec::new();
    for network in networks {
        let client = Client::connect(network, owner.clone()).await?;
        plans.push((plan(&client, &config, &deployment).await?, client));
    }

    let mut output = global.output();
    let mut table = TextTable::new(Row::COLUMNS);
    for chain in &deployment.chains {
        for oapp in &deployment.oapps {
            table.make_room(&TextRow::new([&chain.name, &oapp.name]));
        }
    }
    for (planned_sets, client) in plans {
        let chain = &client.reader.network.chain;
        let mut registry = chain.policy_registry;
        if registry.is_none() && !args.dry_run {
            registry = Some(deploy(&client, &config.deployment_path()).await?);
        }
        for PlannedSet {
            oapp,
            policies,
            set,
            change,
        } in planned_sets
        {
            let mut tx_hash = None;
            if let Some(registry) = registry.filter(|_| change == Change::Differs && !args.dry_run)
            {
                let call = match oapp {
                    Some(oapp) => {
                        Call::new(registry, &PolicyRegistry::setOAppPoliciesCall { oapp, set })
                    }
                    None => Call::new(registry, &PolicyRegistry::setGlobalPoliciesCall { set }),
                };
                tx_hash = Some(client.transact(call).await?.transaction_hash);
            }
            let name = oapp
                .and_then(|oapp| deployment.oapp(chain.eid, oapp))
                .map(|oapp| oapp.name.as_str());
            let change = if tx_hash.is_some() {
                Change::Published
            } else {
                change
            };
            let row = Row {
                chain: &chain.name,
                registry,
                oapp: name,
                policies,
                change,
                tx_hash,
            };
            output.more_rows(&mut table, &[row], Row::text_row)?;
            output.flush()?;
        }
    }
    Ok(Exit::Done)
}

/// One policy set of the config, and how it compares with the registry's.
struct PlannedSet {
    /// The OApp that the set is for, or `None` for the global set.
    oapp: Option<Address>,
    /// The number of policies in the set.
    policies: usize,
    /// The set, ABI-encoded.
    set: Bytes,
    change: Change,
}

/// How a policy set in the registry relates to the config's.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Change {
    Unchanged,
    /// The registry holds another set, and the config's has not been sent.
    Differs,
    Published,
    /// The set belongs to another admin and the config has no policy for it, so it is left alone.
    NotOurs,
}

/// Compares the config's global set, and each OApp's, with one chain's registry. Fails if a set
/// cannot be encoded, or if the config has policies for a set that differs and that only another
/// admin may write.
async fn plan(
    client: &Client,
    config: &Config,
    deployment: &Deployment,
) -> anyhow::Result<Vec<PlannedSet>> {
    let reader = &client.reader;
    let chain = &client.reader.network.chain;
    let policies = config.policies(deployment, chain)?;
    let oapps = deployment.addresses_on(chain);
    let published = match chain.policy_registry {
        Some(registry) => {
            let block = reader.head().await?.block.number;
            EncodedPolicySets::read(reader, registry, &oapps, block).await?
        }
        None => EncodedPolicySets::default(),
    };
    let mut planned_sets = Vec::new();
    for oapp in [None].into_iter().chain(oapps.into_iter().map(Some)) {
        let set_name = oapp.map_or("the global set".to_owned(), |oapp| {
            format!("the set of {oapp:#x}")
        });
        let refuse = |problem: String| {
            BadInput(format!(
                "{}: {set_name}: {problem}; nothing was sent",
                chain.name
            ))
        };
        let in_scope: Vec<_> = policies
            .iter()
            .filter(|policy| policy.scope.oapp == oapp)
            .cloned()
            .collect();
        let set = abi::encode(&in_scope).map_err(|cause| refuse(cause.to_string()))?;
        abi::decode(&set).map_err(|cause| refuse(cause.to_string()))?;
        let before = oapp.map_or(Some(&published.global), |oapp| published.oapps.get(&oapp));
        let mut change = if before.cloned().unwrap_or_default() == set {
            Change::Unchanged
        } else {
            Change::Differs
        };
        if change == Change::Differs {
            match why_not_ours(client, oapp).await? {
                Some(problem) if !in_scope.is_empty() => return Err(refuse(problem).into()),
                Some(_) => change = Change::NotOurs,
                None => {}
            }
        }
        planned_sets.push(PlannedSet {
            oapp,
            policies: in_scope.len(),
            set,
            change,
        });
    }
    Ok(planned_sets)
}

/// Says why the client's account may not write an OApp's set, or with `None` the global set.
/// Returns `None` if it may.
async fn why_not_ours(client: &Client, oapp: Option<Address>) -> anyhow::Result<Option<String>> {
    let reader = &client.reader;
    let registry = reader.network.chain.policy_registry;
    let Some(owned) = oapp.or(registry) else {
        return Ok(None);
    };
    let account = client.account();
    let block = reader.head().await?.block.number;
    if let Some(admin) = reader
        .probe(owned, &PolicyRegistry::ownerCall {}, block)
        .await?
    {
        return Ok((admin != account)
            .then(|| format!("its admin is {admin:#x}, and [signers.owner] is {account:#x}")));
    }

    let role = DEFAULT_ADMIN_ROLE;
    if reader
        .probe(owned, &hasRoleCall { role, account }, block)
        .await?
        != Some(true)
    {
        return Ok(Some(format!(
            "it has no `owner()`, and [signers.owner] {account:#x} lacks its DEFAULT_ADMIN_ROLE"
        )));
    }
    let Some(registry) = registry else {
        return Ok(None);
    };
    // The first release of the registry lacks this function, and asks every OApp for its owner.
    let is_admin = PolicyRegistry::isOAppAdminCall {
        oapp: owned,
        account,
    };
    let is_too_old = reader.probe(registry, &is_admin, block).await?.is_none();
    Ok(is_too_old.then(|| {
        format!(
            "the registry at {registry:#x} is too old for a role-based OApp; remove `policy_registry` \
             from the deployment file, and publish with --deploy"
        )
    }))
}

/// Deploys a policy registry that the client's account owns, and records it in the deployment file.
async fn deploy(client: &Client, file: &Path) -> anyhow::Result<Address> {
    let chain = &client.reader.network.chain;
    let data = [
        &PolicyRegistry::BYTECODE[..],
        &client.account().abi_encode(),
    ]
    .concat()
    .into();
    let created = client
        .transact(Call {
            data,
            ..Call::default()
        })
        .await?
        .contract_address;
    let registry =
        created.with_context(|| format!("{}: the receipt names no new contract", chain.name))?;
    record(file, chain.eid, registry).with_context(|| {
        format!(
            "{}: cannot record `policy_registry` {registry:#x} for {}; add it by hand",
            file.display(),
            chain.name
        )
    })?;
    eprintln!(
        "{}: deployed a policy registry at {registry:#x}; restart the worker to follow it",
        Printable(&chain.name)
    );
    Ok(registry)
}

/// Adds a chain's policy registry to the deployment file. The file is replaced atomically, and
/// keeps its permissions.
fn record(file: &Path, eid: Eid, registry: Address) -> anyhow::Result<()> {
    let mut deployment = Deployment::load(file)?;
    let file = fs::canonicalize(file)?;
    let chain = deployment
        .chains
        .iter_mut()
        .find(|chain| chain.eid == eid)
        .context("the chain is gone from it")?;
    chain.policy_registry = Some(registry);
    let mut staged = tempfile::NamedTempFile::new_in(file.parent().context("it is in no folder")?)?;
    writeln!(staged, "{}", serde_json::to_string_pretty(&deployment)?)?;
    staged
        .as_file()
        .set_permissions(fs::metadata(&file)?.permissions())?;
    staged.persist(file)?;
    Ok(())
}

/// What became of one policy set on one chain.
#[derive(Serialize)]
struct Row<'a> {
    chain: &'a str,
    registry: Option<Address>,
    oapp: Option<&'a str>,
    policies: usize,
    change: Change,
    tx_hash: Option<B256>,
}

impl Row<'_> {
    const COLUMNS: &'static [Column] = &[
        Column::Text("Chain"),
        Column::Text("Set"),
        Column::Number("Policies"),
        Column::Text("Status"),
    ];

    fn text_row(&self) -> TextRow {
        let mut status = match self.change {
            Change::Unchanged => "unchanged",
            Change::NotOurs => "left to its own admin",
            Change::Differs if self.policies == 0 => "would be emptied",
            Change::Differs => "would be published",
            Change::Published => "published",
        }
        .to_owned();
        status.extend(self.tx_hash.map(|hash| format!(" in {hash}")));
        let set = self.oapp.unwrap_or("global");
        TextRow::new([self.chain, set, &self.policies.to_string(), &status])
    }
}
