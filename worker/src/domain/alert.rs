//! The kinds of event that webhooks are told about.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::packet::{Eid, Pathway};

/// The event that a webhook alert reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlertKind {
    /// A packet was vetoed.
    Veto,
    /// A packet was held.
    Hold,
    /// A withheld packet blocks the later packets on its pathway.
    Blocked,
    /// Attestations from a source chain were halted.
    Halt,
    /// A list has expired, or needs a person's attention for another reason.
    List,
    /// Enforcement on a pathway has a [`Lapse`].
    Lapse,
    /// A reviewer has released a packet.
    Release,
    /// A party to a past delivery has been listed.
    LateListing,
}

impl AlertKind {
    pub const ALL: [Self; 8] = [
        Self::Veto,
        Self::Hold,
        Self::Blocked,
        Self::Halt,
        Self::List,
        Self::Lapse,
        Self::Release,
        Self::LateListing,
    ];

    /// Whether the kind is one of the four that the first release sent, which every receiver knows.
    pub fn is_original(self) -> bool {
        matches!(self, Self::Veto | Self::Hold | Self::Blocked | Self::Halt)
    }
}

/// A way in which screening has ceased to be enforced on a pathway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Lapse {
    /// The receive library can commit a packet without our DVN.
    NotRequired,
    /// A former receive library, in its grace period, can commit a packet without our DVN.
    OldLibrary,
    /// Nothing lets the worker nilify a withheld packet.
    NoGuard,
    /// The send library gives our DVN no job.
    NotPaid,
    /// A packet was sent without a job for our DVN.
    PacketWithoutJob,
    /// A packet was committed although it was held, vetoed or rejected.
    WithheldCommitted,
}

impl Lapse {
    pub const ALL: [Self; 6] = [
        Self::NotRequired,
        Self::OldLibrary,
        Self::NoGuard,
        Self::NotPaid,
        Self::PacketWithoutJob,
        Self::WithheldCommitted,
    ];

    /// Whether the lapse is something that has happened, which no change of config can undo.
    pub fn is_about_a_packet(self) -> bool {
        matches!(self, Self::PacketWithoutJob | Self::WithheldCommitted)
    }

    /// The chain of `pathway` on which the lapse shows.
    pub fn chain(self, pathway: Pathway) -> Eid {
        match self {
            Self::NotPaid | Self::PacketWithoutJob => pathway.src,
            _ => pathway.dst,
        }
    }
}

impl fmt::Display for Lapse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
