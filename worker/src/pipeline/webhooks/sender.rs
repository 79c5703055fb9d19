//! Sends the store's alerts to one webhook, the most urgent first and each at least once. No packet
//! waits for a webhook.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use reqwest::{
    Client, StatusCode,
    header::{CONTENT_TYPE, RETRY_AFTER},
    redirect,
};

use super::{pacing::Pacing, payload};
use crate::{
    config::{Deployment, webhooks::Webhook},
    domain::{clock::Timestamp, retry_after, text},
    store,
    store::{Alert, Store, Subscription},
    telemetry::ErrorThrottle,
};

/// How often the store is checked for a new alert. This is soon enough for a person, and each check
/// is one index look-up.
const POLL: Duration = Duration::from_millis(500);
/// The most alerts of one priority that wait for a webhook. Slack takes over a day to get so many,
/// and they fill some tens of megabytes.
const LONGEST_QUEUE: u32 = 100_000;
/// How often the queue is cut back to that length, which takes a pass over it.
const TRIM_INTERVAL: Duration = Duration::from_secs(60);
/// The timeout of a request. A receiver that says nothing for this long is taken to be down.
const DEADLINE: Duration = Duration::from_secs(15);

/// A failed attempt to post an alert. It quotes neither the HTTP client nor the receiver, since
/// either may repeat a part of the secret URL.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("it answered {status}")]
    Status {
        status: StatusCode,
        /// The pause that the receiver has asked for.
        retry_after: Option<Duration>,
    },
    #[error("it timed out")]
    Timeout,
    #[error("no connection; check its host, port and certificate")]
    Connection,
    #[error("it gave no HTTP answer")]
    NoAnswer,
}

impl Failure {
    /// Whether the receiver says that it does not know this kind of event.
    fn refuses_the_event(&self) -> bool {
        let refusals = [
            StatusCode::BAD_REQUEST,
            StatusCode::UNPROCESSABLE_ENTITY,
            StatusCode::NOT_IMPLEMENTED,
        ];
        matches!(self, Self::Status { status, .. } if refusals.contains(status))
    }

    /// Whether the receiver may have crashed on the event. One with a passing fault looks the same.
    fn may_be_a_crash(&self) -> bool {
        matches!(
            self,
            Self::Status {
                status: StatusCode::INTERNAL_SERVER_ERROR,
                ..
            }
        )
    }

    fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Status { retry_after, .. } => *retry_after,
            _ => None,
        }
    }
}

/// The task that delivers alerts to one webhook.
pub struct WebhookSender {
    hook: Webhook,
    client: Client,
    deployment: Arc<Deployment>,
}

impl WebhookSender {
    pub fn new(hook: Webhook, deployment: Arc<Deployment>) -> Result<Self, String> {
        // A redirect would show the alert to a host that the operator has not named.
        let client = Client::builder()
            .timeout(DEADLINE)
            .redirect(redirect::Policy::none())
            .build();
        Ok(Self {
            hook,
            client: client.map_err(|cause| text::root_cause(&cause))?,
            deployment,
        })
    }

    /// Tells the store which webhooks there are, so that it queues alerts for these and no others.
    pub fn register(hooks: &[Webhook], store: &Store) -> Result<(), store::Error> {
        let subscription = |hook: &Webhook| Subscription {
            key: hook.key(),
            events: hook.events.clone(),
        };
        let subscriptions: Vec<_> = hooks.iter().map(subscription).collect();
        let dropped = store.set_webhooks(&subscriptions)?;
        if dropped > 0 {
            tracing::warn!(
                count = dropped,
                "alerts are dropped, since their webhook's `url` is no longer in the config"
            );
        }
        Ok(())
    }

    /// Posts each alert that the webhook is owed, retrying until it is accepted. The queue is read
    /// anew before each attempt, so that an urgent alert overtakes one that keeps failing. Ends only
    /// if the store fails.
    pub async fn run(self, store: Store) -> Result<(), store::Error> {
        let key = self.hook.key();
        let is_enforcing = !store.is_observation()?;
        let mut errors = ErrorThrottle::new("calling a webhook", &self.hook.label);
        let mut pacing = Pacing::new(self.hook.format);
        let mut trimmed = None::<Instant>;
        loop {
            tokio::task::yield_now().await;
            if trimmed.is_none_or(|at| at.elapsed() >= TRIM_INTERVAL) {
                self.trim_queue(&store)?;
                trimmed = Some(Instant::now());
            }
            let Some(alert) = store.next_alert(key)? else {
                errors.report(None::<&str>);
                tokio::time::sleep(POLL).await;
                continue;
            };
            // The alert may have been queued before `events` was edited.
            if !self.hook.events.contains(&alert.kind) {
                store.mark_alert_handled(key, &alert)?;
                continue;
            }
            let wait = pacing.wait_before(&alert.id, Instant::now());
            if !wait.is_zero() {
                tokio::time::sleep(wait.min(POLL)).await;
                continue;
            }
            let Err(cause) = self.post(&alert, is_enforcing).await else {
                pacing.record_success(Instant::now());
                store.mark_alert_handled(key, &alert)?;
                continue;
            };
            pacing.record_failure(&alert.id, cause.retry_after(), Instant::now());
            if self.may_not_know(&alert) && cause.refuses_the_event() {
                store.drop_alert(key, &alert)?;
                tracing::warn!(
                    webhook = %self.hook.label, event = %serde_json::json!(alert.kind),
                    "an alert is dropped, since {cause}; name the `events` that this webhook takes"
                );
                continue;
            }
            if self.may_not_know(&alert) && cause.may_be_a_crash() {
                store.put_alert_last(key, &alert)?;
            }
            errors.report(Some(cause));
        }
    }

    /// Whether the alert's kind may be newer than the receiver. A webhook that names no `events` gets
    /// such kinds too. An alert that it refuses is dropped, and one that it may crash on goes behind
    /// all others, or no veto would ever reach it.
    fn may_not_know(&self, alert: &Alert) -> bool {
        !self.hook.names_its_events && !alert.kind.is_original()
    }

    /// Drops the oldest alerts of a queue that is too long, so that a dead webhook cannot fill the
    /// disk.
    fn trim_queue(&self, store: &Store) -> Result<(), store::Error> {
        let dropped = store.drop_oldest_alerts(self.hook.key(), LONGEST_QUEUE)?;
        if dropped > 0 {
            tracing::warn!(
                webhook = %self.hook.label, count = dropped,
                "alerts are dropped, since over {LONGEST_QUEUE} wait for this webhook; repair or remove it"
            );
        }
        Ok(())
    }

    /// Makes one attempt to post an alert.
    async fn post(&self, alert: &Alert, is_enforcing: bool) -> Result<(), Failure> {
        let Webhook {
            url,
            secret,
            format,
            ..
        } = &self.hook;
        let body = payload::body(*format, alert, &self.deployment, is_enforcing);
        let timestamp = Timestamp::now().millis() / 1000;
        let mut request = self
            .client
            .post(url.clone())
            .header(CONTENT_TYPE, "application/json");
        if let Some(secret) = secret {
            let signature = payload::signature(secret.expose(), timestamp, &body);
            request = request
                .header("x-dvn-timestamp", timestamp)
                .header("x-dvn-signature", signature);
        }
        match request.body(body).send().await {
            Ok(reply) if reply.status().is_success() => Ok(()),
            Ok(reply) => Err(Failure::Status {
                status: reply.status(),
                retry_after: reply
                    .headers()
                    .get(RETRY_AFTER)
                    .and_then(|value| retry_after::parse(value.to_str().ok()?, SystemTime::now())),
            }),
            Err(error) if error.is_timeout() => Err(Failure::Timeout),
            Err(error) if error.is_connect() => Err(Failure::Connection),
            Err(_) => Err(Failure::NoAnswer),
        }
    }
}
