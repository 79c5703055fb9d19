//! Tracing on the configured chains.

use alloy::primitives::{Address, Log};
use futures_util::{StreamExt, stream::FuturesUnordered};
use serde_json::json;

use super::{
    Error, Trace, Tracer, Visit, is, progress,
    progress::{Progress, Stage},
    row::{DataSource, PacketIdentity},
    scan::TxHash,
};
use crate::{
    chain,
    chain::{
        Reader,
        bindings::{Composer, Endpoint},
        responses::Receipt,
    },
    domain::{
        block::BlockRef,
        packet::{Guid, Packet, Transaction, events},
    },
};

impl Tracer {
    /// A chain that is out of reach matters only if no other has the transaction.
    pub(super) async fn locate(
        &self,
        hash: &TxHash,
        trace: &mut Trace,
    ) -> Option<(&Reader, Receipt)> {
        let hash = hash.evm()?;
        let ask = async |chain| {
            (
                chain,
                Reader::request(chain, "eth_getTransactionReceipt", json!([hash])).await,
            )
        };
        let mut answers = self.chains.iter().map(ask).collect::<FuturesUnordered<_>>();
        let mut failures = Vec::new();
        while let Some((chain, answer)) = answers.next().await {
            match answer {
                Ok(Some(receipt)) => return Some((chain, receipt)),
                Ok(None) => {}
                Err(failure) => failures.push(format!("a chain could not be searched: {failure}")),
            }
        }
        failures
            .into_iter()
            .for_each(|failure| trace.doubt(failure));
        None
    }

    pub(super) async fn read_chains(
        &self,
        chain: &Reader,
        receipt: Receipt,
        parent: Option<Guid>,
        trace: &mut Trace,
    ) -> Result<Vec<Visit>, Error> {
        if !receipt.succeeded {
            return Err(Error::Reverted);
        }
        let endpoint = chain.network.chain.endpoint;
        let mut visits = Vec::new();
        let transaction = Transaction::new(receipt.from, receipt.logs.clone());
        let logs = parent.map_or_else(
            || receipt.logs.clone(),
            |guid| of_compose(&receipt.logs, endpoint, guid),
        );
        for sent in events::dispatches(&logs).filter(|sent| sent.endpoint == endpoint) {
            let identity = PacketIdentity::of(
                &sent.packet,
                Some(receipt.transaction_hash.to_string()),
                &self.judge.engine.deployment,
            );
            let hashes = Some((receipt.transaction_hash, receipt.block_hash));
            let mut case =
                self.judge
                    .open(identity, DataSource::Chain, &sent, &transaction, hashes);
            if case.subject.source.is_none() {
                match source_of(chain, &receipt).await {
                    Ok(source) => case.subject.source = Some(source),
                    Err(failure) => case
                        .subject
                        .missing
                        .push(format!("its block cannot be read: {failure}")),
                }
            }
            let (standing, composes) = self
                .follow(chain, &receipt, &sent.packet)
                .await
                .unwrap_or_else(|cause| {
                    trace.doubt(format!(
                        "the destination of {} cannot be read: {cause}",
                        sent.packet.guid()
                    ));
                    (
                        Progress::new(
                            Stage::Unknown,
                            "Sent, but its destination cannot be read",
                            Vec::new(),
                        ),
                        Vec::new(),
                    )
                });
            visits.push((self.judge.decide(case, standing).await?, composes));
        }
        if visits.is_empty() {
            Err(Error::NoPacket)
        } else {
            Ok(visits)
        }
    }

    /// Its standing, and the transactions that ran its compose. Scan speaks for a destination that has no nodes here.
    async fn follow(
        &self,
        source: &Reader,
        receipt: &Receipt,
        packet: &Packet,
    ) -> Result<(Progress, Vec<TxHash>), String> {
        if let Some(destination) = self
            .chains
            .iter()
            .find(|it| it.network.chain.eid == packet.header.pathway.dst)
        {
            let standing = progress::read(source, destination, packet, receipt.block_number).await;
            let standing = standing.map_err(|cause| cause.to_string())?;
            let composes = standing
                .composes
                .iter()
                .copied()
                .map(TxHash::from)
                .collect();
            return Ok((standing, composes));
        }
        let messages = self
            .scan
            .messages(&receipt.transaction_hash.into())
            .await
            .map_err(|cause| cause.to_string())?;
        let message = messages
            .iter()
            .find(|message| message.identity().guid == Some(packet.guid()));
        let message = message.ok_or(
            "it is not a configured chain, and LayerZero Scan does not have the packet yet",
        )?;
        Ok((message.standing(), message.composes()))
    }
}

async fn source_of(
    chain: &Reader,
    receipt: &Receipt,
) -> Result<crate::domain::job::SourceLocation, chain::Error> {
    Ok(crate::domain::job::SourceLocation {
        block: BlockRef {
            number: receipt.block_number,
            hash: receipt.block_hash,
        },
        time: chain.block(receipt.block_number).await?.timestamp,
        position: receipt.transaction_index,
        transaction: receipt.transaction_hash,
    })
}

/// An executor may run many composes in a transaction. Each one's logs end with its `ComposeDelivered`.
fn of_compose(logs: &[Log], endpoint: Address, guid: Guid) -> Vec<Log> {
    let ends_a_call = |log: &Log| {
        log.address == endpoint
            && (is::<Composer::ComposeDelivered>(log) || is::<Endpoint::PacketDelivered>(log))
    };
    let is_ours = |call: &&[Log]| {
        events::decoded::<Composer::ComposeDelivered>(call)
            .any(|(emitter, done)| emitter == endpoint && done.guid == guid.0)
    };
    logs.split_inclusive(ends_a_call)
        .filter(is_ours)
        .flatten()
        .cloned()
        .collect()
}
