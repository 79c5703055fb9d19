//! A packet that was assigned to our DVN, and how far each stage has got with it.

use std::fmt;

use alloy::primitives::{B256, Bytes};
use serde::{Deserialize, Serialize};

use crate::{
    chain::wire::Pin,
    clock::Moment,
    packet::{Found, Kind, Packet, Party, Pathway},
    policy::{Verdict, ledger::Position},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct JobId(pub(super) i64);

/// Where a packet was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source {
    pub block: Pin,
    /// The block's, in seconds.
    pub time: u64,
    /// The transaction's, in its block.
    pub position: u32,
    pub transaction: B256,
}

impl Source {
    /// Where a packet that was sent here stands in its chain's order.
    pub fn position_of(&self, packet: &Packet) -> Position {
        Position {
            time: self.time,
            block: self.block.number,
            transaction: self.position,
            dst: packet.header.pathway.dst,
            nonce: packet.header.nonce,
        }
    }
}

/// What `watch` knows of a job.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Arrival {
    pub packet: Packet,
    pub options: Bytes,
    /// The send side's setting.
    pub confirmations: u64,
    pub source: Source,
    pub gist: Gist,
}

/// What searches and windows need of a packet, without reading it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Gist {
    pub kind: Kind,
    /// In shared decimals.
    pub amount: Option<u64>,
    /// Written if there are any, and not read back.
    pub parties: Vec<Party>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Job {
    pub id: JobId,
    /// How many times it had been written when it was read.
    pub version: i64,
    pub packet: Packet,
    pub options: Bytes,
    pub confirmations: u64,
    pub source: Source,
    /// Its block left the chain after it was cleared. Any other dropped packet is forgotten.
    pub orphaned: bool,

    pub gist: Gist,
    pub inquiries: Inquiries,
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    /// The hash of the latest decision's entry in the trail.
    pub evidence: Option<B256>,
    /// A hash of the list and policy versions behind that decision.
    pub basis: Option<B256>,
    /// The revision of the record when it was last screened.
    pub decided_on: u32,
    /// Whether this worker has itself found a reason to hold it, and so can tell when that is gone.
    pub held_here: bool,
    /// Whether an attestation may have been signed.
    pub cleared: bool,
    /// Since when the packet has had its confirmations but lacked a fact, even one that could only flag it.
    pub pending_since: Option<Moment>,
    pub screen_at: Option<Moment>,

    pub state: State,
    /// Why it is not further along.
    pub note: Option<String>,
    pub record: Record,
    /// When its verdict or state last changed, or a transaction was last tried.
    pub since: Moment,
    /// Transactions that have not moved it on.
    pub tries: u32,
    /// The destination's height when it was last read, or that it must have reached for the next reading.
    pub dst_block: u64,
    pub settle_at: Option<Moment>,
}

/// What has been found out beyond the receipt. It is asked once, since the past does not change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inquiries {
    pub riders: Option<Found>,
}

impl Job {
    /// Whether the packet was committed while this worker had a hold on it that is not in force on chain. Another
    /// worker may have had the missing fact sooner, or have seen first that the hold's reason was gone.
    pub fn is_committed_despite_hold(&self) -> bool {
        let is_committed = matches!(self.state, State::Committed | State::Delivered);
        is_committed && self.verdict == Verdict::Hold && !matches!(self.record.status, Status::Held | Status::Vetoed)
    }

    pub fn pathway(&self) -> Pathway {
        self.packet.header.pathway
    }

    pub fn nonce(&self) -> u64 {
        self.packet.header.nonce
    }
}

/// Where a packet stands on its destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// We have neither attested nor withheld it.
    Waiting,
    Attested,
    Committed,
    Delivered,
    /// A hold or a veto is on chain.
    Withheld,
    Rejected,
    Burned,
    /// By the OApp's owner.
    Skipped,
    /// Another payload was committed under its nonce.
    Displaced,
    Orphaned,
}

impl State {
    /// Whether a verdict can still change what becomes of the packet.
    pub fn is_open(self) -> bool {
        matches!(self, Self::Waiting | Self::Attested | Self::Withheld)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The DVN's record of a packet, as last read.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub status: Status,
    pub revision: u32,
    /// By this machine's clock.
    pub changed: Moment,
    pub evidence: B256,
    pub waived: Vec<B256>,
}

/// `IComplianceDVN.Status`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    #[default]
    None,
    Held,
    Vetoed,
    Lifted,
    Released,
    Rejected,
}

impl Status {
    /// An unknown one is taken for the strictest.
    pub fn from_abi(number: u8) -> Self {
        let known = [Self::None, Self::Held, Self::Vetoed, Self::Lifted, Self::Released];
        known.get(usize::from(number)).copied().unwrap_or(Self::Rejected)
    }
}
