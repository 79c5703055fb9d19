//! `resume`: the owner ends the halt that a reorg of a source chain has caused.

use alloy::primitives::B256;
use futures_util::future::join_all;
use serde::Serialize;

use super::{BadInput, Exit, Global};
use crate::{
    chain::{Call, Client, Signer, bindings::ComplianceDVN},
    compliance::table::{Column, TextRow},
    config::{Network, SignerRole},
    domain::packet::Eid,
};

#[derive(clap::Args)]
pub struct Args {
    /// The source chain whose packets are to be attested again
    #[arg(long, value_name = "CHAIN")]
    from: String,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let deployment = config.deployment()?;
    let Some(source) = deployment
        .chains
        .iter()
        .find(|chain| chain.name.eq_ignore_ascii_case(&args.from))
    else {
        let names: Vec<_> = deployment
            .chains
            .iter()
            .map(|chain| chain.name.as_str())
            .collect();
        return Err(BadInput(format!(
            "there is no chain `{}`; choose from {}",
            args.from,
            names.join(", ")
        ))
        .into());
    };
    let mut destinations = config.networks(&deployment)?;
    destinations.retain(|network| network.chain.eid != source.eid);
    if destinations.is_empty() {
        return Err(BadInput(format!(
            "the config has no [chains.NAME] table but for `{}`; add one for each destination",
            source.name
        ))
        .into());
    }
    let owner = Signer::open(&config, SignerRole::Owner)?;

    // A failure on one destination does not keep the others halted.
    let outcomes = join_all(
        destinations
            .iter()
            .map(|network| resume(network, source.eid, &owner)),
    )
    .await;
    let mut output = global.output();
    let mut rows = Vec::new();
    let mut exit = Exit::Done;
    for (network, outcome) in destinations.iter().zip(outcomes) {
        match outcome {
            Ok(tx_hash) => {
                rows.push(Row {
                    from: &source.name,
                    to: &network.chain.name,
                    resumed: tx_hash.is_some(),
                    tx_hash,
                });
            }
            Err(error) => exit = Exit::report(&error),
        }
    }
    output.table(Row::COLUMNS, &rows, Row::text_row)?;
    output.flush()?;
    Ok(exit)
}

/// Ends one destination's halt on packets from `source`. Returns the transaction's hash, or `None`
/// if there was no halt.
async fn resume(network: &Network, source: Eid, owner: &Signer) -> anyhow::Result<Option<B256>> {
    let Some(dvn) = network.chain.dvn.map(|dvn| dvn.address) else {
        return Ok(None);
    };
    let client = Client::connect(network.clone(), owner.clone()).await?;
    let halt = client
        .read(dvn, &ComplianceDVN::haltOfCall { srcEid: source.0 })
        .await?;
    if !halt.halted {
        return Ok(None);
    }
    let expected = client.read(dvn, &ComplianceDVN::ownerCall {}).await?;
    let ours = client.account();
    if expected != ours {
        let chain = &network.chain.name;
        let problem = format!(
            "{chain}: the DVN's owner is {expected:#x}, not {ours:#x}; check [signers.owner]"
        );
        return Err(BadInput(problem).into());
    }
    let outcome = client
        .transact(Call::new(
            dvn,
            &ComplianceDVN::resumeCall { srcEid: source.0 },
        ))
        .await?;
    Ok(Some(outcome.transaction_hash))
}

/// Whether one route was resumed, and by which transaction.
#[derive(Serialize)]
struct Row<'a> {
    from: &'a str,
    to: &'a str,
    resumed: bool,
    tx_hash: Option<B256>,
}

impl Row<'_> {
    const COLUMNS: &'static [Column] = &[
        Column::Text("From"),
        Column::Text("To"),
        Column::Text("Status"),
    ];

    fn text_row(&self) -> TextRow {
        let status = match self.tx_hash {
            Some(hash) => format!("resumed in {hash}"),
            None => "not halted".to_owned(),
        };
        TextRow::new([self.from, self.to, &status])
    }
}
