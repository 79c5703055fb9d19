//! Decides when a webhook may next be called. Nothing here does I/O.

use std::time::{Duration, Instant};

use crate::config::webhooks::WebhookFormat;

/// The pause after each call to Slack, which may drop what comes faster than one message a second.
const SLACK_PAUSE: Duration = Duration::from_secs(1);
/// The pause before an alert's first retry.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// The longest pause, whatever the receiver asks for, and so the latest that a receiver gets its
/// alerts once it is back.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// The pauses that follow the latest call to one webhook.
pub struct Pacing {
    format: WebhookFormat,
    /// When the latest call ended.
    called: Option<Instant>,
    /// The pause that the receiver needs. Every alert waits for it.
    receiver_pause: Duration,
    /// The alert whose latest call failed. No other alert waits for its retry.
    failed: Option<Retry>,
}

struct Retry {
    alert_id: String,
    pause: Duration,
}

impl Pacing {
    pub fn new(format: WebhookFormat) -> Self {
        Self {
            format,
            called: None,
            receiver_pause: Duration::ZERO,
            failed: None,
        }
    }

    /// How long this alert must still wait.
    pub fn wait_before(&self, alert_id: &str, now: Instant) -> Duration {
        let Some(called) = self.called else {
            return Duration::ZERO;
        };
        let retry_pause = self.retry_pause(alert_id).unwrap_or_default();
        let pause = self.receiver_pause.max(retry_pause);
        pause.saturating_sub(now.saturating_duration_since(called))
    }

    pub fn record_success(&mut self, now: Instant) {
        self.record_call(Duration::ZERO, now);
        self.failed = None;
    }

    /// Doubles the pause before this alert's next attempt. `retry_after` is the pause that the
    /// receiver has asked for.
    pub fn record_failure(&mut self, alert_id: &str, retry_after: Option<Duration>, now: Instant) {
        self.record_call(retry_after.unwrap_or_default(), now);
        let doubled = self.retry_pause(alert_id).map(|it| it.saturating_mul(2));
        self.failed = Some(Retry {
            alert_id: alert_id.to_owned(),
            pause: doubled.unwrap_or(FIRST_PAUSE).min(LONGEST_PAUSE),
        });
    }

    fn record_call(&mut self, asked_pause: Duration, now: Instant) {
        let shortest = match self.format {
            WebhookFormat::Slack => SLACK_PAUSE,
            WebhookFormat::Json => Duration::ZERO,
        };
        self.called = Some(now);
        self.receiver_pause = asked_pause.clamp(shortest, LONGEST_PAUSE);
    }

    fn retry_pause(&self, alert_id: &str) -> Option<Duration> {
        let retry = self.failed.as_ref()?;
        (retry.alert_id == alert_id).then_some(retry.pause)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_slack_gets_a_pause_after_a_success() {
        let now = Instant::now();
        let waits = [WebhookFormat::Slack, WebhookFormat::Json].map(|format| {
            let mut pacing = Pacing::new(format);
            pacing.record_success(now);
            pacing.wait_before("next", now).as_millis()
        });
        assert_eq!(waits, [1000, 0]);
    }

    #[test]
    fn a_retrys_pause_doubles_and_holds_up_no_other_alert() {
        let now = Instant::now();
        let mut pacing = Pacing::new(WebhookFormat::Json);
        for seconds in [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300] {
            pacing.record_failure("veto", None, now);
            assert_eq!(pacing.wait_before("veto", now).as_secs(), seconds);
            assert_eq!(pacing.wait_before("halt", now), Duration::ZERO);
        }
    }

    #[test]
    fn retry_after_holds_up_every_alert_for_five_minutes_at_most() {
        let now = Instant::now();
        let later = now.checked_add(Duration::from_secs(10)).unwrap();
        let mut pacing = Pacing::new(WebhookFormat::Json);
        for (asked, left) in [(30, 20), (u64::MAX, 290)] {
            pacing.record_failure("veto", Some(Duration::from_secs(asked)), now);
            let waits = ["veto", "halt"].map(|id| pacing.wait_before(id, later).as_secs());
            assert_eq!(waits, [left, left]);
        }
    }
}
