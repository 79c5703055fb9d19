//! What `audit verify` reports: each discrepancy, and a summary.

use std::fmt;

use alloy::primitives::{Address, B256};
use serde::Serialize;

use super::on_chain::LogOrigin;
use crate::domain::{packet::Guid, policy::Verdict, text::Printable};

/// A place where the trail disagrees with itself or with the chains. `seq` is an entry's sequence
/// number.
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "finding", rename_all = "snake_case")]
pub enum Discrepancy {
    /// An entry's sequence number does not follow the one before.
    Gap { seq: i64, expected: i64 },
    /// An entry's stored hash does not follow from its text and the previous hash.
    BrokenLink { seq: i64 },
    /// An entry's text cannot be parsed.
    Unreadable { seq: i64, cause: String },
    /// The time, kind or guid in a row's columns differs from the one in its entry.
    Mislabelled { seq: i64 },
    /// An action on a case does not carry its reviewer's signature.
    BadSignature { seq: i64 },
    /// A decision cites a version of a policy set that no earlier entry holds.
    UnknownPolicy { seq: i64, version: String },
    /// A decision's facts and policies give another verdict, or other findings, than were stored.
    WrongVerdict {
        seq: i64,
        stored: Verdict,
        recomputed: Verdict,
    },
    /// Some entry between `from` and `to` was edited, dropped or moved after it was anchored.
    Rewritten {
        from: u64,
        to: u64,
        #[serde(flatten)]
        anchor: LogOrigin,
    },
    /// The trail has fewer entries than were anchored.
    Truncated {
        entries: u64,
        anchored: u64,
        #[serde(flatten)]
        anchor: LogOrigin,
    },
    /// An entry was logged on chain as evidence, but is about another packet or verdict.
    WrongEvidence {
        seq: i64,
        #[serde(flatten)]
        origin: LogOrigin,
    },
    /// No operator of this trail is known, so its anchors cannot be told from those of others.
    NoOperator,
    /// One of this trail's operators logged an evidence hash that the trail has no entry for.
    /// `guid` is `None` for a halt.
    LostEvidence {
        guid: Option<Guid>,
        evidence: B256,
        #[serde(flatten)]
        origin: LogOrigin,
    },
    /// Another worker's operator logged an evidence hash that the trail has no entry for.
    OthersEvidence {
        guid: Option<Guid>,
        evidence: B256,
        #[serde(flatten)]
        origin: LogOrigin,
    },
    /// Anchors by one of this trail's operators cover entries that were lost before the database
    /// was rebuilt.
    LostAnchors { operator: Address, count: u64 },
    /// Anchors by another worker's operator are of that worker's trail.
    OthersAnchors { operator: Address, count: u64 },
}

impl Discrepancy {
    /// Whether the discrepancy fails the audit. The other kinds only note records on chain that
    /// this trail cannot speak for.
    pub fn is_failure(&self) -> bool {
        !matches!(
            self,
            Self::LostEvidence { .. }
                | Self::OthersEvidence { .. }
                | Self::LostAnchors { .. }
                | Self::OthersAnchors { .. }
        )
    }
}

impl fmt::Display for LogOrigin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} on {} by {:#x}",
            self.tx_hash,
            Printable(&self.chain),
            self.operator
        )
    }
}

impl fmt::Display for Discrepancy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = |guid: &Option<Guid>| {
            guid.map_or_else(|| "a halt".to_owned(), |guid| format!("packet {guid}"))
        };
        f.write_str(if self.is_failure() {
            "FAILED: "
        } else {
            "note: "
        })?;
        match self {
            Self::Gap { seq, expected } => {
                write!(f, "entry {seq} stands where entry {expected} should")
            }
            Self::BrokenLink { seq } => {
                write!(
                    f,
                    "the hash of entry {seq} does not follow from its text and the one before"
                )
            }
            Self::Unreadable { seq, cause } => {
                write!(f, "entry {seq} cannot be read: {}", Printable(cause))
            }
            Self::BadSignature { seq } => {
                write!(f, "entry {seq} is not signed by the reviewer whom it names")
            }
            Self::Mislabelled { seq } => {
                write!(
                    f,
                    "entry {seq} is filed under another time, kind or packet than it states"
                )
            }
            Self::UnknownPolicy { seq, version } => {
                write!(
                    f,
                    "entry {seq} cites policy version {}, which no earlier entry holds",
                    Printable(version)
                )
            }
            Self::WrongVerdict {
                seq,
                stored,
                recomputed,
            } if stored == recomputed => {
                write!(
                    f,
                    "entry {seq} gives other findings for its {stored} than its facts do"
                )
            }
            Self::WrongVerdict {
                seq,
                stored,
                recomputed,
            } => {
                write!(
                    f,
                    "entry {seq} says {stored}, but its facts and rules give {recomputed}"
                )
            }
            Self::Rewritten { from, to, anchor } => {
                write!(
                    f,
                    "an entry from {from} to {to} was edited, dropped or moved after the anchor in {anchor}"
                )
            }
            Self::Truncated {
                entries,
                anchored,
                anchor,
            } => {
                write!(
                    f,
                    "the trail has {entries} entries, but {anchored} were anchored in {anchor}"
                )
            }
            Self::WrongEvidence { seq, origin } => {
                write!(
                    f,
                    "entry {seq} is the evidence in {origin}, but is about another packet or verdict"
                )
            }
            Self::NoOperator => {
                f.write_str("the database does not say whose trail it is; give --operator")
            }
            Self::LostEvidence { guid, origin, .. } => {
                write!(
                    f,
                    "the evidence for {} in {origin} is lost: it is ours, but not in this trail",
                    subject(guid)
                )
            }
            Self::OthersEvidence { guid, origin, .. } => {
                write!(
                    f,
                    "the evidence for {} in {origin} is another worker's",
                    subject(guid)
                )
            }
            Self::LostAnchors { operator, count } => {
                write!(
                    f,
                    "{count} anchors by {operator:#x} are of entries that were lost before the rebuild"
                )
            }
            Self::OthersAnchors { operator, count } => {
                write!(
                    f,
                    "{count} anchors by {operator:#x} are of another worker's trail"
                )
            }
        }
    }
}

/// The counts at the end of a verification.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub entries: u64,
    /// The number of entries, counted from the first, that an anchor vouches for.
    pub anchored: u64,
    /// The number of decisions that came out the same when recomputed.
    pub verdicts: u64,
    /// The number of evidence hashes on chain that match their entries.
    pub evidence: u64,
    /// The number of discrepancies that fail the audit.
    pub failures: u64,
    /// The operators that were taken to be this trail's.
    pub operators: Vec<Address>,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            entries,
            anchored,
            verdicts,
            evidence,
            failures,
            operators,
        } = self;
        let operators: Vec<_> = operators
            .iter()
            .map(|operator| format!("{operator:#x}"))
            .collect();
        writeln!(f, "Operators            {}", operators.join(", "))?;
        writeln!(
            f,
            "Entries              {entries}, of which an anchor vouches for {anchored}"
        )?;
        writeln!(f, "Verdicts recomputed  {verdicts}")?;
        writeln!(f, "Evidence matched     {evidence}")?;
        write!(f, "Failed checks        {failures}")
    }
}
