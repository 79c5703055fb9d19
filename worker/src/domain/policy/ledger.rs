//! The sums behind `periodic_volume`: how much of a sliding window the packets that have passed use
//! up.

use std::ops::Range;

use ftree::FenwickTree;
use serde::{Deserialize, Serialize};

use super::FactValue;
use crate::domain::packet::Eid;

/// How a packet bears on the caps that it falls under.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Usage {
    /// The packet is vetoed, or will never be delivered, and uses no room.
    None,
    /// The packet lacks a fact and has no hold on chain, so another worker may pass it at any
    /// moment. Later packets and all holds leave room for it.
    Reserved,
    /// This worker has a reason to hold the packet, and the hold is not on chain yet. The packet
    /// uses no room, but all holds leave room for it for a while, in case its reason has gone.
    Withholding,
    /// The packet's hold is on chain, and has a reason. The packet uses no room, but later holds
    /// leave room for it for a while, in case its reason has gone too.
    Held,
    /// Like [`Self::Held`], but this worker sees no reason for the hold. The worker that placed the
    /// hold may lift it at any moment, so all later packets and holds leave room for it.
    #[serde(rename = "held_elsewhere")]
    HeldElsewhere,
    /// The reason for the packet's hold has gone, and the packet waits for its turn. Later holds
    /// always leave room for it.
    Queued,
    /// The packet has passed, and no attestation of it is on chain yet.
    Passed,
    /// This DVN's attestation of the packet is on chain, or the packet is committed. This may be
    /// another worker's doing.
    Attested,
    /// The packet has passed by a reviewer's release, and so may have taken its window over the
    /// cap.
    Released,
}

impl Usage {
    /// Every usage that bears on a cap.
    const SUMMED: [Self; 8] = [
        Self::Reserved,
        Self::Withholding,
        Self::Held,
        Self::HeldElsewhere,
        Self::Queued,
        Self::Passed,
        Self::Attested,
        Self::Released,
    ];

    /// Whether the packet has passed in any way, and so counts in its windows' totals.
    pub fn has_passed(self) -> bool {
        matches!(self, Self::Passed | Self::Attested | Self::Released)
    }
}

impl std::fmt::Display for Usage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// Where a packet stands in the order of its source chain. The fields are compared from first to
/// last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// The source block's time, in seconds.
    pub time: u64,
    pub block: u64,
    /// The transaction's index in its block.
    pub transaction: u32,
    pub dst: Eid,
    pub nonce: u64,
}

/// The packet for which a window's total is wanted.
#[derive(Clone, Copy, Debug)]
pub enum Candidate {
    /// A packet that was sent, and has no hold on chain.
    Sent(Position),
    /// A packet whose hold is on chain.
    Held(Position, LeaveRoomFor),
    /// A packet that another worker has committed while this one held it. It is measured only
    /// against earlier packets that are on chain too, since the rest must now make way for it.
    Committed(Position),
    /// A transfer that would be sent at this time, after every packet that is known.
    Proposed { time: u64 },
}

/// The packets that have not passed, and for which a held packet must leave room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LeaveRoomFor {
    /// No packet. The total then shows whether the hold still has a reason of its own.
    Nobody,
    /// Every reserved packet, earlier or later, and the earlier holds that this worker sees no reason
    /// for.
    Queue,
    /// The queue, every earlier hold, and every hold that is not on chain yet.
    EveryHold,
}

impl Candidate {
    /// The time at which the packet was or would be sent, in seconds.
    pub fn time(self) -> u64 {
        match self {
            Self::Sent(position) | Self::Held(position, _) | Self::Committed(position) => {
                position.time
            }
            Self::Proposed { time } => time,
        }
    }
}

/// One packet in a [`Series`].
#[derive(Clone, Copy, Debug)]
pub struct LedgerEntry {
    pub position: Position,
    /// The amount in shared decimals.
    pub amount: u64,
    pub usage: Usage,
}

/// The packets that share a cap, in chain order.
///
/// Fenwick trees give the sum over any range of them in logarithmic time, so a full window costs
/// about as much as an empty one. A sum of 64-bit amounts cannot overflow 128 bits before memory
/// runs out.
#[derive(Default)]
pub struct Series {
    entries: Vec<LedgerEntry>,
    /// The sums for each usage of [`Usage::SUMMED`], in that order.
    sums: [Sums; Usage::SUMMED.len()],
}

impl Series {
    /// Adds a packet, or replaces what is known about the packet at the same position.
    pub fn set(&mut self, entry: LedgerEntry) {
        let all_sums = Usage::SUMMED.into_iter().zip(&mut self.sums);
        match self
            .entries
            .binary_search_by_key(&entry.position, |known| known.position)
        {
            Ok(index) => {
                let Some(known) = self.entries.get_mut(index) else {
                    return;
                };
                let before = std::mem::replace(known, entry);
                for (usage, sums) in all_sums {
                    if usage == before.usage {
                        sums.0.sub_at(index, before.amount.into());
                    }
                    if usage == entry.usage {
                        sums.0.add_at(index, entry.amount.into());
                    }
                }
            }
            Err(index) => {
                let later = self.entries.split_off(index);
                for (usage, sums) in all_sums {
                    for _ in &later {
                        sums.0.pop();
                    }
                    sums.0.push(entry.amount_if(usage));
                    for moved in &later {
                        sums.0.push(moved.amount_if(usage));
                    }
                }
                self.entries.push(entry);
                self.entries.extend(later);
            }
        }
    }

    /// How much other packets use of the fullest window, `seconds` long, that contains the
    /// candidate.
    pub fn total(&self, candidate: Candidate, seconds: u64) -> FactValue {
        let found = match candidate {
            Candidate::Sent(position)
            | Candidate::Held(position, _)
            | Candidate::Committed(position) => self
                .entries
                .binary_search_by_key(&position, |entry| entry.position),
            Candidate::Proposed { .. } => Err(self.entries.len()),
        };
        let time = match (candidate, self.entries.last()) {
            // The chain's clock may be ahead of this machine's.
            (Candidate::Proposed { time }, Some(last)) => last.position.time.max(time),
            _ => candidate.time(),
        };
        // The candidate's index, or the index that it would have if it were added.
        let (Ok(own) | Err(own)) = found;
        let start = self.window_start(time, seconds);
        if matches!(candidate, Candidate::Committed(_)) {
            return FactValue::Total {
                counted: self.sum(&[Usage::Attested], start..own),
                undecided: 0,
                held: 0,
            };
        }

        let end = self
            .entries
            .partition_point(|entry| entry.position.time < time.saturating_add(seconds));
        let usage = found
            .ok()
            .and_then(|own| self.entries.get(own))
            .map_or(Usage::None, |entry| entry.usage);
        let after_own = own.saturating_add(found.is_ok().into());

        // A packet that has passed keeps its room against the later ones that have only passed. It
        // is still measured against those before it, in case the cap is new or lower. Releases are
        // left out, or each would stop passed packets that await their commit.
        let ahead = |range: Range<usize>| {
            self.sum(&[Usage::Passed], range.start..range.end.min(own))
                .saturating_add(self.sum(&[Usage::Attested], range))
        };
        let counted = match usage {
            Usage::Attested | Usage::Released => ahead(start..own),
            // Another worker may have given the room to a later packet before this one is signed.
            Usage::Passed => self.fullest_window(start, own..end, seconds, ahead),
            _ => self.fullest_window(start, own..end, seconds, |range| {
                self.sum(&[Usage::Passed, Usage::Attested, Usage::Released], range)
            }),
        };

        // A packet that has passed has had its turn among the earlier ones.
        let earlier = |usages: &[Usage]| match usage.has_passed() {
            true => 0,
            false => self.sum(usages, start..own),
        };
        let earlier_or_later = |usage: Usage| {
            let later = self.sum(&[usage], after_own..end);
            earlier(&[usage]).saturating_add(later)
        };
        let undecided = match candidate {
            Candidate::Held(_, LeaveRoomFor::Nobody) => 0,
            Candidate::Held(..) => earlier_or_later(Usage::Reserved),
            _ => earlier(&[Usage::Reserved, Usage::HeldElsewhere]),
        };
        let held = match candidate {
            Candidate::Held(_, LeaveRoomFor::Queue) => {
                earlier(&[Usage::Queued, Usage::HeldElsewhere])
            }
            Candidate::Held(_, LeaveRoomFor::EveryHold) => {
                earlier(&[Usage::Queued, Usage::HeldElsewhere, Usage::Held])
                    .saturating_add(earlier_or_later(Usage::Withholding))
            }
            _ => 0,
        };
        FactValue::Total {
            counted,
            undecided,
            held,
        }
    }

    /// The largest `sum` among the windows that end at the candidate, which is at the start of
    /// `later`, or at a later packet. Packets usually pass in chain order, and then there is only
    /// the first of these to look at.
    fn fullest_window(
        &self,
        start: usize,
        later: Range<usize>,
        seconds: u64,
        sum: impl Fn(Range<usize>) -> u128,
    ) -> u128 {
        let mut fullest = sum(start..later.start);
        if sum(later.clone()) == 0 {
            return fullest;
        }
        let last_time = self
            .entries
            .get(later.end.saturating_sub(1))
            .map_or(0, |last| last.position.time);
        if sum(start..self.window_start(last_time, seconds)) == 0 {
            // No packet leaves the window as it slides, so the last window is the fullest.
            return sum(start..later.end);
        }
        let later = self
            .entries
            .iter()
            .enumerate()
            .take(later.end)
            .skip(later.start);
        for (index, entry) in later.filter(|(_, entry)| entry.usage.has_passed()) {
            let window_start = self.window_start(entry.position.time, seconds);
            let window_end = index.saturating_add(1);
            fullest = fullest.max(sum(window_start..window_end));
        }
        fullest
    }

    /// The index of the first packet in the window that ends at this time.
    fn window_start(&self, end_time: u64, seconds: u64) -> usize {
        self.entries
            .partition_point(|entry| entry.position.time.saturating_add(seconds) <= end_time)
    }

    /// The sum of the packets in a range of indices that have one of these usages.
    fn sum(&self, usages: &[Usage], range: Range<usize>) -> u128 {
        Usage::SUMMED
            .iter()
            .zip(&self.sums)
            .filter(|(usage, _)| usages.contains(usage))
            .map(|(_, sums)| sums.between(range.clone()))
            .fold(0, u128::saturating_add)
    }
}

impl LedgerEntry {
    /// The entry's amount if the entry has this usage, and otherwise zero.
    fn amount_if(&self, usage: Usage) -> u128 {
        if self.usage == usage {
            self.amount.into()
        } else {
            0
        }
    }
}

/// Prefix sums of the amounts that have one [`Usage`], with an element for each entry of the
/// series.
struct Sums(FenwickTree<u128>);

impl Default for Sums {
    fn default() -> Self {
        Self(FenwickTree::new())
    }
}

impl Sums {
    fn between(&self, range: Range<usize>) -> u128 {
        let before = |index: usize| self.0.prefix_sum(index.min(self.0.len()), 0);
        before(range.end).saturating_sub(before(range.start))
    }
}

#[cfg(test)]
mod tests;
