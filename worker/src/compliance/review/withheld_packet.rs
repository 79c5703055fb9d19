//! Asks the chains about packets under review, since the database may lag behind them.

use std::collections::{BTreeMap, HashMap};

use super::{Error, FailedCheck, PreparedReview, Refusal, search};
use crate::{
    chain::{
        Reader,
        bindings::{ComplianceDVN, IComplianceDVN::Item},
    },
    config::Network,
    domain::{
        job::{Job, RecordStatus},
        packet::{Eid, Guid},
    },
    store::{PacketQuery, Store},
};

/// The most packets in one call of the DVN's `inspect`.
const PACKETS_IN_A_CALL: usize = 100;

/// A packet that our DVN on the destination shows as held or vetoed.
pub(super) struct WithheldPacket {
    pub job: Job,
    /// The revision of the DVN's record of the packet.
    revision: u32,
    /// Whether the packet needs our attestation, and has none.
    pub is_enforced: bool,
}

impl WithheldPacket {
    /// A review of the packet that waives nothing.
    pub fn review(&self) -> PreparedReview {
        let packet = &self.job.sent.packet;
        PreparedReview {
            guid: packet.guid(),
            packet: packet.clone(),
            revision: self.revision,
            findings: Vec::new(),
            overrides_listing: false,
            cause_gone: false,
            warnings: Vec::new(),
            facts: None,
        }
    }
}

/// Finds the packets, in the order of their pathways and nonces. Those that are not withheld go to
/// `refused`.
pub(super) async fn open(
    store: &Store,
    networks: &[Network],
    guids: &[Guid],
    refused: &mut Vec<Refusal>,
) -> Result<Vec<WithheldPacket>, Error> {
    if store.is_observation()? {
        return Err(FailedCheck::Observed.into());
    }
    let mut by_destination = BTreeMap::<_, Vec<_>>::new();
    for guid in guids {
        let job = find(store, *guid)?;
        by_destination
            .entry(job.pathway().dst)
            .or_default()
            .push(job);
    }
    let mut withheld = Vec::new();
    for (eid, mut jobs) in by_destination {
        let destination = network(networks, eid)?;
        let dvn = destination
            .chain
            .dvn
            .ok_or(Error::Unconfigured(eid))?
            .address;
        let reader = Reader::new(destination.clone())?;
        let head = reader.head_now().await?.block.number;
        jobs.sort_by_key(|job| (job.pathway(), job.nonce()));
        let pathways = jobs.chunk_by(|a, b| a.pathway() == b.pathway());
        for jobs in pathways.flat_map(|jobs| jobs.chunks(PACKETS_IN_A_CALL)) {
            let Some(first) = jobs.first() else { continue };
            let inspect = ComplianceDVN::inspectCall {
                pathway: first.pathway().into(),
                items: jobs
                    .iter()
                    .map(|job| Item::new(&job.sent.packet, 0))
                    .collect(),
            };
            let seen = reader.call(dvn, &inspect, head).await?;
            if seen.packets.len() != jobs.len() {
                return Err(reader
                    .mismatch(
                        "its DVN left a packet out; check the DVN's address in the deployment file"
                            .to_owned(),
                    )
                    .into());
            }
            for (job, packet) in jobs.iter().zip(&seen.packets) {
                let slot = packet.inboundPayloadHash;
                let not_withheld = |what| Some(FailedCheck::NotWithheld(what));
                let obstacle = match RecordStatus::from_abi(packet.record.status) {
                    RecordStatus::Rejected => not_withheld("has been rejected, which is final"),
                    RecordStatus::Released => not_withheld("has been released already"),
                    _ if job.sent.source_dropped => Some(FailedCheck::Dropped),
                    _ if slot == job.sent.packet.payload_hash().0 => {
                        not_withheld("has been committed")
                    }
                    _ if slot.is_zero() && job.nonce() <= seen.state.lazyInboundNonce => {
                        not_withheld("has been delivered or skipped")
                    }
                    RecordStatus::None | RecordStatus::Lifted => {
                        not_withheld("has no hold or veto on chain")
                    }
                    RecordStatus::Held | RecordStatus::Vetoed => None,
                };
                match obstacle {
                    Some(check) => refused.push(Refusal::new(job.sent.packet.guid(), &check)),
                    None => withheld.push(WithheldPacket {
                        job: job.clone(),
                        revision: packet.record.revision,
                        is_enforced: seen.state.required && !packet.attested,
                    }),
                }
            }
        }
    }
    Ok(withheld)
}

/// Keeps the packets whose source block is final, as a rejection needs. After a reorg the nonce
/// could carry a clean packet, which a burn would lose. The others go to `refused`.
pub(super) async fn keep_final(
    packets: Vec<WithheldPacket>,
    networks: &[Network],
    refused: &mut Vec<Refusal>,
) -> Result<Vec<WithheldPacket>, Error> {
    let mut by_source = BTreeMap::<_, Vec<_>>::new();
    for packet in packets {
        by_source
            .entry(packet.job.pathway().src)
            .or_default()
            .push(packet);
    }
    let mut kept = Vec::new();
    for (eid, packets) in by_source {
        let source = network(networks, eid)?;
        let reader = Reader::new(Network {
            finality: source.irreversible,
            ..source.clone()
        })?;
        let settled = reader.head_now().await?.final_number;
        let mut numbers: Vec<_> = packets
            .iter()
            .map(|it| it.job.sent.source.block.number)
            .collect();
        numbers.retain(|number| *number <= settled);
        numbers.dedup();
        let blocks = futures_util::future::try_join_all(numbers.iter().map(|it| reader.block(*it)));
        let blocks = blocks.await?;
        let canonical: HashMap<_, _> = blocks.iter().map(|it| (it.number, it.hash)).collect();
        for packet in packets {
            let block = packet.job.sent.source.block;
            let check = match canonical.get(&block.number) {
                Some(hash) if *hash == block.hash => {
                    kept.push(packet);
                    continue;
                }
                Some(_) => FailedCheck::Dropped,
                None => FailedCheck::NotFinal {
                    chain: reader.name().to_owned(),
                    block: block.number,
                    settled,
                },
            };
            refused.push(Refusal::new(packet.job.sent.packet.guid(), &check));
        }
    }
    Ok(kept)
}

/// The job with a guid. After a reorg there can be several, and the one that was not dropped counts.
fn find(store: &Store, guid: Guid) -> Result<Job, Error> {
    let query = PacketQuery {
        guid: Some(guid),
        ..PacketQuery::default()
    };
    let jobs = search(store, query).collect::<Result<Vec<_>, _>>()?;
    let job = jobs.into_iter().max_by_key(|job| !job.sent.source_dropped);
    job.ok_or(Error::Unknown(guid))
}

pub(super) fn network(networks: &[Network], eid: Eid) -> Result<&Network, Error> {
    let network = networks.iter().find(|network| network.chain.eid == eid);
    network.ok_or(Error::Unconfigured(eid))
}
