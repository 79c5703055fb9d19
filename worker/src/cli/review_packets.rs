//! Works out which packets a `release` or a `reject` names. A decision is signed and cannot be
//! taken back, so this is stricter than the commands that only read.

use std::collections::BTreeSet;

use alloy::primitives::B256;

use super::{
    BadInput,
    exit::CheckFailed,
    packet_ref::{Found, Hash, PacketRef, PacketSource, ambiguous, is_withheld},
};
use crate::{
    chain::{Reader, responses::Receipt},
    compliance::review::PacketRow,
    config::{Deployment, Network},
    domain::packet::{Guid, events},
};

/// The fewest digits by which a packet is named for a decision. A slip in so many is very unlikely
/// to name another packet.
const SHORTEST: usize = 8;

/// Parses a packet's name on the command line of a decision.
pub(super) fn parse(text: &str) -> Result<PacketRef, String> {
    let given = text.parse::<PacketRef>().ok();
    given.filter(|given| given.digit_count() >= SHORTEST).ok_or_else(|| {
        format!("give a guid or a transaction hash of 64 hex digits, or at least its first {SHORTEST}")
    })
}

/// Turns the names on a decision's command line into guids.
pub(super) struct Resolver<'a> {
    pub source: PacketSource<'a>,
    pub deployment: &'a Deployment,
    pub networks: &'a [Network],
    /// Whether a transaction stands for all its withheld packets, however many.
    pub takes_all: bool,
}

impl Resolver<'_> {
    /// Returns the guids, and says on standard error which are meant unless they were given whole.
    pub async fn guids(&self, names: &[PacketRef]) -> anyhow::Result<BTreeSet<Guid>> {
        let mut guids = BTreeSet::new();
        for given in names {
            let found = self.source.resolve(given, self.deployment).await?;
            let meant = match found.hash {
                Hash::Guid(guid) => vec![guid],
                Hash::Transaction(hash) => self.withheld_in(hash, &found).await?,
            };
            for guid in meant {
                if PacketRef::from(guid) != *given {
                    eprintln!("{given} names packet {guid}");
                }
                guids.insert(guid);
            }
        }
        Ok(guids)
    }

    async fn withheld_in(&self, transaction: B256, found: &Found) -> anyhow::Result<Vec<Guid>> {
        let packets = found.narrowed(is_withheld);
        if packets.is_empty() {
            let problem = format!(
                "no packet of transaction {transaction} is withheld; `packets {transaction}` shows what became of each"
            );
            return Err(CheckFailed(problem).into());
        }
        if packets.len() > 1 && !self.takes_all {
            let problem = format!(
                "transaction {transaction} has {} withheld packets, and nothing was signed; give the \
                 guids of those that you mean, or add --all",
                packets.len()
            );
            return Err(ambiguous(problem, &packets, self.deployment).into());
        }
        for packet in &packets {
            self.require_one_transaction(packet).await?;
        }
        if let PacketSource::Api(_) = self.source {
            self.require_in_receipt(transaction, &packets).await?;
        }
        Ok(packets.iter().map(|packet| packet.guid).collect())
    }

    /// Fails if a reorg has given the packet's guid to another transaction too, whose packet the
    /// decision could then be about.
    async fn require_one_transaction(&self, packet: &PacketRow) -> anyhow::Result<()> {
        let guid = packet.guid;
        let alike = self.source.resolve(&guid.into(), self.deployment).await?;
        if alike.packets.iter().all(|it| it.tx_hash == packet.tx_hash) {
            return Ok(());
        }
        let problem = format!(
            "after a reorg, several transactions have sent a packet {guid}; read them, and then give the guid"
        );
        Err(ambiguous(problem, &alike.packets, self.deployment).into())
    }

    /// Fails unless the reviewer's own nodes show that the transaction sent the packets. Otherwise
    /// a captured worker could answer any hash, even a guid, with a packet of its choice.
    async fn require_in_receipt(
        &self,
        transaction: B256,
        packets: &[PacketRow],
    ) -> anyhow::Result<()> {
        let Some(src) = packets.first().map(|packet| packet.src_eid) else {
            return Ok(());
        };
        let chain = self.deployment.chain_name(src);
        let network = self.networks.iter().find(|it| it.chain.eid == src);
        let network = network.ok_or_else(|| {
            BadInput(format!(
                "which packets {transaction} sent cannot be checked without nodes for {chain}; give the guid, or add [chains.{chain}]"
            ))
        })?;
        let receipt: Option<Receipt> = Reader::new(network.clone())?
            .find_receipt(transaction)
            .await?;
        let logs = receipt.map(|receipt| receipt.logs).unwrap_or_default();
        let sent = events::packets_sent(&logs).filter(|it| it.endpoint == network.chain.endpoint);
        let sent: BTreeSet<_> = sent.map(|it| it.packet.guid()).collect();
        match packets.iter().find(|packet| !sent.contains(&packet.guid)) {
            None => Ok(()),
            Some(PacketRow { guid, .. }) => Err(CheckFailed(format!(
                "the worker says that transaction {transaction} sent packet {guid}, but your nodes for \
                 {chain} do not; nothing was signed, so check the hash with `trace`"
            ))
            .into()),
        }
    }
}
