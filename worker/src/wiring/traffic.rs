//! The packets on a pathway that a change of its config could strand, or let through.

use std::collections::{HashMap, HashSet};

use super::{
    Error,
    side::{Direction, Side},
    site::App,
};
use crate::{
    chain::bindings::{
        ComplianceDVN::{self, JobAssigned, Withheld},
        Endpoint,
        IComplianceDVN::Item,
    },
    packet::{Guid, Header, Pathway},
    store::Status,
};

pub struct Traffic<'a> {
    pub src: &'a App<'a>,
    pub dst: &'a App<'a>,
}

impl<'a> Traffic<'a> {
    /// The send side and the receive side, unless the library of either is blocked.
    pub async fn sides(&self) -> Result<Option<(Side<'a>, Side<'a>)>, Error> {
        let send = Side::read(self.src, &self.dst.site.chain, Direction::Send).await?;
        Ok(send.zip(Side::read(self.dst, &self.src.site.chain, Direction::Receive).await?))
    }

    pub fn name(&self) -> String {
        format!("{} from {} to {}", self.src.name, self.src.site.chain.name, self.dst.site.chain.name)
    }

    /// The first packet that is neither committed nor nilified. With `confirmations`, one that was assigned to us
    /// with at least that many does not count: it will get all that the new config asks for.
    pub async fn first_stranded(&self, confirmations: Option<u64>) -> Result<Option<u64>, Error> {
        let (pathway, dst) = (self.pathway(), self.dst.site);
        let outbound =
            Endpoint::outboundNonceCall { sender: self.src.address, dstEid: pathway.dst.0, receiver: pathway.receiver };
        let (delivered, sent) =
            (self.delivered().await?, self.src.site.read(self.src.site.chain.endpoint, &outbound).await?);
        let jobs = if confirmations.is_some() && sent > delivered { self.jobs().await? } else { HashMap::new() };
        for nonce in delivered.saturating_add(1)..=sent {
            let is_provided_for = jobs.get(&nonce).is_some_and(|job| Some(job.confirmations) >= confirmations);
            let slot = Endpoint::inboundPayloadHashCall::from((self.dst.address, pathway.src.0, pathway.sender, nonce));
            if !is_provided_for && dst.read(dst.chain.endpoint, &slot).await?.is_zero() {
                return Ok(Some(nonce));
            }
        }
        Ok(None)
    }

    /// Those that only our missing attestation keeps from being delivered, screened yet or not.
    pub async fn withheld(&self) -> Result<Vec<Guid>, Error> {
        let (pathway, dst) = (self.pathway(), self.dst.site);
        let recorded: HashSet<_> =
            dst.history::<Withheld>().await?.into_iter().map(|event| event.payloadHash).collect();
        let delivered = self.delivered().await?;
        let is_in_question =
            |(nonce, job): &(u64, JobAssigned)| *nonce > delivered || recorded.contains(&job.payloadHash);
        let mut jobs: Vec<_> = self.jobs().await?.into_iter().filter(is_in_question).collect();
        jobs.sort_by_key(|(nonce, _)| *nonce);
        let mut withheld = Vec::new();
        for (nonce, job) in jobs {
            let items = vec![Item { nonce, revision: 0, payloadHash: job.payloadHash }];
            for packet in
                dst.read(dst.dvn.address, &ComplianceDVN::inspectCall { pathway: pathway.into(), items }).await?.packets
            {
                let is_over = packet.inboundPayloadHash == job.payloadHash
                    || (packet.inboundPayloadHash.is_zero() && nonce <= delivered);
                let is_allowed = match Status::from_abi(packet.record.status) {
                    Status::Released => true,
                    Status::None | Status::Lifted => packet.attested,
                    Status::Held | Status::Vetoed | Status::Rejected => false,
                };
                if !is_over && !is_allowed {
                    withheld.push(Header { nonce, pathway }.guid());
                }
            }
        }
        Ok(withheld)
    }

    fn pathway(&self) -> Pathway {
        let (src, dst) = (self.src.site.chain.eid, self.dst.site.chain.eid);
        Pathway { src, sender: self.src.word(), dst, receiver: self.dst.word() }
    }

    async fn delivered(&self) -> Result<u64, Error> {
        let call = Endpoint::lazyInboundNonceCall::from((self.dst.address, self.src.site.chain.eid.0, self.src.word()));
        self.dst.site.read(self.dst.site.chain.endpoint, &call).await
    }

    /// By nonce.
    async fn jobs(&self) -> Result<HashMap<u64, JobAssigned>, Error> {
        let on_pathway = |job: JobAssigned| {
            let nonce = u64::from_be_bytes(*job.packetHeader.get(1..)?.first_chunk()?);
            (Header { nonce, pathway: self.pathway() }.encode() == job.packetHeader[..]).then_some((nonce, job))
        };
        Ok(self.src.site.history().await?.into_iter().filter_map(on_pathway).collect())
    }
}
