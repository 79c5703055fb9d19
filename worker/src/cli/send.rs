//! `send`: sends one OFT transfer, and with `--wait` follows it until it is delivered or stopped.

use std::{fmt, sync::Arc, time::Duration};

use alloy::primitives::{Address, B256};
use anyhow::Context;
use serde::Serialize;

use super::{BadInput, Exit, Global, Output, evm_address};
use crate::{
    admin::{
        transfer,
        transfer::{SentTransfer, TransferRequest},
    },
    chain::{Call, Client, Reader, Signer, bindings::Oft},
    compliance::trace::{progress, progress::Stage},
    config::{Config, SignerRole},
    domain::{
        clock::format_duration,
        packet::{Guid, MessageFormat},
        policy::TokenAmount,
        text::Printable,
    },
    store::Store,
};

const TOY_DECIMALS: u8 = 18;

#[derive(clap::Args)]
pub struct Args {
    /// The chain that the tokens leave
    #[arg(long, value_name = "CHAIN")]
    from: String,
    /// The chain that the tokens go to
    #[arg(long, value_name = "CHAIN")]
    to: String,
    /// Who receives the tokens
    #[arg(long, value_name = "ADDRESS", value_parser = evm_address)]
    recipient: Address,
    /// The amount in whole tokens, such as 1000 or 0.25
    #[arg(long, value_name = "TOKENS")]
    amount: TokenAmount,
    /// Which OApp, if several are on both chains
    #[arg(long, value_name = "NAME")]
    oapp: Option<String>,
    /// For a toy: first mint the amount to the sender, with the owner's key
    #[arg(long)]
    mint: bool,
    /// Follow the transfer; exit with 0 once it is delivered, and with 1 if it is withheld
    #[arg(long)]
    wait: bool,
    /// How long to follow the transfer before exiting with 3
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration, default_value = "15m", requires = "wait")]
    timeout: Duration,
}

/// The transfer as it is sent, or a later change in its progress.
#[derive(Serialize)]
struct Row {
    guid: Guid,
    tx_hash: B256,
    /// The messaging fee, in the source chain's native coin.
    fee: TokenAmount,
    /// How far the packet has come. This is `None` in the first row, which reports the send.
    stage: Option<Stage>,
    summary: String,
}

impl Row {
    fn new(sent: &SentTransfer, stage: Option<Stage>, summary: String) -> Self {
        Self {
            guid: sent.packet.guid(),
            tx_hash: sent.transaction,
            fee: TokenAmount(sent.fee),
            stage,
            summary,
        }
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Printable(&self.summary))?;
        if self.stage.is_none() {
            write!(
                f,
                "\n  transaction {}\n  packet      {}\n  fee         {} of the native coin",
                self.tx_hash, self.guid, self.fee
            )?;
        }
        Ok(())
    }
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let Args {
        from,
        to,
        recipient,
        amount,
        ..
    } = &args;
    let config = global.config()?;
    let deployment = config.deployment()?;
    let (source, destination, oft) = deployment
        .route(from, to, args.oapp.as_deref())
        .map_err(BadInput)?;
    if source == destination {
        return Err(BadInput(
            "--from and --to name the same chain; give two different ones".to_owned(),
        )
        .into());
    }
    let oapp = deployment.oapp(source, oft);
    let is_toy = oapp.is_some_and(|oapp| oapp.toy);
    if args.mint && !is_toy {
        return Err(BadInput(
            "--mint is only for an OApp that the deployment file marks as a `toy`; leave it out"
                .to_owned(),
        )
        .into());
    }
    if let Some(oapp) = oapp.filter(|oapp| oapp.format != MessageFormat::Oft) {
        return Err(BadInput(format!(
            "`{}` has the format {}, and only oft can be sent; choose another with --oapp",
            oapp.name, oapp.format
        ))
        .into());
    }
    let network =
        |name| anyhow::Ok(config.network(&deployment.chain_named(name).map_err(BadInput)?.name)?);
    let source_reader = Arc::new(Reader::new(network(from)?)?);
    let destination_reader = match network(to) {
        Ok(network) => Some(Reader::new(network)?),
        Err(error) if args.wait => return Err(error),
        Err(_) => None,
    };
    let sender = Signer::open(&config, SignerRole::Sender)?;
    if args.mint {
        let owner = Client::over(
            source_reader.clone(),
            Signer::open(&config, SignerRole::Owner)?,
        )
        .await?;
        let mint = Oft::mintCall {
            to: sender.address(),
            amount: amount.to_units(TOY_DECIMALS),
        };
        owner
            .transact(Call::new(oft, &mint))
            .await
            .context("minting the toy, which only its owner can")?;
    }
    let client = Client::over(source_reader, sender).await?;

    let token = oapp.map_or_else(
        || "tokens".to_owned(),
        |it| deployment.token_name(&it.name, None),
    );
    let request = TransferRequest {
        oft,
        destination,
        destination_reader: destination_reader.as_ref(),
        recipient: *recipient,
        amount: *amount,
        symbol: &token,
    };
    let sent = match transfer::send(&client, &request).await {
        Ok(sent) => sent,
        Err(refusal @ transfer::Error::Sanctioned { .. }) => {
            eprintln!("error: {refusal}");
            return Ok(Exit::Blocked);
        }
        Err(error @ (transfer::Error::Client(_) | transfer::Error::PacketUnreadable(_))) => {
            return Err(error.into());
        }
        Err(short @ transfer::Error::InsufficientBalance { .. }) if is_toy => {
            // The error ends with "get more tokens", and a toy has a flag for that.
            return Err(BadInput(format!("{from}: {short} with --mint")).into());
        }
        Err(error) => return Err(BadInput(format!("{from}: {error}")).into()),
    };
    let mut output = global.output();
    output.row(&Row::new(
        &sent,
        None,
        format!("Sent {amount} {token} from {from} to {recipient:#x} on {to}."),
    ))?;
    output.flush()?;

    let Some(destination) = destination_reader.filter(|_| args.wait) else {
        return Ok(Exit::Done);
    };
    tokio::time::timeout(
        args.timeout,
        follow(&client.reader, &destination, &sent, &config, &mut output),
    )
    .await
    .map_err(|_| {
        let waited = format_duration(args.timeout);
        let hash = sent.transaction;
        anyhow::anyhow!(
            "it is still on its way after {waited}; do not send it again, but run `trace {hash}`"
        )
    })?
}

/// Prints each change in the packet's progress, until it is delivered or stopped. The tokens have
/// already left, so a node that fails is retried rather than ending the command.
async fn follow(
    source: &Reader,
    destination: &Reader,
    sent: &SentTransfer,
    config: &Config,
    output: &mut Output,
) -> anyhow::Result<Exit> {
    let mut last_summary = String::new();
    loop {
        let (stage, summary) =
            match progress::read(source, destination, &sent.packet, sent.block).await {
                Ok(mut progress) => {
                    if matches!(
                        progress.stage,
                        Stage::Held | Stage::Vetoed | Stage::Rejected
                    ) {
                        progress.explain(&reasons(sent, config));
                    }
                    (progress.stage, progress.summary)
                }
                Err(cause) => (
                    Stage::Unknown,
                    format!("The chains cannot be read just now: {cause}"),
                ),
            };
        if summary != last_summary {
            output.row(&Row::new(sent, Some(stage), summary.clone()))?;
            output.flush()?;
            last_summary = summary;
        }
        match stage {
            Stage::Delivered => return Ok(Exit::Done),
            Stage::Held | Stage::Vetoed | Stage::Rejected => return Ok(Exit::Blocked),
            Stage::Cleared
            | Stage::Nilified
            | Stage::Skipped
            | Stage::Burned
            | Stage::Displaced => {
                return Ok(Exit::Blocked);
            }
            _ => tokio::time::sleep(destination.network.poll_interval).await,
        }
    }
}

/// Why a packet is withheld. The chain does not hold that, so without the worker's database this
/// only says how to find out.
fn reasons(sent: &SentTransfer, config: &Config) -> Vec<String> {
    let store = Store::open_read_only(&config.database()).ok();
    let job = store.and_then(|store| store.job_of(&sent.packet).ok()?);
    let reasons = job.map(|job| job.screening.reasons);
    let known = reasons.filter(|reasons| !reasons.is_empty());
    known.unwrap_or_else(|| vec![format!("`trace {}` gives the reason", sent.transaction)])
}
