//! How much history the recent questions about an asset need.

use std::time::{Duration, Instant};

/// How long a question is remembered, at least. A held packet is screened again well within this
/// time, and so keeps its history in the index.
const REMEMBERED_FOR: Duration = Duration::from_mins(30);

/// The history that one question needs, or that several need together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Need {
    pub hops: u8,
    /// The longest window, in seconds.
    pub window: u64,
    pub shortest_window: u64,
    /// The start of the oldest window of a packet, in Unix seconds.
    pub since: u64,
}

/// The needs of the present period of [`REMEMBERED_FOR`], and of the one before it.
pub(super) struct Demand {
    current: Option<Need>,
    previous: Option<Need>,
    period_began: Instant,
    has_seen_a_period: bool,
}

impl Need {
    /// The need of a question about a transfer that is sent now.
    pub fn new(hops: u8, window: u64) -> Self {
        Self {
            hops,
            window,
            shortest_window: window,
            since: u64::MAX,
        }
    }

    /// The time from which a chain's transfers are needed, if its newest block has the time `now`.
    pub fn start(self, now: u64) -> u64 {
        self.since.min(now.saturating_sub(self.window))
    }

    /// How many seconds late a transfer's stored time may be. It keeps the transfer in a window for
    /// a thousandth longer, and bounds the headers that reading a window takes.
    pub fn tolerance(self) -> u64 {
        self.shortest_window / 1000
    }

    fn and(self, other: Self) -> Self {
        Self {
            hops: self.hops.max(other.hops),
            window: self.window.max(other.window),
            shortest_window: self.shortest_window.min(other.shortest_window),
            since: self.since.min(other.since),
        }
    }
}

impl Demand {
    pub fn new(now: Instant) -> Self {
        Self {
            current: None,
            previous: None,
            period_began: now,
            has_seen_a_period: false,
        }
    }

    pub fn add(&mut self, need: Need, now: Instant) {
        self.advance(now);
        self.current = Some(self.current.map_or(need, |known| known.and(need)));
    }

    /// All that the recent questions need, or `None` if there has been none.
    pub fn total(&mut self, now: Instant) -> Option<Need> {
        self.advance(now);
        self.current
            .into_iter()
            .chain(self.previous)
            .reduce(Need::and)
    }

    /// Whether every packet that needs old history has had time to say so since the start. Until
    /// then nothing may be dropped.
    pub fn is_complete(&self) -> bool {
        self.has_seen_a_period
    }

    fn advance(&mut self, now: Instant) {
        if now.saturating_duration_since(self.period_began) >= REMEMBERED_FOR {
            self.previous = self.current.take();
            self.period_began = now;
            self.has_seen_a_period = true;
        }
    }
}

#[cfg(test)]
#[allow(clippy::arithmetic_side_effects, reason = "the numbers are small")]
mod tests {
    use super::*;

    #[test]
    fn old_history_is_needed_until_nobody_has_asked_for_a_whole_period() {
        let start = Instant::now();
        let mut demand = Demand::new(start);
        let recent = Need::new(3, 100);
        demand.add(Need { since: 5, ..recent }, start);
        assert!(!demand.is_complete());

        let mut start_after = |periods| {
            let now = start + REMEMBERED_FOR * periods;
            demand.add(recent, now);
            demand.total(now).unwrap().start(1000)
        };
        assert_eq!([0, 1, 2].map(&mut start_after), [5, 5, 900]);
        assert!(demand.is_complete());
    }
}
