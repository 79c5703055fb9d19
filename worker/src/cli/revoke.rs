//! `revoke`: an operator takes back the attestations that match no packet which we have passed.

use std::collections::HashMap;

use alloy::primitives::B256;
use serde::Serialize;

use super::{Exit, Global, status::HistoryArgs};
use crate::{
    admin::{
        revocation,
        status::{StrayAttestation, StrayCause, stray_attestations},
    },
    chain::{Client, Signer},
    compliance::table::{Column, TextRow},
    config::{Deployment, Network, SignerRole},
    domain::{packet::Guid, text::Printable},
};

#[derive(clap::Args)]
pub struct Args {
    /// List the attestations, and send nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    history: HistoryArgs,
}

/// The hash of the transaction that was sent for each attestation, by its guid and payload hash.
type Sent = HashMap<(Guid, B256), B256>;

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let config = global.config()?;
    let deployment = config.deployment()?;
    let options = args.history.options(&config);
    let signer = (!args.dry_run).then(|| Signer::open(&config, SignerRole::Operator));
    let signer = signer.transpose()?;
    let before = stray_attestations(&config, &options).await?;

    let mut failure = None;
    let mut sent = Sent::new();
    if let Some(signer) = &signer {
        // A failure on one chain does not leave the attestations on the others standing.
        for network in config.networks(&deployment)? {
            if let Err(error) = revoke_on(network, signer, &before.found, &mut sent).await {
                failure = Some(Exit::report(&error));
            }
        }
    }
    let after = if sent.is_empty() {
        None
    } else {
        Some(stray_attestations(&config, &options).await?)
    };
    let left = after.as_ref().unwrap_or(&before);

    let key = |stray: &StrayAttestation| (stray.header.guid(), stray.payload_hash);
    let mut standing: HashMap<_, _> = left.found.iter().map(|it| (key(it), it)).collect();
    let mut output = global.output();
    let mut rows = Vec::new();
    for stray in &before.found {
        let tx_hash = sent.get(&key(stray)).copied();
        let now = standing.remove(&key(stray));
        let is_revoked = tx_hash.is_some() && now.is_none();
        let row = Row::new(&deployment, now.unwrap_or(stray), is_revoked, tx_hash);
        rows.push(row);
    }
    for stray in standing.into_values() {
        rows.push(Row::new(&deployment, stray, false, None));
    }
    output.table(Row::COLUMNS, &rows, Row::text_row)?;
    if before.found.is_empty() {
        output.line("No stray attestation was found.")?;
    }
    output.flush()?;
    for doubt in &left.doubts {
        eprintln!("warning: {}", Printable(doubt));
    }
    Ok(match failure {
        Some(exit) => exit,
        None if !left.doubts.is_empty() => Exit::Undetermined,
        None if !left.found.is_empty() => Exit::Blocked,
        None => Exit::Done,
    })
}

/// Revokes those of `strays` that are on one chain and not committed, and adds them to `sent`.
async fn revoke_on(
    network: Network,
    signer: &Signer,
    strays: &[StrayAttestation],
    sent: &mut Sent,
) -> anyhow::Result<()> {
    let mut strays = strays.to_vec();
    strays.retain(|stray| stray.header.pathway.dst == network.chain.eid && !stray.is_committed);
    if strays.is_empty() {
        return Ok(());
    }
    let client = Client::connect(network, signer.clone()).await?;
    for batch in revocation::batches(&strays) {
        if let Some(tx_hash) = revocation::revoke(&client, batch).await? {
            let keys = batch.iter().map(|it| (it.header.guid(), it.payload_hash));
            sent.extend(keys.map(|key| (key, tx_hash)));
        }
    }
    Ok(())
}

/// One stray attestation, and what has become of it.
#[derive(Serialize)]
struct Row<'a> {
    oapp: &'a str,
    from: &'a str,
    to: &'a str,
    nonce: u64,
    guid: Guid,
    payload_hash: B256,
    cause: StrayCause,
    committed: bool,
    revoked: bool,
    tx_hash: Option<B256>,
}

impl<'a> Row<'a> {
    fn new(
        deployment: &'a Deployment,
        stray: &StrayAttestation,
        revoked: bool,
        tx_hash: Option<B256>,
    ) -> Self {
        let pathway = stray.header.pathway;
        let chain = |eid| deployment.chain(eid).map_or("", |chain| &chain.name);
        let oapp = deployment.oapp_of_pathway(pathway);
        Self {
            oapp: oapp.map_or("", |oapp| &oapp.name),
            from: chain(pathway.src),
            to: chain(pathway.dst),
            nonce: stray.header.nonce,
            guid: stray.header.guid(),
            payload_hash: stray.payload_hash,
            cause: stray.cause,
            committed: stray.is_committed,
            revoked,
            tx_hash,
        }
    }
}

impl Row<'_> {
    const COLUMNS: &'static [Column] = &[
        Column::Text("OApp"),
        Column::Text("From"),
        Column::Text("To"),
        Column::Number("Nonce"),
        Column::Text("Status"),
    ];

    fn text_row(&self) -> TextRow {
        let status = match self.tx_hash {
            Some(hash) if self.revoked => format!("revoked in {hash}"),
            _ if self.committed => "committed; `status` gives the call that stops it".to_owned(),
            Some(_) => "still stands; run the command again".to_owned(),
            None => "stands".to_owned(),
        };
        let notes = [
            format!("it attests {}", self.cause),
            format!("payload hash {}", self.payload_hash),
        ];
        TextRow::new([
            self.oapp,
            self.from,
            self.to,
            &self.nonce.to_string(),
            &status,
        ])
        .notes(notes)
    }
}
