//! `deploy`: creates the contracts that the deployment file lacks, and records each as it is mined.

use alloy::primitives::Address;
use anyhow::{Context, Result};
use serde::{Serialize, Serializer};

use super::{BadInput, Exit, Global};
use crate::{
    admin::{
        wiring,
        wiring::{
            creation,
            creation::{Contract, Creation},
        },
    },
    chain::{Client, Reader, Signer, bindings::Endpoint},
    compliance::table::{Column, TextRow, TextTable},
    config::{Deployment, Network, SignerRole},
    domain::text::Printable,
};

#[derive(clap::Args)]
pub struct Args {
    /// Who is to own the contracts, such as a multisig [default: the key that deploys]
    #[arg(long, value_name = "ADDRESS", value_parser = super::evm_address)]
    owner: Option<Address>,
    /// Say what is missing, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also deploy a FloodGuard for each OApp whose guard is older, or was made for another format;
    /// `wire` then installs it
    #[arg(long)]
    replace_guard: bool,
}

/// A contract that was deployed, or that would be in a dry run.
#[derive(Serialize)]
struct Row<'a> {
    chain: &'a str,
    #[serde(serialize_with = "released_name")]
    contract: Contract,
    /// The new contract's address. In a dry run this is `None`, as is `block`.
    address: Option<Address>,
    block: Option<u64>,
}

/// Writes a contract's name for scripts, which know every guard as the `VetoGuard` that it extends.
fn released_name<S: Serializer>(contract: &Contract, serializer: S) -> Result<S::Ok, S::Error> {
    match contract {
        Contract::Guard(oapp) => {
            serializer.collect_str(&format_args!("VetoGuard for {}", Printable(oapp)))
        }
        _ => serializer.collect_str(contract),
    }
}

impl Row<'_> {
    const COLUMNS: &'static [Column] = &[
        Column::Text("Chain"),
        Column::Text("Contract"),
        Column::Code("Address"),
    ];

    fn text_row(&self) -> TextRow {
        let address = match self.address {
            Some(address) => format!("{address:#x}"),
            None => "would be deployed".to_owned(),
        };
        TextRow::new([self.chain, &self.contract.to_string(), &address])
    }
}

/// Returns a table with room for whatever is deployed, since each row is printed as it is mined.
fn table(deployment: &Deployment) -> TextTable {
    let mut table = TextTable::new(Row::COLUMNS);
    for chain in &deployment.chains {
        let guards = deployment
            .oapps
            .iter()
            .map(|oapp| Contract::Guard(oapp.name.clone()));
        for contract in guards.chain([Contract::SanctionsRegistry]) {
            table.make_room(&TextRow::new([&chain.name, &contract.to_string()]));
        }
    }
    table
}

pub async fn run(args: Args, global: &Global) -> Result<Exit> {
    let config = global.config()?;
    let mut output = global.output();
    let mut deployment = config.deployment()?;
    let mut table = table(&deployment);
    let mut nothing_missing = true;
    if deployment.operators.is_empty() && !args.dry_run {
        let operator = Signer::open(&config, SignerRole::Operator)?;
        deployment.operators.push(operator.address());
        if deployment
            .reviewers
            .iter()
            .any(|reviewer| deployment.operators.contains(reviewer))
        {
            return Err(BadInput(
                "the operator's key is a reviewer's; give each role its own".to_owned(),
            )
            .into());
        }
    }
    for network in config.networks(&deployment)? {
        let name = network.chain.name.clone();
        let eid = network.chain.eid;
        let endpoint = network.chain.endpoint;
        let mut replacements = if args.replace_guard {
            replacements(&deployment, &network).await?
        } else {
            Vec::new()
        };
        let client = if args.dry_run {
            None
        } else {
            Some(Client::connect(network, Signer::open(&config, SignerRole::Owner)?).await?)
        };
        if let Some(client) = &client
            && client.read(endpoint, &Endpoint::eidCall {}).await? != eid.0
        {
            return Err(
                BadInput(format!("{name}: the endpoint has another eid than {eid}; check the chain's `rpc`, and its entry in the deployment file")).into(),
            );
        }
        let owner = args
            .owner
            .or(client.as_ref().map(Client::account))
            .unwrap_or_default();
        while let Some(next) = creation::next(
            &deployment,
            deployment.chain(eid).context("a chain is gone")?,
            owner,
        )?
        .or_else(|| replacements.pop())
        {
            let mut address = None;
            let mut block = None;
            if let Some(client) = &client {
                let outcome = client
                    .transact(next.call)
                    .await
                    .with_context(|| format!("deploying {}", next.contract))?;
                address = Some(outcome.contract_address.context("no contract was made")?);
                block = Some(outcome.block_number);
            }
            next.contract.record(
                &mut deployment,
                &name,
                address.unwrap_or_default(),
                block.unwrap_or_default(),
            );
            let saved = if client.is_some() {
                deployment.save(&config.deployment_path())
            } else {
                Ok(())
            };
            // The row is printed before a failed save is reported, so that the address reaches the
            // terminal or the file even if the other fails.
            let row = Row {
                chain: &name,
                contract: next.contract.clone(),
                address,
                block,
            };
            output.more_rows(&mut table, &[row], Row::text_row)?;
            output.flush()?;
            saved?;
            nothing_missing = false;
        }
    }
    if deployment.reviewers.is_empty() {
        tracing::warn!(
            "the deployment file has no `reviewers`, so nobody will be able to release a packet"
        );
    }
    let has_inspector = deployment.oapps.iter().any(|oapp| oapp.inspector);
    output.line(if nothing_missing {
        "Nothing is missing."
    } else if args.dry_run {
        "Nothing was sent. Run `deploy` without --dry-run to create these."
    } else if has_inspector {
        "Next: start `compliance-dvn run`, then `wire`, and fill the inspector with `lists publish`."
    } else {
        "Next: start `compliance-dvn run`, and then `wire`."
    })?;
    output.flush()?;
    Ok(Exit::Done)
}

/// Returns the creation of a new guard for each outdated one on a chain. The file keeps naming an
/// outdated guard until its replacement is mined.
async fn replacements(deployment: &Deployment, network: &Network) -> Result<Vec<Creation>> {
    let chain = &network.chain;
    // A new DVN gets new guards anyway.
    let Some(dvn) = chain.dvn else {
        return Ok(Vec::new());
    };
    let mut creations = Vec::new();
    let reader = Reader::new(network.clone())?;
    for (oapp, address) in wiring::outdated_guards(deployment, &reader).await? {
        creations.push(Creation {
            contract: Contract::Guard(oapp.name.clone()),
            call: creation::guard(chain.endpoint, address, dvn.address, oapp.format)?,
        });
    }
    Ok(creations)
}
