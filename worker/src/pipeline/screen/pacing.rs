//! Keeps screening that could go on without end to a quarter of a screener's time.
//!
//! Screening holds the store and one of the runtime's threads. Without a rest, held packets whose
//! timers run out faster than they can be screened would keep new packets from being read at all.
//! So would the sweeps after a list that keeps changing.

use std::time::{Duration, Instant};

/// The rest after a page of work is this many times as long as the page took.
const REST_AFTER_PAGE: u32 = 3;
/// The longest rest. The paced work includes renewing the look-ups of attested packets, which can
/// lead to a revocation, so a page that was stalled must not put that off for long.
const LONGEST_REST: Duration = Duration::from_secs(3);

/// Makes work rest after each page or each sweep, in proportion to the time that it took.
#[derive(Default)]
pub(super) struct Pacing {
    rest_until: Option<Instant>,
}

impl Pacing {
    /// Runs `page`, unless the rest after the last one is not over. `page` returns whether it has
    /// left work undone.
    ///
    /// Returns the time until the rest is over, or `None` if the page ran and left no work.
    pub fn run<E>(
        &mut self,
        now: impl Fn() -> Instant,
        page: impl FnOnce() -> Result<bool, E>,
    ) -> Result<Option<Duration>, E> {
        let started = now();
        if let Some(rest) = self.rest_left(started) {
            return Ok(Some(rest));
        }
        let has_more = page()?;
        let rest = self.rest_after(started, now());
        Ok(has_more.then_some(rest))
    }

    /// The time until the rest is over, or `None` if it is over.
    pub fn rest_left(&self, now: Instant) -> Option<Duration> {
        let until = self.rest_until.filter(|until| now < *until)?;
        Some(until.duration_since(now))
    }

    /// Begins the rest after a piece of work, and returns the rest's length.
    pub fn rest_after(&mut self, started: Instant, ended: Instant) -> Duration {
        let rest = ended
            .duration_since(started)
            .saturating_mul(REST_AFTER_PAGE)
            .min(LONGEST_REST);
        self.rest_until = ended.checked_add(rest);
        rest
    }
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, convert::Infallible};

    use super::*;

    fn advance(clock: &Cell<Instant>, time: Duration) {
        clock.set(clock.get().checked_add(time).unwrap());
    }

    /// Returns how many pages of one second each run in 100 seconds, if one is due at every poll.
    fn pages_in_100_seconds(has_more: bool) -> u32 {
        let poll = Duration::from_millis(100);
        let start = Instant::now();
        let clock = Cell::new(start);
        let mut pacing = Pacing::default();
        let mut pages = 0_u32;
        while clock.get().duration_since(start) < Duration::from_secs(100) {
            let page = || {
                pages = pages.saturating_add(1);
                advance(&clock, Duration::from_secs(1));
                Ok::<_, Infallible>(has_more)
            };
            let wait = pacing.run(|| clock.get(), page).unwrap();
            advance(&clock, wait.unwrap_or(poll));
        }
        pages
    }

    /// Returns the wait after one page that takes this long.
    fn wait_after(page_time: Duration, has_more: bool) -> Option<Duration> {
        let clock = Cell::new(Instant::now());
        let page = || {
            advance(&clock, page_time);
            Ok::<_, Infallible>(has_more)
        };
        Pacing::default().run(|| clock.get(), page).unwrap()
    }

    #[test]
    fn a_backlog_goes_on_as_soon_as_its_rest_is_over() {
        let page_time = Duration::from_millis(10);
        assert_eq!(wait_after(page_time, true), Some(3 * page_time));
        assert_eq!(wait_after(page_time, false), None);
    }

    #[test]
    fn a_stalled_page_does_not_cause_a_long_rest() {
        let stall = Duration::from_secs(60);
        assert_eq!(wait_after(stall, true), Some(LONGEST_REST));
    }

    #[test]
    fn a_backlog_gets_a_quarter_of_the_time() {
        assert_eq!(pages_in_100_seconds(true), 25);
    }

    #[test]
    fn a_few_packets_that_are_always_due_get_no_more_than_a_backlog() {
        assert_eq!(pages_in_100_seconds(false), 25);
    }
}
