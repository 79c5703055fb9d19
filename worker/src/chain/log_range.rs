//! Learning how many blocks one provider allows in a request for logs.
//!
//! A limit on the range is fixed, so it is found by bisection and then respected. A limit on the
//! number of results or on time depends on the blocks, so it narrows requests only for a while.

use serde::{Deserialize, Serialize};

use super::rpc::Cause;

/// The widest range of blocks that the large providers allow in `eth_getLogs`.
pub(super) const USUAL_RANGE: u64 = 10_000;
/// The widest range that is ever asked for. Only a search of old blocks goes beyond
/// [`USUAL_RANGE`].
pub(super) const WIDEST_RANGE: u64 = 1_000_000;
/// The number of requests at the limit after which a refused width is tried again, in case the
/// refusal was a passing fault or the provider's plan has changed.
const FIRST_PATIENCE: u64 = 16;
/// The factor by which each repeated refusal lengthens that wait.
const PATIENCE_FACTOR: u64 = 16;
/// The longest wait, in requests at the limit, before a refused width is tried again.
const MAX_PATIENCE: u64 = 4096;

/// What a failed request for logs says about its width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Obstacle {
    /// The provider allows no range this wide.
    Range,
    /// These blocks have too many logs, or the provider is struggling.
    Load,
}

impl Obstacle {
    /// Returns `None` for a failure that a narrower request would not avoid. Providers word their
    /// range limits in a dozen ways, so a refusal in unknown words is taken for one.
    pub fn of(cause: &Cause) -> Option<Self> {
        const LOAD: [&str; 7] = [
            "results",
            "response size",
            "too many logs",
            "logs matched",
            "timeout",
            "timed out",
            "deadline",
        ];
        match cause {
            _ if cause.is_pruned() => None,
            Cause::Refused { message, .. } => {
                let message = message.to_lowercase();
                let is_load = LOAD.iter().any(|words| message.contains(words));
                Some(if is_load { Self::Load } else { Self::Range })
            }
            Cause::Status(400..500) => Some(Self::Range),
            Cause::Status(_) | Cause::Garbled(_) | Cause::Unreachable(_) => Some(Self::Load),
            _ => None,
        }
    }
}

/// The bounds that are known on a provider's range limit, which are worth keeping between runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RangeLimit {
    /// The widest range that the provider has served.
    accepted: u64,
    /// The narrowest range that the provider has refused.
    refused: Option<u64>,
}

/// What has been learned about the requests for logs that one provider serves.
#[derive(Debug)]
pub(super) struct LogRange {
    pub limit: RangeLimit,
    /// The width that the provider's load allows for now. Every success raises it.
    bearable: u64,
    /// The number of requests at the limit that have succeeded since the last refusal.
    successes: u64,
    /// The number of such successes after which the refused width is tried again.
    patience: u64,
}

impl Default for LogRange {
    fn default() -> Self {
        Self {
            limit: RangeLimit::default(),
            bearable: WIDEST_RANGE,
            successes: 0,
            patience: FIRST_PATIENCE,
        }
    }
}

/// Returns the width to try after a request of this width has failed.
pub(super) fn narrower(width: u64) -> u64 {
    (width / 2).clamp(1, USUAL_RANGE)
}

impl LogRange {
    /// Returns the number of blocks that the next request may span.
    pub fn width(&self) -> u64 {
        let allowed = match self.limit.refused {
            None => WIDEST_RANGE,
            Some(refused) if self.successes >= self.patience => refused,
            Some(refused) if refused > USUAL_RANGE => USUAL_RANGE,
            Some(refused) => self.limit.accepted.midpoint(refused),
        };
        allowed.min(self.bearable).max(1)
    }

    /// Records that a request of this width was served.
    pub fn accept(&mut self, width: u64) {
        if width >= self.width() {
            self.successes = self.successes.saturating_add(1);
        }
        self.limit.accepted = self.limit.accepted.max(width);
        if self.limit.refused.is_some_and(|refused| width >= refused) {
            self.limit.refused = None;
            self.patience = FIRST_PATIENCE;
        }
        let raised = self.bearable.saturating_add(self.bearable.div_ceil(8));
        self.bearable = raised.min(WIDEST_RANGE);
    }

    /// Records that a request of this width failed because of its width.
    pub fn refuse(&mut self, width: u64, obstacle: Obstacle) {
        if obstacle == Obstacle::Load {
            self.bearable = narrower(width);
            return;
        }
        if self.limit.refused == Some(width) {
            let longer = self.patience.saturating_mul(PATIENCE_FACTOR);
            self.patience = longer.min(MAX_PATIENCE);
        }
        if width <= self.limit.accepted {
            self.limit.accepted = 0;
            self.patience = FIRST_PATIENCE;
        }
        self.limit.refused = Some(self.limit.refused.map_or(width, |known| known.min(width)));
        self.successes = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes requests of a provider that allows `limit` blocks, and returns how many it refused.
    fn refusals(range: &mut LogRange, limit: u64, requests: usize) -> usize {
        let is_refused = |_: &usize| {
            let width = range.width();
            if width > limit {
                range.refuse(width, Obstacle::Range);
            } else {
                range.accept(width);
            }
            width > limit
        };
        (0..requests).filter(is_refused).count()
    }

    #[test]
    fn a_limit_is_found_exactly_and_then_respected() {
        for limit in [1, 10, 500, 2000, 9999, 10_000] {
            let mut range = LogRange::default();
            assert!(refusals(&mut range, limit, 1000) <= 17, "{limit}");
            assert_eq!(range.width(), limit);
            assert_eq!(refusals(&mut range, limit, 3000), 0);
        }
    }

    #[test]
    fn a_passing_failure_of_either_kind_is_forgotten() {
        for obstacle in [Obstacle::Range, Obstacle::Load] {
            let mut range = LogRange::default();
            range.refuse(2, obstacle);
            assert_eq!(range.width(), 1);
            refusals(&mut range, u64::MAX, 120);
            assert_eq!(range.width(), WIDEST_RANGE);
        }
    }

    #[test]
    fn only_a_failure_that_width_can_cause_narrows() {
        let refusal = |code, message: &str| {
            Obstacle::of(&Cause::Refused {
                code,
                message: message.to_owned(),
                data: None,
            })
        };
        let too_many = refusal(-32005, "query returned more than 10000 results");
        assert_eq!(too_many, Some(Obstacle::Load));
        let too_wide = refusal(-32600, "up to a 10 block range");
        assert_eq!(too_wide, Some(Obstacle::Range));
        assert_eq!(refusal(4444, "history unavailable"), None);
        assert_eq!(Obstacle::of(&Cause::Behind), None);
        assert_eq!(Obstacle::of(&Cause::Throttled(None)), None);
    }
}
