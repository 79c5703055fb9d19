//! `lists publish`: updates each chain's sanctions registry to match the lists.

use std::time::SystemTime;

use alloy::primitives::{Address, B256};
use anyhow::Result;
use serde::Serialize;

use super::{BadInput, Exit, Global};
use crate::{
    chain::{Client, Reader, Signer},
    compliance::table::{Column, TextRow, TextTable},
    config::{Network, SignerRole},
    domain::text::Printable,
    lists::{
        FetchMode, Lists, sanctions_registry,
        sanctions_registry::{RegistryChanges, RegistryContents},
    },
    telemetry::ProgressLog,
};

#[derive(clap::Args)]
pub struct Args {
    /// Show each address that would be added or removed, and send nothing; it needs no key
    #[arg(long)]
    dry_run: bool,
}

pub async fn run(args: Args, global: &Global) -> Result<Exit> {
    let config = global.config()?;
    let deployment = config.deployment()?;
    let registries = deployment
        .chains
        .iter()
        .filter_map(|chain| Some((&chain.name, chain.sanctions_registry?)));
    let registries: Vec<_> = registries.collect();
    if registries.is_empty() {
        let problem = "no chain has a `sanctions_registry`; give an OApp `\"inspector\": true`, then run `deploy`";
        return Err(BadInput(problem.to_owned()).into());
    }
    let operator = if args.dry_run {
        None
    } else {
        Some(Signer::open(&config, SignerRole::Operator)?)
    };

    // The time is taken first, so that a slow download does not make the lists that were read
    // before it look old.
    let read_at = SystemTime::now();
    let snapshot = Lists::open(&config, &[])?.fetch(FetchMode::IfDue).await;
    let target = RegistryContents::new(&snapshot, read_at);
    let doubts = snapshot.doubts(read_at);
    doubts
        .iter()
        .for_each(|doubt| tracing::warn!("nothing is removed, because {}", Printable(doubt)));

    let mut output = global.output();
    let mut exit = if doubts.is_empty() {
        Exit::Done
    } else {
        Exit::Undetermined
    };
    let mut table = TextTable::new(Row::COLUMNS);
    for (chain, _) in &registries {
        table.make_room(&TextRow::new([chain]));
    }
    for (chain, registry) in registries {
        let outcome = async {
            let _progress = ProgressLog::start(format_args!("working on the registry on {chain}"));
            let network = config.network(chain)?;
            match &operator {
                Some(operator) => {
                    let client = Client::connect(network, operator.clone()).await?;
                    publish(&client, registry, &target).await
                }
                None => Ok((preview(network, registry, &target).await?, Vec::new())),
            }
        };
        // A failure on one chain does not stop the others from being updated.
        match outcome.await {
            Ok((changes, tx_hashes)) => {
                let row = Row {
                    chain,
                    registry,
                    dry_run: args.dry_run,
                    add: changes.add,
                    remove: changes.remove,
                    kept: changes.kept,
                    tx_hashes,
                };
                output.more_rows(&mut table, &[row], Row::text_row)?;
                output.flush()?;
            }
            Err(error) => exit = Exit::report(&error),
        }
    }
    Ok(exit)
}

/// Reads the changes that would make one registry match `target`, and sends nothing.
async fn preview(
    network: Network,
    registry: Address,
    target: &RegistryContents,
) -> Result<RegistryChanges> {
    let reader = Reader::new(network)?;
    let block = reader.head_now().await?.block;
    Ok(RegistryChanges::read(&reader, registry, &block, target).await?)
}

/// Sends the changes that make one registry match `target`. Returns them with the hash of each
/// batch's transaction.
async fn publish(
    client: &Client,
    registry: Address,
    target: &RegistryContents,
) -> Result<(RegistryChanges, Vec<B256>)> {
    let reader = &client.reader;
    let mut hashes = Vec::new();
    let block = reader.head().await?.block;
    let changes = RegistryChanges::read(reader, registry, &block, target).await?;
    if !changes.is_empty() {
        sanctions_registry::require_updater(reader, registry, client.account(), block.number)
            .await?;
    }
    let batches = changes.batches();
    let total = batches.len();
    for batch in batches {
        let hash = client.transact(batch).await?.transaction_hash;
        hashes.push(hash);
        tracing::info!(chain = %Printable(reader.name()), %hash, "published batch {} of {total}", hashes.len());
    }
    Ok((changes, hashes))
}

/// The changes to one chain's registry, made or, in a dry run, planned.
#[derive(Serialize)]
struct Row<'a> {
    chain: &'a str,
    registry: Address,
    dry_run: bool,
    add: Vec<Address>,
    remove: Vec<Address>,
    /// How many more addresses would be removed if no list were in doubt.
    kept: usize,
    tx_hashes: Vec<B256>,
}

impl Row<'_> {
    const COLUMNS: &'static [Column] = &[
        Column::Text("Chain"),
        Column::Number("Add"),
        Column::Number("Remove"),
        Column::Text("Status"),
    ];

    fn text_row(&self) -> TextRow {
        let status = match (self.add.len(), self.remove.len()) {
            (0, 0) => "nothing to send",
            _ if self.dry_run => "would be sent",
            _ => "sent",
        };
        let [add, remove] = [&self.add, &self.remove].map(|it| it.len().to_string());
        let kept = (self.kept > 0).then(|| format!("{} kept while a list is in doubt", self.kept));
        let row = TextRow::new([self.chain, &add, &remove, status]).notes(kept);
        if !self.dry_run {
            return row;
        }
        row.notes(self.add.iter().map(|address| format!("+ {address:#x}")))
            .notes(self.remove.iter().map(|address| format!("- {address:#x}")))
    }
}
