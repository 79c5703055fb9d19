//! `fees`: shows the fees that the send libraries hold for our DVN, or collects them.

use alloy::primitives::{Address, B256, U256};
use futures_util::future::join_all;
use serde::{Serialize, Serializer};

use super::{BadInput, Exit, Global, evm_address};
use crate::{
    admin::status::accrued_fees,
    chain::{Call, Client, Reader, Signer, bindings::ComplianceDVN},
    compliance::table::{Column, TextRow},
    config::{Network, SignerRole, deployment::Dvn},
    domain::policy::TokenAmount,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// As the owner, pay out the fees on every chain
    Collect {
        /// Who receives the fees, on every chain [default: the owner]
        #[arg(long, value_name = "ADDRESS", value_parser = evm_address)]
        to: Option<Address>,
    },
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let networks = config.networks(&config.deployment()?)?;
    let deployed: Vec<_> = networks
        .iter()
        .filter_map(|network| Some((network, network.chain.dvn?)))
        .collect();
    if deployed.is_empty() {
        return Err(BadInput(
            "no chain under [chains] has our DVN; run `compliance-dvn deploy`".to_owned(),
        )
        .into());
    }
    let payout = match args.command {
        Some(Command::Collect { to }) => Some((Signer::open(&config, SignerRole::Owner)?, to)),
        None => None,
    };

    let read_or_collect = async |(network, dvn): (&Network, Dvn)| -> anyhow::Result<Row> {
        let reader = Reader::new(network.clone())?;
        let wei = accrued_fees(&reader, dvn).await?;
        let row = Row {
            chain: network.chain.name.clone(),
            wei,
            to: None,
            tx_hash: None,
        };
        match &payout {
            Some((owner, to)) if !wei.is_zero() => {
                let client = Client::connect(network.clone(), owner.clone()).await?;
                collect(&client, dvn.address, *to, row).await
            }
            _ => Ok(row),
        }
    };
    // A failure on one chain does not stop the fees on the others from being shown or collected.
    let mut output = global.output();
    let mut rows = Vec::new();
    let mut exit = Exit::Done;
    for outcome in join_all(deployed.into_iter().map(&read_or_collect)).await {
        match outcome {
            Ok(row) => rows.push(row),
            Err(error) => exit = Exit::report(&error),
        }
    }
    output.table(Row::COLUMNS, &rows, Row::text_row)?;
    output.flush()?;
    Ok(exit)
}

/// Pays one chain's fees to `to`, or else to the DVN's owner, and adds the payment to `row`.
async fn collect(
    client: &Client,
    dvn: Address,
    to: Option<Address>,
    row: Row,
) -> anyhow::Result<Row> {
    let owner = client.read(dvn, &ComplianceDVN::ownerCall {}).await?;
    let ours = client.account();
    let to = to.unwrap_or(owner);
    let library = client.reader.network.chain.send_uln;
    if owner != ours {
        return Err(BadInput(format!(
            "{}: the DVN's owner is {owner:#x}, not {ours:#x}; check [signers.owner], or have the owner call \
             collectFees({library:#x}, {to:#x}) on {dvn:#x}",
            row.chain
        ))
        .into());
    }
    let outcome = client
        .transact(Call::new(
            dvn,
            &ComplianceDVN::collectFeesCall {
                sendLibrary: library,
                to,
            },
        ))
        .await?;
    Ok(Row {
        to: Some(to),
        tx_hash: Some(outcome.transaction_hash),
        ..row
    })
}

/// The fees on one chain, and their payment if they were collected.
#[derive(Serialize)]
struct Row {
    chain: String,
    /// The accrued fees, as read before any collection. A collection also takes what accrues in
    /// between, so it may pay more.
    #[serde(serialize_with = "decimal")]
    wei: U256,
    to: Option<Address>,
    tx_hash: Option<B256>,
}

/// Serialises an amount as a string of decimal digits.
fn decimal<S: Serializer>(amount: &U256, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(amount)
}

impl Row {
    const COLUMNS: &'static [Column] = &[
        Column::Text("Chain"),
        Column::Number("Fees (native coin)"),
        Column::Text("Status"),
    ];

    fn text_row(&self) -> TextRow {
        let status = match self.to.zip(self.tx_hash) {
            Some((to, hash)) => format!("paid to {to:#x} in {hash}"),
            None => "accrued".to_owned(),
        };
        TextRow::new([
            self.chain.clone(),
            TokenAmount(self.wei).to_string(),
            status,
        ])
    }
}
