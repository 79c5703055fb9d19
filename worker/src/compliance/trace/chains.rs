//! Traces a transaction on the chains for which the config gives providers.

use alloy::primitives::{Address, Log};
use futures_util::{StreamExt, stream::FuturesUnordered};

use super::{
    Error, Trace, Tracer, progress,
    progress::{Progress, Stage},
    row::{DataSource, PacketIdentity},
    scan::TxHash,
    tracer::{RowWithComposes, is_event},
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
        job::SourceLocation,
        packet::{Guid, Packet, Transaction, events},
    },
};

impl Tracer {
    /// Asks every chain for the transaction's receipt, and returns the first that has it. A chain
    /// that cannot be reached is reported only if no other has the transaction.
    pub(super) async fn locate(
        &self,
        hash: &TxHash,
        trace: &mut Trace,
    ) -> Option<(&Reader, Receipt)> {
        let hash = hash.evm()?;
        let ask = async |chain| (chain, Reader::find_receipt(chain, hash).await);
        let mut answers = self.chains.iter().map(ask).collect::<FuturesUnordered<_>>();
        let mut failures = Vec::new();
        while let Some((chain, answer)) = answers.next().await {
            match answer {
                Ok(Some(receipt)) => return Some((chain, receipt)),
                Ok(None) => {}
                Err(failure) => failures.push(format!("a chain could not be searched: {failure}")),
            }
        }
        for failure in failures {
            trace.doubt(failure);
        }
        None
    }

    /// Screens each packet of a receipt from `chain`, and reads its progress. With a `parent`, only
    /// the packets that its compose sent are traced.
    pub(super) async fn read_chains(
        &self,
        chain: &Reader,
        receipt: Receipt,
        parent: Option<Guid>,
        trace: &mut Trace,
    ) -> Result<Vec<RowWithComposes>, Error> {
        if !receipt.succeeded {
            return Err(Error::Reverted);
        }
        let endpoint = chain.network.chain.endpoint;
        let mut traced_packets = Vec::new();
        let transaction =
            Transaction::new(receipt.from, receipt.logs.clone()).with_target(receipt.to);
        let logs = parent.map_or_else(
            || receipt.logs.clone(),
            |guid| logs_of_compose(&receipt.logs, endpoint, guid),
        );
        for sent in events::packets_sent(&logs).filter(|sent| sent.endpoint == endpoint) {
            let identity = PacketIdentity::of(
                &sent.packet,
                Some(receipt.transaction_hash.to_string()),
                &self.screener.engine.deployment,
            );
            let hashes = Some((receipt.transaction_hash, receipt.block_hash));
            let mut traced =
                self.screener
                    .open(identity, DataSource::Chain, &sent, &transaction, hashes);
            if traced.subject.source.is_none() {
                match source_of(chain, &receipt).await {
                    Ok(source) => traced.subject.source = Some(source),
                    Err(failure) => traced
                        .subject
                        .missing
                        .push(format!("its block cannot be read: {failure}")),
                }
            }
            let (progress, composes) = match self.follow(chain, &receipt, &sent.packet).await {
                Ok(followed) => followed,
                Err(cause) => {
                    trace.doubt(format!(
                        "the destination of {} cannot be read: {cause}",
                        sent.packet.guid()
                    ));
                    let summary = "Sent, but its destination cannot be read";
                    let unknown = Progress::new(Stage::Unknown, summary, Vec::new());
                    (unknown, Vec::new())
                }
            };
            traced_packets.push((self.screener.decide(traced, progress).await?, composes));
        }
        if traced_packets.is_empty() {
            Err(Error::NoPacket)
        } else {
            Ok(traced_packets)
        }
    }

    /// Returns a packet's progress, and the transactions that ran its compose. If the config gives
    /// no providers for the destination, Scan is asked instead.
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
            let progress = progress::read(source, destination, packet, receipt.block_number).await;
            let progress = progress.map_err(|cause| cause.to_string())?;
            let composes = progress
                .composes
                .iter()
                .copied()
                .map(TxHash::from)
                .collect();
            return Ok((progress, composes));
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
        Ok((message.progress(), message.composes()))
    }
}

/// Reads where and when on the source chain a receipt's transaction was mined.
async fn source_of(chain: &Reader, receipt: &Receipt) -> Result<SourceLocation, chain::Error> {
    Ok(SourceLocation {
        block: BlockRef {
            number: receipt.block_number,
            hash: receipt.block_hash,
        },
        time: chain.block(receipt.block_number).await?.timestamp,
        transaction_index: receipt.transaction_index,
        transaction: receipt.transaction_hash,
    })
}

/// Picks the logs that the compose of packet `guid` emitted. An executor may run many composes in
/// one transaction, and each one's logs end with its `ComposeDelivered`.
fn logs_of_compose(logs: &[Log], endpoint: Address, guid: Guid) -> Vec<Log> {
    let ends_a_call = |log: &Log| {
        log.address == endpoint
            && (is_event::<Composer::ComposeDelivered>(log)
                || is_event::<Endpoint::PacketDelivered>(log))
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
