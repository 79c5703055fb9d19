//! Finds the packets on a pathway that a change of its config could strand, or let through.

use alloy::primitives::{B256, keccak256};

use super::{
    Error, UlnRequirements,
    chain_state::OAppOnChain,
    library_config::{Direction, LibraryConfig},
};
use crate::{
    admin::history::{JobLookup, NonceSweep, Shortfall},
    chain::bindings::{
        ComplianceDVN, Endpoint,
        IComplianceDVN::{Item, PacketState},
        Oft, Uln,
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
    /// The hash from our DVN's events about the packet, or zero if there are none.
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
        let filled =
            Endpoint::inboundNonceCall::from((self.dst.address, pathway.src.0, pathway.sender));
        let filled = dst.read(dst.chain.endpoint, &filled).await?;
        for nonce in filled.saturating_add(1)..=self.sent().await? {
            // A job that is still unread counts as none, which can only delay the change.
            let job = self.src.state.history.job(Header { nonce, pathway });
            let is_provided_for = matches!((job, confirmations),
                (JobLookup::Found(job), Some(wanted)) if job.confirmations >= wanted);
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

    /// Lists the packets that could still be committed. They are found in the endpoint's state,
    /// since an earlier DVN of ours may have withheld a packet of which the current one knows
    /// nothing.
    async fn open(&self) -> Result<Vec<OpenPacket>, Error> {
        let pathway = self.pathway();
        let delivered = self.delivered().await?;
        let mut nonces = self.unsettled_through(delivered).await?;
        nonces.extend(delivered.saturating_add(1)..=self.sent().await?);
        let mut open = Vec::new();
        for nonces in nonces.chunks(NONCES_PER_CALL) {
            let mut items = Vec::new();
            for &nonce in nonces {
                items.push(item(nonce, self.payload_hash(Header { nonce, pathway })?));
            }
            for (item, packet) in items.iter().zip(self.inspect(items.clone()).await?) {
                let nonce = item.nonce;
                let payload_hash = item.payloadHash;
                let is_over = match packet.inboundPayloadHash {
                    B256::ZERO | NIL => false,
                    committed => committed == payload_hash || payload_hash.is_zero(),
                };
                if !is_over {
                    open.push(OpenPacket {
                        header: Header { nonce, pathway },
                        payload_hash,
                        status: RecordStatus::from_abi(packet.record.status),
                        is_attested: packet.attested,
                    });
                }
            }
        }
        Ok(open)
    }

    /// Lists the nonces up to `delivered` that are still committed or nilified. It goes on from
    /// where earlier runs stopped, and fails if this run's budget does not reach `delivered`.
    async fn unsettled_through(&self, delivered: u64) -> Result<Vec<u64>, Error> {
        let dst = self.dst.state;
        let known = dst.history.sweep(self.pathway());
        let mut sweep = NonceSweep {
            through: known.through,
            unsettled: Vec::new(),
        };
        for nonces in known.unsettled.chunks(NONCES_PER_CALL) {
            sweep.unsettled.extend(self.occupied(nonces).await?);
        }
        let advance = async {
            for _ in 0..dst.sweep_budget {
                let unseen = sweep.through.saturating_add(1)..=delivered;
                let nonces: Vec<_> = unseen.take(NONCES_PER_CALL).collect();
                let Some(&last) = nonces.last() else { break };
                sweep.unsettled.extend(self.occupied(&nonces).await?);
                sweep.through = last;
            }
            Ok::<_, Error>(())
        };
        // Progress is kept even if a provider fails on the way.
        let outcome = advance.await;
        dst.history.save_sweep(self.pathway(), sweep.clone());
        outcome?;
        if sweep.through < delivered {
            return Err(self.unread(Shortfall {
                problem: format!(
                    "only {} of {delivered} nonces have been inspected",
                    sweep.through
                ),
                fix: "run the command again, which goes on from here, or raise --history-requests"
                    .to_owned(),
            }));
        }
        Ok(sweep.unsettled)
    }

    /// Returns those of the nonces for which the endpoint holds a payload hash or a nilification.
    async fn occupied(&self, nonces: &[u64]) -> Result<Vec<u64>, Error> {
        let items = nonces.iter().map(|&nonce| item(nonce, B256::ZERO));
        let packets = self.inspect(items.collect()).await?;
        let each = nonces.iter().zip(packets);
        Ok(each
            .filter(|(_, packet)| !packet.inboundPayloadHash.is_zero())
            .map(|(nonce, _)| *nonce)
            .collect())
    }

    async fn inspect(&self, items: Vec<Item>) -> Result<Vec<PacketState>, Error> {
        let dst = self.dst.state;
        let inspect = ComplianceDVN::inspectCall {
            pathway: self.pathway().into(),
            items,
        };
        Ok(dst.read(dst.dvn.address, &inspect).await?.packets)
    }

    /// Finds a packet's payload hash in our DVN's events at either end. Returns zero if our DVN has
    /// no record of the packet, and fails if unread events could hold one.
    fn payload_hash(&self, header: Header) -> Result<B256, Error> {
        let src = &self.src.state.history;
        let dst = &self.dst.state.history;
        let is_source_read = match (src.job(header), dst.withheld_payload(header)) {
            (JobLookup::Found(job), _) => return Ok(job.payload_hash),
            (_, Some(payload_hash)) => return Ok(payload_hash),
            (JobLookup::Absent, None) => true,
            (JobLookup::Unknown, None) => src.shortfall().is_none(),
        };
        // The worker also withholds packets for which our DVN was given no job.
        if is_source_read && dst.knows_all_withheld() {
            return Ok(B256::ZERO);
        }
        let shortfall = dst.shortfall().or_else(|| src.shortfall());
        Err(self.unread(shortfall.unwrap_or_else(|| Shortfall {
            problem: format!(
                "nonce {} is older than the packets that are kept",
                header.nonce
            ),
            fix: "deliver or burn that packet first".to_owned(),
        })))
    }

    fn unread(&self, Shortfall { problem, fix }: Shortfall) -> Error {
        Error::Unread {
            pathway: self.name(),
            problem,
            fix,
        }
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
}

/// Builds the entry that names a packet to the DVN's `inspect`, which ignores the revision.
fn item(nonce: u64, payload_hash: B256) -> Item {
    Item {
        nonce,
        revision: 0,
        payloadHash: payload_hash,
    }
}
