//! Finding the block that a chain had reached at a given time.
//!
//! Block rates differ sixty-fold between chains and change with upgrades, so the rate is measured
//! on the way. The search steps back from a known block, since providers drop old ones.

use super::{Error, Reader, responses::Block, rpc, rpc::Cause};

/// The number of blocks in the first step back, from which the rate is first measured.
const FIRST_STEP: u64 = 32;
/// The JSON-RPC error code for history that a node has dropped, after EIP-4444.
const PRUNED_HISTORY: i64 = 4444;

/// A block's number and its time in Unix seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockTime {
    pub number: u64,
    pub time: u64,
}

impl From<Block> for BlockTime {
    fn from(block: Block) -> Self {
        Self {
            number: block.number,
            time: block.timestamp,
        }
    }
}

/// Where a period starts on a chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PeriodStart {
    /// The period's first block that the providers keep.
    pub block: u64,
    /// Whether the providers have dropped the blocks before, which may belong to the period too.
    pub is_cut_short: bool,
}

impl Cause {
    /// Whether the node has dropped the old block, logs or receipt that it was asked for.
    pub(super) fn is_pruned(&self) -> bool {
        matches!(self, Self::Refused { code, message, .. }
            if *code == PRUNED_HISTORY || message.to_lowercase().contains("pruned"))
    }
}

impl Error {
    /// Whether no quorum answered because the providers have dropped that part of the history.
    pub fn is_pruned(&self) -> bool {
        let is_pruned = |failure: &rpc::Error| failure.cause.is_pruned();
        matches!(self, Self::NoQuorum { failures } if !failures.is_empty() && failures.iter().all(is_pruned))
    }
}

impl Reader {
    /// Finds the first block whose time is `time` or later, or else `known` if that is older. No
    /// block is asked for that lies over twice as far back as the one found, bar a first short step.
    pub async fn first_block_since(
        &self,
        time: u64,
        known: BlockTime,
    ) -> Result<PeriodStart, Error> {
        let mut search = Search::new(time, known);
        while let Some(number) = search.next_probe() {
            match self.block(number).await {
                Ok(block) => search.record(number, Some(block.timestamp)),
                Err(error) if error.is_pruned() => search.record(number, None),
                Err(error) => return Err(error),
            }
        }
        Ok(search.result())
    }
}

/// The state of a search for the first block of a period.
struct Search {
    /// The time at which the period starts.
    start: u64,
    known: BlockTime,
    /// The oldest block that has been seen within the period.
    inside: BlockTime,
    /// The newest block that has been seen before the period, with its time unless it is pruned.
    before: Option<(u64, Option<u64>)>,
    /// Every other probe bisects, which bounds the search on a chain whose rate is uneven.
    should_bisect: bool,
    /// The blocks added to an estimated step back. It doubles whenever an estimate falls short.
    slack: u64,
}

impl Search {
    fn new(start: u64, known: BlockTime) -> Self {
        Self {
            start,
            known,
            inside: known,
            before: None,
            should_bisect: false,
            slack: FIRST_STEP,
        }
    }

    /// Chooses the block to ask for next, or returns `None` if the search is over.
    fn next_probe(&mut self) -> Option<u64> {
        if self.inside.time < self.start {
            return None;
        }
        let highest = self.inside.number.checked_sub(1)?;
        let Some((number, time)) = self.before else {
            let step = self.next_step();
            return Some(self.inside.number.saturating_sub(step));
        };
        let lowest = number.saturating_add(1);
        if lowest > highest {
            return None;
        }
        let estimate = time
            .filter(|_| !self.should_bisect)
            .and_then(|time| self.blocks_to_go(BlockTime { number, time }, self.inside));
        Some(match estimate {
            Some(blocks) => highest.saturating_sub(blocks).max(lowest),
            None => lowest.midpoint(highest),
        })
    }

    /// Chooses how far to step back: as far as the measured rate suggests, but no further than the
    /// search has come, since the rate may have been lower before.
    fn next_step(&mut self) -> u64 {
        let covered = self.known.number.saturating_sub(self.inside.number);
        let longest = covered.max(FIRST_STEP);
        let estimate = self.blocks_to_go(self.inside, self.known);
        let step = estimate.unwrap_or(longest).saturating_add(self.slack);
        if step < longest {
            self.slack = self.slack.saturating_mul(2);
        }
        step.min(longest)
    }

    /// Estimates how many blocks before `inside` the period starts, at the rate between two blocks.
    /// Returns `None` if the two have the same time.
    fn blocks_to_go(&self, older: BlockTime, newer: BlockTime) -> Option<u64> {
        let blocks = newer.number.saturating_sub(older.number);
        let seconds = newer.time.saturating_sub(older.time);
        let seconds_to_go = self.inside.time.saturating_sub(self.start);
        seconds_to_go.saturating_mul(blocks).checked_div(seconds)
    }

    /// Takes the time of a probed block, which is `None` if the block is pruned.
    fn record(&mut self, number: u64, time: Option<u64>) {
        self.should_bisect = self.before.is_some() && !self.should_bisect;
        match time {
            Some(time) if time >= self.start => self.inside = BlockTime { number, time },
            _ => self.before = Some((number, time)),
        }
    }

    fn result(&self) -> PeriodStart {
        PeriodStart {
            block: self.inside.number,
            is_cut_short: matches!(self.before, Some((_, None))),
        }
    }
}

#[cfg(test)]
#[allow(clippy::arithmetic_side_effects, reason = "a test may panic")]
mod tests {
    use super::*;

    const HEAD: u64 = 400_000_000;
    const DAY: u64 = 86_400;

    /// The times of blocks on Ethereum, on Base, on Base a day after its blocks became ten times
    /// as frequent, and on a chain that makes its blocks in bursts.
    const CHAINS: [fn(u64) -> u64; 4] = [
        |number| number * 12,
        |number| number / 5,
        |number| {
            let upgrade = HEAD - 5 * DAY;
            number.min(upgrade) * 2 + number.saturating_sub(upgrade) / 5
        },
        |number| number / 7000 * 3600,
    ];

    /// Searches a chain that keeps the blocks from `oldest` on. Returns the probed blocks too.
    fn search(time_of: fn(u64) -> u64, start: u64, oldest: u64) -> (PeriodStart, Vec<u64>) {
        let head = BlockTime {
            number: HEAD,
            time: time_of(HEAD),
        };
        let mut search = Search::new(start, head);
        let mut probes = Vec::new();
        while let Some(number) = search.next_probe() {
            probes.push(number);
            search.record(number, (number >= oldest).then(|| time_of(number)));
        }
        (search.result(), probes)
    }

    #[test]
    fn the_first_block_is_found_in_few_requests_and_none_is_for_a_much_older_block() {
        for time_of in CHAINS {
            for age in [0, 1, 59, 3600, DAY, 3 * DAY + 7, 30 * DAY] {
                let start = time_of(HEAD) - age;
                let (found, probes) = search(time_of, start, 0);
                assert!(time_of(found.block) >= start && time_of(found.block - 1) < start);
                assert!(!found.is_cut_short);
                assert!(probes.len() <= 64, "{age}: {probes:?}");
                let furthest = HEAD - probes.iter().min().unwrap();
                assert!(furthest <= 2 * (HEAD - found.block) + FIRST_STEP);
            }
        }
    }

    #[test]
    fn pruning_is_reported_only_if_it_reaches_into_the_period() {
        for time_of in CHAINS {
            let start = time_of(HEAD) - 3 * DAY;
            let (whole, _) = search(time_of, start, 0);
            assert_eq!(search(time_of, start, whole.block - 1).0, whole);
            let cut = PeriodStart {
                block: whole.block + 100,
                is_cut_short: true,
            };
            assert_eq!(search(time_of, start, cut.block).0, cut);
        }
    }

    #[test]
    fn a_period_may_start_before_the_first_block_or_after_the_last() {
        assert_eq!(search(CHAINS[1], 0, 0).0.block, 0);
        assert_eq!(search(CHAINS[1], u64::MAX, 0).0.block, HEAD);
    }
}
