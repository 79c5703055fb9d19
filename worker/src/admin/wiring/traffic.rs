//! The packets on a pathway that a change of its config could strand, or let through.

use std::collections::HashMap;

use alloy::primitives::{B256, keccak256};

use super::{
    Error, UlnRequirements,
    chain_state::OAppOnChain,
    side::{Direction, LibraryConfig},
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

/// Nonces in one call of `inspect`, which takes a few million gas for them.
const PAGE: usize = 200;

/// A packet that could still be committed.
struct Open {
    header: Header,
    /// Zero if our DVN had no job for it.
    payload_hash: B256,
    status: RecordStatus,
    is_attested: bool,
}

#[derive(Clone, Copy)]
pub struct InFlightPackets<'a> {
    pub src: &'a OAppOnChain<'a>,
    pub dst: &'a OAppOnChain<'a>,
}

impl<'a> InFlightPackets<'a> {
    /// The send side and the receive side, unless the library of either is blocked.
    pub async fn sides(&self) -> Result<Option<(LibraryConfig<'a>, LibraryConfig<'a>)>, Error> {
        let send = LibraryConfig::read(self.src, &self.dst.site.chain, Direction::Send).await?;
        Ok(
            send.zip(
                LibraryConfig::read(self.dst, &self.src.site.chain, Direction::Receive).await?,
            ),
        )
    }

    /// Whether the destination takes the source's packets.
    pub async fn is_accepted(&self) -> Result<bool, Error> {
        let peer = Oft::peersCall {
            eid: self.src.site.chain.eid.0,
        };
        Ok(self.dst.site.probe(self.dst.address, &peer).await? == Some(self.src.word()))
    }

    pub fn name(&self) -> String {
        format!(
            "{} from {} to {}",
            self.src.name, self.src.site.chain.name, self.dst.site.chain.name
        )
    }

    /// The first packet that is neither committed nor nilified. With `confirmations`, one that was assigned to us
    /// with at least that many does not count: it will get all that the new config asks for.
    pub async fn first_stranded(&self, confirmations: Option<u64>) -> Result<Option<u64>, Error> {
        let pathway = self.pathway();
        let dst = self.dst.site;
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

    /// Those that only our missing attestation keeps from being delivered, screened yet or not.
    pub async fn withheld(&self) -> Result<Vec<Guid>, Error> {
        let is_allowed = |open: &Open| match open.status {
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

    /// The withheld packets that no release could deliver once the receive side asks for this.
    pub async fn abandoned(&self, wanted: &UlnRequirements) -> Result<Vec<Guid>, Error> {
        let mut abandoned = Vec::new();
        let ours = self.dst.site.dvn.address;
        for open in self.open().await? {
            if !matches!(
                open.status,
                RecordStatus::Held | RecordStatus::Vetoed | RecordStatus::Released
            ) {
                continue;
            }
            let mut attesters = vec![ours];
            for &dvn in wanted
                .required
                .iter()
                .chain(&wanted.optional)
                .filter(|dvn| **dvn != ours)
            {
                let lookup = Uln::hashLookupCall::from((
                    keccak256(open.header.encode()),
                    open.payload_hash,
                    dvn,
                ));
                let found = self
                    .dst
                    .site
                    .read(self.dst.site.chain.receive_uln, &lookup)
                    .await?;
                attesters.extend(
                    (found.submitted && found.confirmations >= wanted.confirmations).then_some(dvn),
                );
            }
            if !wanted.is_met_by(&attesters) {
                abandoned.push(open.header.guid());
            }
        }
        Ok(abandoned)
    }

    /// Every nonce is looked at, since an earlier DVN of ours may have withheld one of which this DVN knows nothing.
    async fn open(&self) -> Result<Vec<Open>, Error> {
        let pathway = self.pathway();
        let dst = self.dst.site;
        let jobs = self.jobs().await?;
        let delivered = self.delivered().await?;
        let sent = self.sent().await?;
        let mut open = Vec::new();
        let item = |nonce| Item {
            nonce,
            revision: 0,
            payloadHash: jobs.get(&nonce).map_or(B256::ZERO, |job| job.payloadHash),
        };
        for first in (1..=sent).step_by(PAGE) {
            let items: Vec<_> = (first..=sent).take(PAGE).map(item).collect();
            let inspect = ComplianceDVN::inspectCall {
                pathway: pathway.into(),
                items: items.clone(),
            };
            for (
                Item {
                    nonce, payloadHash, ..
                },
                packet,
            ) in items
                .into_iter()
                .zip(dst.read(dst.dvn.address, &inspect).await?.packets)
            {
                let is_over = match packet.inboundPayloadHash {
                    B256::ZERO => nonce <= delivered,
                    NIL => false,
                    committed => committed == payloadHash || payloadHash.is_zero(),
                };
                if !is_over {
                    let header = Header { nonce, pathway };
                    let status = RecordStatus::from_abi(packet.record.status);
                    open.push(Open {
                        header,
                        payload_hash: payloadHash,
                        status,
                        is_attested: packet.attested,
                    });
                }
            }
        }
        Ok(open)
    }

    fn pathway(&self) -> Pathway {
        let src = self.src.site.chain.eid;
        let dst = self.dst.site.chain.eid;
        Pathway {
            src,
            sender: self.src.word(),
            dst,
            receiver: self.dst.word(),
        }
    }

    async fn sent(&self) -> Result<u64, Error> {
        let call = Endpoint::outboundNonceCall::from((
            self.src.address,
            self.dst.site.chain.eid.0,
            self.dst.word(),
        ));
        self.src
            .site
            .read(self.src.site.chain.endpoint, &call)
            .await
    }

    async fn delivered(&self) -> Result<u64, Error> {
        let call = Endpoint::lazyInboundNonceCall::from((
            self.dst.address,
            self.src.site.chain.eid.0,
            self.src.word(),
        ));
        self.dst
            .site
            .read(self.dst.site.chain.endpoint, &call)
            .await
    }

    /// By nonce.
    async fn jobs(&self) -> Result<HashMap<u64, JobAssigned>, Error> {
        let on_pathway = |job: JobAssigned| {
            let nonce = u64::from_be_bytes(*job.packetHeader.get(1..)?.first_chunk()?);
            (Header {
                nonce,
                pathway: self.pathway(),
            }
            .encode()
                == job.packetHeader[..])
                .then_some((nonce, job))
        };
        Ok(self
            .src
            .site
            .history()
            .await?
            .into_iter()
            .filter_map(on_pathway)
            .collect())
    }
}
