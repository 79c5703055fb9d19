//! Finds the packets on a pathway that a change of its config could strand, or let through.

use std::collections::HashMap;

use alloy::primitives::{B256, keccak256};

use super::{
    Error, UlnRequirements,
    chain_state::OAppOnChain,
    library_config::{Direction, LibraryConfig},
};
use crate::{
    chain::bindings::{
        ComplianceDVN, ComplianceDVN::JobAssigned, Endpoint, IComplianceDVN::Item, Oft, Uln,
    },
    domain::{
        job::{RecordStatus, plan::NIL},
        packet::{Guid, Header, Pathway},
    },
};

/// The number of nonces in one call of the DVN's `inspect`, which takes a few million gas for this
/// many.
const NONCES_PER_CALL: usize = 200;

/// A packet that could still be committed.
struct OpenPacket {
    header: Header,
    /// The hash from the packet's `JobAssigned` event, or zero if our DVN had no job for the
    /// packet.
    payload_hash: B256,
    /// The status of our DVN's record of the packet.
    status: RecordStatus,
    /// Whether our DVN has attested the packet.
    is_attested: bool,
}

/// The two ends of a pathway, through which the packets in flight between them are read.
#[derive(Clone, Copy)]
pub struct InFlightPackets<'a> {
    pub src: &'a OAppOnChain<'a>,
    pub dst: &'a OAppOnChain<'a>,
}

impl<'a> InFlightPackets<'a> {
    /// Reads the pathway's send config and receive config, in that order. Returns `None` if the
    /// library of either is blocked.
    pub async fn sides(&self) -> Result<Option<(LibraryConfig<'a>, LibraryConfig<'a>)>, Error> {
        let send = LibraryConfig::read(self.src, &self.dst.state.chain, Direction::Send).await?;
        let receive =
            LibraryConfig::read(self.dst, &self.src.state.chain, Direction::Receive).await?;
        Ok(send.zip(receive))
    }

    /// Whether the receiving OApp has the sending OApp as its peer, and so accepts its packets.
    pub async fn is_accepted(&self) -> Result<bool, Error> {
        let peer = Oft::peersCall {
            eid: self.src.state.chain.eid.0,
        };
        Ok(self.dst.state.probe(self.dst.address, &peer).await? == Some(self.src.word()))
    }

    /// Names the pathway for messages, as "OApp from chain to chain".
    pub fn name(&self) -> String {
        format!(
            "{} from {} to {}",
            self.src.name, self.src.state.chain.name, self.dst.state.chain.name
        )
    }

    /// Returns the nonce of the first packet that a stricter receive config would strand: one that
    /// is neither committed nor nilified.
    ///
    /// With `confirmations`, a packet that was assigned to our DVN with at least that many does not
    /// count, since it will get all that the new config asks for.
    pub async fn first_stranded(&self, confirmations: Option<u64>) -> Result<Option<u64>, Error> {
        let pathway = self.pathway();
        let dst = self.dst.state;
        let delivered = self.delivered().await?;
        let sent = self.sent().await?;
        let jobs = if confirmations.is_some() && sent > delivered {
            self.jobs().await?
        } else {
            HashMap::new()
        };
        for nonce in delivered.saturating_add(1)..=sent {
            let is_provided_for = jobs
                .get(&nonce)
                .is_some_and(|job| Some(job.confirmations) >= confirmations);
            let slot = Endpoint::inboundPayloadHashCall::from((
                self.dst.address,
                pathway.src.0,
                pathway.sender,
                nonce,
            ));
            if !is_provided_for && dst.read(dst.chain.endpoint, &slot).await?.is_zero() {
                return Ok(Some(nonce));
            }
        }
        Ok(None)
    }

    /// Lists the packets that only our missing attestation keeps from being delivered, whether or
    /// not they have been screened yet.
    pub async fn withheld(&self) -> Result<Vec<Guid>, Error> {
        let is_allowed = |open: &OpenPacket| match open.status {
            RecordStatus::Released => true,
            RecordStatus::None | RecordStatus::Lifted => open.is_attested,
            RecordStatus::Held | RecordStatus::Vetoed | RecordStatus::Rejected => false,
        };
        Ok(self
            .open()
            .await?
            .iter()
            .filter(|open| !is_allowed(open))
            .map(|open| open.header.guid())
            .collect())
    }

    /// Lists the withheld packets that no release could deliver once the receive side asks for
    /// `wanted`, because other DVNs' attestations would be missing.
    pub async fn abandoned(&self, wanted: &UlnRequirements) -> Result<Vec<Guid>, Error> {
        let mut abandoned = Vec::new();
        let our_dvn = self.dst.state.dvn.address;
        for open in self.open().await? {
            if !matches!(
                open.status,
                RecordStatus::Held | RecordStatus::Vetoed | RecordStatus::Released
            ) {
                continue;
            }
            let mut attesters = vec![our_dvn];
            for &dvn in wanted
                .required
                .iter()
                .chain(&wanted.optional)
                .filter(|dvn| **dvn != our_dvn)
            {
                let lookup = Uln::hashLookupCall::from((
                    keccak256(open.header.encode()),
                    open.payload_hash,
                    dvn,
                ));
                let found = self
                    .dst
                    .state
                    .read(self.dst.state.chain.receive_uln, &lookup)
                    .await?;
                if found.submitted && found.confirmations >= wanted.confirmations {
                    attesters.push(dvn);
                }
            }
            if !wanted.is_met_by(&attesters) {
                abandoned.push(open.header.guid());
            }
        }
        Ok(abandoned)
    }

    /// Lists the packets that could still be committed. Every nonce is inspected, since an earlier
    /// DVN of ours may have withheld a packet of which the current one knows nothing.
    async fn open(&self) -> Result<Vec<OpenPacket>, Error> {
        let pathway = self.pathway();
        let dst = self.dst.state;
        let jobs = self.jobs().await?;
        let delivered = self.delivered().await?;
        let sent = self.sent().await?;
        let mut open = Vec::new();
        let item = |nonce| Item {
            nonce,
            revision: 0,
            payloadHash: jobs.get(&nonce).map_or(B256::ZERO, |job| job.payloadHash),
        };
        for first in (1..=sent).step_by(NONCES_PER_CALL) {
            let items: Vec<_> = (first..=sent).take(NONCES_PER_CALL).map(item).collect();
            let inspect = ComplianceDVN::inspectCall {
                pathway: pathway.into(),
                items: items.clone(),
            };
            let packets = dst.read(dst.dvn.address, &inspect).await?.packets;
            for (item, packet) in items.into_iter().zip(packets) {
                let nonce = item.nonce;
                let payload_hash = item.payloadHash;
                let is_over = match packet.inboundPayloadHash {
                    B256::ZERO => nonce <= delivered,
                    NIL => false,
                    committed => committed == payload_hash || payload_hash.is_zero(),
                };
                if !is_over {
                    let header = Header { nonce, pathway };
                    let status = RecordStatus::from_abi(packet.record.status);
                    open.push(OpenPacket {
                        header,
                        payload_hash,
                        status,
                        is_attested: packet.attested,
                    });
                }
            }
        }
        Ok(open)
    }

    fn pathway(&self) -> Pathway {
        let src = self.src.state.chain.eid;
        let dst = self.dst.state.chain.eid;
        Pathway {
            src,
            sender: self.src.word(),
            dst,
            receiver: self.dst.word(),
        }
    }

    /// Reads the nonce of the last packet that the source has sent.
    async fn sent(&self) -> Result<u64, Error> {
        let call = Endpoint::outboundNonceCall::from((
            self.src.address,
            self.dst.state.chain.eid.0,
            self.dst.word(),
        ));
        self.src
            .state
            .read(self.src.state.chain.endpoint, &call)
            .await
    }

    /// Reads the destination's `lazyInboundNonce`: the highest nonce that has been delivered or
    /// skipped.
    async fn delivered(&self) -> Result<u64, Error> {
        let call = Endpoint::lazyInboundNonceCall::from((
            self.dst.address,
            self.src.state.chain.eid.0,
            self.src.word(),
        ));
        self.dst
            .state
            .read(self.dst.state.chain.endpoint, &call)
            .await
    }

    /// Reads the jobs that our DVN was assigned on this pathway, keyed by nonce.
    async fn jobs(&self) -> Result<HashMap<u64, JobAssigned>, Error> {
        let on_pathway = |job: JobAssigned| {
            let nonce = u64::from_be_bytes(*job.packetHeader.get(1..)?.first_chunk()?);
            let header = Header {
                nonce,
                pathway: self.pathway(),
            };
            let is_on_pathway = header.encode() == job.packetHeader[..];
            is_on_pathway.then_some((nonce, job))
        };
        Ok(self
            .src
            .state
            .history()
            .await?
            .into_iter()
            .filter_map(on_pathway)
            .collect())
    }
}
