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
    /// The packet is withheld, or will never be delivered, and uses no room.
    None,
    /// The packet has no verdict yet. Later packets leave room for it, so that verdicts follow the
    /// chain's order.
    Reserved,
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
    /// A packet that was sent, and is not held.
    Sent(Position),
    /// A held packet. It gave up its place in the order, so it leaves room for later packets too.
    Held(Position),
    /// A packet that another worker has committed while this one held it. It is measured only
    /// against earlier packets that are on chain too, since the rest must now make way for it.
    Committed(Position),
    /// A transfer that would be sent at this time, after every packet that is known.
    Proposed { time: u64 },
}

impl Candidate {
    /// The time at which the packet was or would be sent, in seconds.
    pub fn time(self) -> u64 {
        match self {
            Self::Sent(position) | Self::Held(position) | Self::Committed(position) => {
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
    reserved: Sums,
    passed: Sums,
    attested: Sums,
    released: Sums,
}

impl Series {
    /// Adds a packet, or replaces what is known about the packet at the same position.
    pub fn set(&mut self, entry: LedgerEntry) {
        match self
            .entries
            .binary_search_by_key(&entry.position, |known| known.position)
        {
            Ok(index) => {
                let Some(known) = self.entries.get_mut(index) else {
                    return;
                };
                let before = std::mem::replace(known, entry);
                for (usage, sums) in self.sums() {
                    sums.0.sub_at(index, before.amount_if(usage));
                    sums.0.add_at(index, entry.amount_if(usage));
                }
            }
            Err(index) => {
                let later = self.entries.split_off(index);
                for (usage, sums) in self.sums() {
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
            | Candidate::Held(position)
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
                counted: self.attested.between(start..own),
                undecided: 0,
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
            self.passed
                .between(range.start..range.end.min(own))
                .saturating_add(self.attested.between(range))
        };
        let counted = match usage {
            Usage::Attested | Usage::Released => ahead(start..own),
            // Another worker may have given the room to a later packet before this one is signed.
            Usage::Passed => self.fullest_window(start, own..end, seconds, ahead),
            Usage::None | Usage::Reserved => {
                self.fullest_window(start, own..end, seconds, |range| self.used(range))
            }
        };
        let earlier = if usage.has_passed() {
            0
        } else {
            self.reserved.between(start..own)
        };
        let later = if matches!(candidate, Candidate::Held(_)) {
            self.reserved.between(after_own..end)
        } else {
            0
        };
        FactValue::Total {
            counted,
            undecided: earlier.saturating_add(later),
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

    /// The sum of the packets in a range of indices that have passed in any way.
    fn used(&self, range: Range<usize>) -> u128 {
        let sums = [&self.passed, &self.attested, &self.released];
        sums.iter().fold(0, |total, sums| {
            total.saturating_add(sums.between(range.clone()))
        })
    }

    fn sums(&mut self) -> [(Usage, &mut Sums); 4] {
        [
            (Usage::Reserved, &mut self.reserved),
            (Usage::Passed, &mut self.passed),
            (Usage::Attested, &mut self.attested),
            (Usage::Released, &mut self.released),
        ]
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
#[allow(clippy::arithmetic_side_effects, reason = "the numbers are small")]
mod tests {
    use std::collections::BTreeMap;

    use proptest::{
        collection::vec,
        prelude::*,
        sample::select,
        test_runner::{Config, RngSeed},
    };

    use super::*;

    /// Three packets share each second.
    fn position(nonce: u64) -> Position {
        Position {
            time: 100 + nonce / 3,
            block: 0,
            transaction: 0,
            dst: Eid(0),
            nonce,
        }
    }

    fn entry() -> impl Strategy<Value = LedgerEntry> {
        let usage = select(vec![
            Usage::None,
            Usage::Reserved,
            Usage::Passed,
            Usage::Attested,
            Usage::Released,
        ]);
        (0..60_u64, any::<u64>(), usage).prop_map(|(nonce, amount, usage)| LedgerEntry {
            position: position(nonce),
            amount,
            usage,
        })
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_new_packet_is_measured_against_the_fullest_window_that_contains_it(
            changes in vec(entry(), 0..80),
            nonce in 0..60_u64,
            seconds in 1..25_u64,
        ) {
            let own = position(nonce);
            let mut series = Series::default();
            let mut latest = BTreeMap::new();
            for entry in changes.into_iter().chain([LedgerEntry { position: own, amount: 7, usage: Usage::Reserved }]) {
                series.set(entry);
                latest.insert(entry.position, entry);
            }
            let sum = |is_counted: &dyn Fn(&LedgerEntry) -> bool| {
                latest.values().filter(|entry| is_counted(entry)).map(|entry| u128::from(entry.amount)).sum::<u128>()
            };
            let is_within = |entry: &LedgerEntry, end: u64| (end - seconds + 1..=end).contains(&entry.position.time);

            let ends = own.time..own.time + seconds;
            let counted = ends.map(|end| sum(&|entry| entry.usage.has_passed() && is_within(entry, end))).max().unwrap();
            let undecided =
                sum(&|entry| entry.usage == Usage::Reserved && entry.position < own && is_within(entry, own.time));
            prop_assert_eq!(series.total(Candidate::Sent(own), seconds), FactValue::Total { counted, undecided });
        }
    }

    #[test]
    fn a_passed_packet_keeps_its_room_and_a_held_one_leaves_room_for_later_ones() {
        let mut series = Series::default();
        let usages = [
            Usage::Passed,
            Usage::Released,
            Usage::None,
            Usage::Passed,
            Usage::Passed,
            Usage::Reserved,
        ];
        for (nonce, usage) in (0..).zip(usages) {
            series.set(LedgerEntry {
                position: position(nonce),
                amount: 10_u64.pow(nonce.try_into().unwrap()),
                usage,
            });
        }
        assert_eq!(
            series.total(Candidate::Sent(position(3)), 9),
            FactValue::Total {
                counted: 1,
                undecided: 0
            }
        );
        let beside_all = FactValue::Total {
            counted: 11_011,
            undecided: 100_000,
        };
        assert_eq!(series.total(Candidate::Held(position(2)), 9), beside_all);
        assert_eq!(series.total(Candidate::Proposed { time: 0 }, 9), beside_all);

        series.set(LedgerEntry {
            position: position(4),
            amount: 10_000,
            usage: Usage::Attested,
        });
        assert_eq!(
            series.total(Candidate::Sent(position(3)), 9),
            FactValue::Total {
                counted: 10_001,
                undecided: 0
            }
        );
    }

    #[test]
    fn a_committed_packet_is_measured_only_against_what_is_on_chain_before_it() {
        let mut series = Series::default();
        let usages = [
            Usage::Attested,
            Usage::Passed,
            Usage::Reserved,
            Usage::Attested,
            Usage::Attested,
        ];
        for (nonce, usage) in (0..).zip(usages) {
            series.set(LedgerEntry {
                position: position(nonce),
                amount: 10_u64.pow(nonce.try_into().unwrap()),
                usage,
            });
        }
        assert_eq!(
            series.total(Candidate::Committed(position(3)), 9),
            FactValue::Total {
                counted: 1,
                undecided: 0
            }
        );
    }
}
