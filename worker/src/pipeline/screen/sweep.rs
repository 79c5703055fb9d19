//! Screens a group of open packets again, a page at a time, after a change of lists or policies.

use std::time::{Duration, Instant};

use super::pacing::Pacing;
use crate::{domain::job::JobId, store::SweepGroup};

/// The progress of the sweeps of one group of packets.
///
/// A change that comes during a sweep requests another, and does not restart this one. So every
/// packet has its turn, however often a list changes. A sweep runs to its end without a rest, since
/// it may lead to a revocation, but the next one starts only after a rest.
pub(super) struct Sweep {
    group: SweepGroup,
    /// When the running sweep began, and the last packet that it has reached.
    running: Option<(Instant, JobId)>,
    is_requested: bool,
    pacing: Pacing,
}

impl Sweep {
    pub fn new(group: SweepGroup) -> Self {
        Self {
            group,
            running: None,
            is_requested: false,
            pacing: Pacing::default(),
        }
    }

    /// Asks for a sweep that begins after this call.
    pub fn request(&mut self) {
        self.is_requested = true;
    }

    /// The time for which a requested sweep must still rest, if it must.
    pub fn time_until_next(&self, now: Instant) -> Option<Duration> {
        self.pacing.rest_left(now).filter(|_| self.is_requested)
    }

    /// Screens the next page, if a sweep is running or may begin. Returns whether the sweep has
    /// more pages.
    ///
    /// `screen` is given the packet after which its page starts. It returns the page's last packet,
    /// or `None` if no packet follows that one.
    pub fn next_page<E>(
        &mut self,
        now: impl Fn() -> Instant,
        screen: impl FnOnce(SweepGroup, Option<JobId>) -> Result<Option<JobId>, E>,
    ) -> Result<bool, E> {
        let (began, after) = match self.running {
            Some((began, reached)) => (began, Some(reached)),
            None if self.is_requested && self.pacing.rest_left(now()).is_none() => {
                self.is_requested = false;
                (now(), None)
            }
            None => return Ok(false),
        };
        self.running = screen(self.group, after)?.map(|reached| (began, reached));
        if self.running.is_none() {
            self.pacing.rest_after(began, now());
        }
        Ok(self.running.is_some())
    }
}

#[cfg(test)]
#[allow(clippy::arithmetic_side_effects, reason = "the numbers are small")]
mod tests {
    use std::{cell::Cell, convert::Infallible};

    use super::*;

    #[test]
    fn sweeps_that_are_always_requested_run_whole_and_take_a_quarter_of_the_time() {
        let page_time = Duration::from_millis(100);
        let start = Instant::now();
        let clock = Cell::new(start);
        let mut sweep = Sweep::new(SweepGroup::Pending);
        let mut pages_at = Vec::new();
        while clock.get() - start < 24 * page_time {
            sweep.request();
            let three_pages = |_, after: Option<JobId>| {
                pages_at.push((clock.get() - start).as_millis());
                clock.set(clock.get() + page_time);
                let page = after.map_or(1, |id| id.0 + 1);
                Ok::<_, Infallible>((page < 3).then_some(JobId(page)))
            };
            if !sweep.next_page(|| clock.get(), three_pages).unwrap() {
                clock.set(clock.get() + sweep.time_until_next(clock.get()).unwrap_or(page_time));
            }
        }
        assert_eq!(pages_at, [0, 100, 200, 1200, 1300, 1400]);
    }
}
