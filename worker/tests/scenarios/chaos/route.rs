//! The packets from one chain to the other: sending them, and following them through both chains'
//! logs.

use std::collections::{HashMap, VecDeque};

use alloy::{
    primitives::{Address, B256, U64, U256},
    sol_types::{SolCall, SolEvent},
};
use compliance_dvn::{
    chain::{
        bindings::{ComplianceDVN, Endpoint, FloodGuard, Uln},
        responses::Log,
    },
    devnet::{LocalChain, Transaction},
    domain::{
        packet,
        packet::events::{OFTReceived, PacketSent},
    },
};

use super::{
    model::{CONFIRMATIONS, Event, EventKind, Packet, Payment, Transfer},
    providers::Providers,
    setup::Contracts,
    traffic::{self, LOCAL_UNITS},
};
use crate::world::{Router, World};

/// The value of `IComplianceDVN.Status.Vetoed`.
const VETOED: u8 = 2;

mod erc20 {
    alloy::sol! {
        event Transfer(address indexed from, address indexed to, uint256 value);
    }
}

/// A change of the destination's halt on attestations from the source.
struct HaltChange {
    block: u64,
    is_halted: bool,
}

/// The traffic from one chain to the other, and what both chains have logged about it.
pub struct Route {
    pub src: LocalChain,
    pub dst: LocalChain,
    /// The workers' providers for the source chain.
    pub providers: Providers,
    /// The contracts on the source chain.
    pub contracts: Contracts,
    /// Every packet that was ever sent, including those that a reorg has dropped.
    pub packets: Vec<Packet>,
    pub is_second_dvn_paused: bool,
    /// The number of reorgs that have dropped confirmed packets of this route.
    pub reorgs_beneath_attestations: usize,
    /// The second DVN's contract on the destination.
    second_dvn: Address,
    /// The account that signs the second DVN's transactions.
    second_dvn_signer: Address,
    quoted: Transaction,
    /// The transfers of each transaction that has been submitted and is not mined yet.
    submitted: HashMap<B256, VecDeque<Transfer>>,
    transfers_made: u64,
    payments: Vec<Payment>,
    halt_changes: Vec<HaltChange>,
}

impl Route {
    pub async fn new(
        world: &World,
        [src, dst]: [&LocalChain; 2],
        providers: Providers,
        contracts: Contracts,
        second_dvn: Address,
    ) -> Self {
        let second_dvn_signer = Address::random();
        dst.node.fund(second_dvn_signer).await.unwrap();
        Self {
            src: src.clone(),
            dst: dst.clone(),
            providers,
            contracts,
            packets: Vec::new(),
            is_second_dvn_paused: false,
            reorgs_beneath_attestations: 0,
            second_dvn,
            second_dvn_signer,
            quoted: src
                .quote(dst.spec.eid, world.transfer_to(world.user))
                .await
                .unwrap(),
            submitted: HashMap::new(),
            transfers_made: 0,
            payments: Vec::new(),
            halt_changes: Vec::new(),
        }
    }

    /// Returns the packets that no reorg has dropped.
    pub fn canonical(&self) -> Vec<&Packet> {
        self.packets
            .iter()
            .filter(|packet| packet.dropped_at.is_none())
            .collect()
    }

    /// Returns the block in which the halt that is now in force began.
    pub fn halted_since(&self) -> Option<u64> {
        self.halt_changes
            .last()
            .filter(|change| change.is_halted)
            .map(|change| change.block)
    }

    pub fn halts(&self) -> usize {
        self.halt_changes
            .iter()
            .filter(|change| change.is_halted)
            .count()
    }

    /// Submits one transaction with these transfers, for the next block.
    pub async fn submit(&mut self, mut transfers: Vec<Transfer>) {
        // A different amount for each transfer keeps a dropped packet and its successor from having
        // the same payload. A flood's transfers stay empty, and no reorg drops them.
        for transfer in transfers.iter_mut().filter(|transfer| transfer.amount > 0) {
            self.transfers_made += 1;
            transfer.amount += self.transfers_made;
        }
        let hash = self
            .src
            .node
            .submit(&traffic::transaction(&transfers, &self.quoted))
            .await
            .unwrap();
        self.submitted.insert(hash, transfers.into());
    }

    /// Has the second DVN attest the confirmed packets that lack its attestation. It screens
    /// nothing, and takes a different time for each nonce, so that either DVN may be the first.
    pub async fn attest_as_second_dvn(&self, height: u64) {
        let is_due = |packet: &&Packet| {
            height >= packet.block + CONFIRMATIONS + packet.nonce % 4
                && !packet.has(&EventKind::AttestedBySecondDvn)
        };
        let attest = |packet: &Packet| {
            let header = packet.header.clone();
            let call = Uln::verifyCall {
                header,
                payloadHash: packet.payload_hash,
                confirmations: CONFIRMATIONS,
            };
            Router::Step {
                to: self.dst.spec.receive_uln,
                value: U256::ZERO,
                data: call.abi_encode().into(),
            }
        };
        let steps: Vec<_> = self
            .canonical()
            .into_iter()
            .filter(is_due)
            .take(200)
            .map(attest)
            .collect();
        if !steps.is_empty() && !self.is_second_dvn_paused {
            let gas = U64::from(100_000 + 50_000 * steps.len());
            let call = Transaction::call(
                self.second_dvn_signer,
                self.second_dvn,
                &Router::runCall { steps },
            );
            self.dst
                .node
                .submit(&Transaction { gas, ..call })
                .await
                .unwrap();
        }
    }

    /// Takes in the logs of a new source block, whose timestamp is `time`.
    pub fn observe_source(&mut self, logs: &[Log], time: u64) {
        for log in logs {
            let Some(event) = decode::<erc20::Transfer>(log, self.src.spec.oft) else {
                continue;
            };
            if !event.from.is_zero() && !event.to.is_zero() {
                let amount = (event.value / U256::from(LOCAL_UNITS)).to();
                self.payments.push(Payment {
                    block: log.block_number,
                    from: event.from,
                    to: event.to,
                    amount,
                });
            }
        }
        for log in logs {
            let Some(event) = decode::<PacketSent>(log, self.src.spec.endpoint) else {
                continue;
            };
            let sent = packet::Packet::decode(&event.encodedPayload).unwrap();
            let transfer = self
                .submitted
                .get_mut(&log.transaction_hash)
                .unwrap()
                .pop_front()
                .unwrap();
            self.packets.push(Packet {
                transfer,
                guid: sent.guid().0,
                nonce: sent.header.nonce,
                header: sent.header.encode().into(),
                payload_hash: sent.payload_hash().0,
                transaction: log.transaction_hash,
                block: log.block_number,
                time,
                dropped_at: None,
                payments: self.payments.clone(),
                events: Vec::new(),
                shown: HashMap::new(),
            });
        }
        self.submitted.retain(|_, transfers| !transfers.is_empty());
        assert!(
            self.submitted.is_empty(),
            "the test's own sends reverted or were not mined: {:?}",
            self.submitted
        );
    }

    /// Takes in the logs of a new destination block.
    pub fn observe_destination(&mut self, logs: &[Log]) {
        let dvn = self.dst.spec.dvn;
        for log in logs {
            let block = log.block_number;
            if decode::<ComplianceDVN::Halted>(log, dvn).is_some() {
                self.halt_changes.push(HaltChange {
                    block,
                    is_halted: true,
                });
            } else if decode::<ComplianceDVN::Resumed>(log, dvn).is_some() {
                self.halt_changes.push(HaltChange {
                    block,
                    is_halted: false,
                });
            } else if let Some((payload_hash, kind)) = self.packet_event(log) {
                let packet = self
                    .packets
                    .iter_mut()
                    .rfind(|packet| packet.payload_hash == payload_hash);
                let packet = packet.unwrap_or_else(|| {
                    panic!("block {block}: {kind:?} for a payload that nobody sent")
                });
                packet.events.push(Event {
                    block,
                    kind,
                    dropped_at: None,
                });
            }
        }
    }

    /// Returns the payload hash that a destination log is about, and what the log says of that
    /// packet.
    fn packet_event(&self, log: &Log) -> Option<(B256, EventKind)> {
        let site = &self.dst.spec;
        if let Some(event) = decode::<Uln::PayloadVerified>(log, site.receive_uln) {
            let kind = match event.dvn == self.second_dvn {
                true => EventKind::AttestedBySecondDvn,
                false if event.confirmations.is_zero() => EventKind::Revoked,
                false => EventKind::Attested,
            };
            Some((event.payloadHash, kind))
        } else if let Some(event) = decode::<Endpoint::PacketVerified>(log, site.endpoint) {
            Some((event.payloadHash, EventKind::Committed))
        } else if let Some(event) = decode::<OFTReceived>(log, site.oft) {
            let packet = self
                .packets
                .iter()
                .rfind(|packet| packet.guid == event.guid)?;
            Some((packet.payload_hash, EventKind::Delivered))
        } else if let Some(event) = decode::<ComplianceDVN::Withheld>(log, site.dvn) {
            Some((
                event.payloadHash,
                if event.status == VETOED {
                    EventKind::Vetoed
                } else {
                    EventKind::Held
                },
            ))
        } else if let Some(event) = decode::<FloodGuard::DustSkipped>(log, site.guard) {
            Some((event.payloadHash, EventKind::SkippedAsDust))
        } else if let Some(event) = decode::<ComplianceDVN::HoldLifted>(log, site.dvn) {
            Some((event.payloadHash, EventKind::HoldLifted))
        } else if let Some(event) = decode::<ComplianceDVN::Released>(log, site.dvn) {
            Some((
                event.payloadHash,
                EventKind::Released {
                    waived: event.waived,
                },
            ))
        } else {
            decode::<ComplianceDVN::Rejected>(log, site.dvn)
                .map(|event| (event.payloadHash, EventKind::Rejected))
        }
    }

    /// Notes that a reorg at `height` has dropped the source blocks above `fork`.
    pub fn drop_source_blocks(&mut self, fork: u64, height: u64) {
        self.payments.retain(|payment| payment.block <= fork);
        for packet in self.packets.iter_mut().filter(|packet| packet.block > fork) {
            packet.dropped_at.get_or_insert(height);
        }
    }

    /// Notes that a reorg at `height` has dropped the destination blocks above `fork`.
    pub fn drop_destination_blocks(&mut self, fork: u64, height: u64) {
        self.halt_changes.retain(|change| change.block <= fork);
        for event in self
            .packets
            .iter_mut()
            .flat_map(|packet| &mut packet.events)
            .filter(|event| event.block > fork)
        {
            event.dropped_at.get_or_insert(height);
        }
    }
}

fn decode<E: SolEvent>(log: &Log, emitter: Address) -> Option<E> {
    let is_match =
        log.event.address == emitter && log.event.topics().first() == Some(&E::SIGNATURE_HASH);
    is_match.then(|| E::decode_log_data(&log.event.data).unwrap())
}
