//! A packet as the test sent it, and what the chains have logged about it since.

use std::{
    collections::{BTreeSet, HashMap},
    fmt,
};

use alloy::primitives::{Address, B256, Bytes};

use super::Violation;

/// What a user asked for. The test knows each role because it built the transaction, and derives
/// none from logs.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    /// The account that signs the transaction.
    pub origin: Address,
    /// The account that calls the OFT: the user, or a router.
    pub sender: Address,
    /// The account whose tokens are sent.
    pub payer: Address,
    pub recipient: Address,
    /// Whether no earlier transfer has named the recipient, so that no worker has a look-up's
    /// answer about it.
    pub is_new_recipient: bool,
    /// The address inside the compose message, if the transfer has such a message.
    pub embedded: Option<Address>,
    pub amount: u64,
}

impl Transfer {
    pub fn parties(&self) -> BTreeSet<Address> {
        [self.origin, self.sender, self.payer, self.recipient].into()
    }
}

/// An ERC-20 transfer of the OFT between two accounts of one chain.
#[derive(Clone, Copy, Debug)]
pub struct Payment {
    pub block: u64,
    pub from: Address,
    pub to: Address,
    pub amount: u64,
}

/// What a destination log says happened to a packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EventKind {
    Attested,
    Revoked,
    AttestedBySecondDvn,
    Committed,
    Delivered,
    Held,
    Vetoed,
    HoldLifted,
    Released { waived: Vec<B256> },
    Rejected,
    SkippedAsDust,
}

/// Something that the destination logged about a packet.
#[derive(Clone, Debug)]
pub struct Event {
    pub block: u64,
    pub kind: EventKind,
    /// The height at which a reorg dropped the event's block.
    pub dropped_at: Option<u64>,
}

/// A packet that the test sent, with its events on the destination.
pub struct Packet {
    pub transfer: Transfer,
    pub guid: B256,
    pub nonce: u64,
    pub header: Bytes,
    pub payload_hash: B256,
    pub transaction: B256,
    pub block: u64,
    /// The timestamp of the source block.
    pub time: u64,
    /// The height at which a reorg dropped the source block.
    pub dropped_at: Option<u64>,
    /// The payments on the source chain, in order, up to and with the source block.
    pub payments: Vec<Payment>,
    pub events: Vec<Event>,
    /// The reason of each finding that the reviewer was shown, by the finding's id.
    pub shown: HashMap<B256, String>,
}

impl Packet {
    /// Returns the events that no reorg has dropped.
    fn canonical_events(&self) -> impl DoubleEndedIterator<Item = &Event> {
        self.events
            .iter()
            .filter(|event| event.dropped_at.is_none())
    }

    pub fn block_of(&self, kind: &EventKind) -> Option<u64> {
        self.canonical_events()
            .find(|event| event.kind == *kind)
            .map(|event| event.block)
    }

    pub fn has(&self, kind: &EventKind) -> bool {
        self.block_of(kind).is_some()
    }

    /// Whether an attestation of our DVN stands.
    pub fn is_attested(&self) -> bool {
        let mut kinds = self.canonical_events().map(|event| &event.kind);
        kinds.rfind(|kind| matches!(kind, EventKind::Attested | EventKind::Revoked))
            == Some(&EventKind::Attested)
    }

    /// Returns the latest change of the DVN's record of the packet.
    pub fn record(&self) -> Option<&EventKind> {
        use EventKind::{Held, HoldLifted, Rejected, Released, Vetoed};
        let mut kinds = self.canonical_events().map(|event| &event.kind);
        kinds.rfind(|kind| {
            matches!(
                kind,
                Held | Vetoed | HoldLifted | Released { .. } | Rejected
            )
        })
    }

    /// Returns `Held`, `Vetoed` or `Rejected` if the DVN's record says so and the packet was not
    /// committed first.
    pub fn withheld_as(&self) -> Option<&EventKind> {
        let withholds = |kind: &&EventKind| {
            matches!(
                kind,
                EventKind::Held | EventKind::Vetoed | EventKind::Rejected
            )
        };
        self.record()
            .filter(withholds)
            .filter(|_| !self.has(&EventKind::Committed))
    }

    /// Whether the packet no longer keeps later ones waiting.
    pub fn is_settled(&self) -> bool {
        self.has(&EventKind::Committed)
            || self.has(&EventKind::SkippedAsDust)
            || self.withheld_as().is_some()
    }

    /// Returns the latest release that the destination had in the given block.
    pub fn release_at(&self, block: u64) -> Option<&Event> {
        self.events.iter().rfind(|event| {
            let is_in_force =
                event.block <= block && event.dropped_at.is_none_or(|height| block <= height);
            is_in_force && matches!(event.kind, EventKind::Released { .. })
        })
    }

    /// Returns the reasons of the findings that the reviewer was shown and had waived by the given
    /// block.
    pub fn waived_at(&self, block: u64) -> impl Iterator<Item = &String> {
        let ids = match self.release_at(block) {
            Some(Event {
                kind: EventKind::Released { waived },
                ..
            }) => &waived[..],
            _ => &[],
        };
        ids.iter().filter_map(|id| self.shown.get(id))
    }

    pub fn is_waived(&self, violation: &Violation, block: u64) -> bool {
        self.waived_at(block)
            .any(|reason| violation.is_described_by(reason))
    }
}

impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            guid,
            nonce,
            block,
            time,
            transfer,
            ..
        } = self;
        write!(
            f,
            "packet {guid} (nonce {nonce}, block {block}, time {time})\n  {transfer:?}"
        )?;
        for Event {
            block,
            kind,
            dropped_at,
        } in &self.events
        {
            let remark = if dropped_at.is_some() {
                ", dropped by a reorg"
            } else {
                ""
            };
            write!(f, "\n  block {block}: {kind:?}{remark}")?;
        }
        Ok(())
    }
}
