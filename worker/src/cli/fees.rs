//! `fees`: what the send libraries hold for our DVN, and paying it out.

use std::fmt;

use alloy::primitives::{Address, B256, U256, utils::format_ether};
use futures_util::future::join_all;
use serde::{Serialize, Serializer};

use super::{BadInput, Exit, Global};
use crate::{
    admin::status::InspectedChain,
    chain::{Call, Client, Signer, bindings::ComplianceDVN},
    config::{Network, SignerRole, deployment::Dvn},
    domain::text::Printable,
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
        /// Who receives them, on every chain [default: the owner]
        #[arg(long, value_name = "ADDRESS", value_parser = payee)]
        to: Option<Address>,
    },
}

/// A payment cannot be taken back, so mixed case must be a right checksum.
fn payee(text: &str) -> Result<Address, &'static str> {
    let address: Address = text
        .parse()
        .map_err(|_| "it is not an address of 40 hex digits")?;
    let digits = text.trim_start_matches("0x");
    let is_mixed = digits != digits.to_lowercase() && digits != digits.to_uppercase();
    if is_mixed && !address.to_checksum(None).ends_with(digits) {
        return Err("its checksum is wrong; copy it again");
    }
    if address.is_zero() {
        Err("fees sent to the zero address are lost")
    } else {
        Ok(address)
    }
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

    let visit = async |(network, dvn): (&Network, Dvn)| -> anyhow::Result<Row> {
        let wei = InspectedChain::open(network.clone(), dvn)
            .await?
            .accrued()
            .await?;
        let row = Row {
            chain: network.chain.name.clone(),
            wei,
            to: None,
            tx_hash: None,
        };
        match &payout {
            Some((owner, to)) if !wei.is_zero() => {
                collect(
                    &Client::connect(network.clone(), owner.clone()).await?,
                    dvn.address,
                    *to,
                    row,
                )
                .await
            }
            _ => Ok(row),
        }
    };
    // A chain that fails keeps back no other's fees.
    let mut output = global.output();
    let mut exit = Exit::Done;
    for outcome in join_all(deployed.into_iter().map(&visit)).await {
        match outcome {
            Ok(row) => output.row(&row)?,
            Err(error) => exit = Exit::report(&error),
        }
    }
    output.flush()?;
    Ok(exit)
}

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

#[derive(Serialize)]
struct Row {
    chain: String,
    /// As it was read before any collection, which also takes what accrues in between.
    #[serde(serialize_with = "decimal")]
    wei: U256,
    to: Option<Address>,
    tx_hash: Option<B256>,
}

fn decimal<S: Serializer>(amount: &U256, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(amount)
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} ", Printable(&self.chain), format_ether(self.wei))?;
        match self.to.zip(self.tx_hash) {
            Some((to, hash)) => write!(f, "paid to {to:#x} in {hash}"),
            None => f.write_str("accrued"),
        }
    }
}
