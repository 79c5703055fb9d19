//! Sends the store's alerts to one webhook, in order and at least once. No packet waits for a
//! webhook.

use std::{sync::Arc, time::Duration};

use reqwest::{Client, StatusCode, header::CONTENT_TYPE, redirect};

use super::payload;
use crate::{
    config::{Deployment, webhooks::Webhook},
    domain::{clock::Timestamp, text},
    store,
    store::{Alert, Store},
    telemetry::ErrorThrottle,
};

/// How often the store is checked for a new alert. This is soon enough for a person, and each check
/// is one index look-up.
const POLL: Duration = Duration::from_millis(500);
/// The pause before the first retry. Slack accepts one message a second.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// The longest pause between retries, and so the latest that a receiver gets its alerts once it is
/// back.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// The timeout of a request. A receiver that says nothing for this long is taken to be down.
const DEADLINE: Duration = Duration::from_secs(15);

/// A failed attempt to post an alert. It quotes neither the HTTP client nor the receiver, since
/// either may repeat a part of the secret URL.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("it answered {0}")]
    Status(StatusCode),
    #[error("it timed out")]
    Timeout,
    #[error("no connection; check its host, port and certificate")]
    Connection,
    #[error("it gave no HTTP answer")]
    NoAnswer,
}

impl Failure {
    /// Whether the receiver seems not to know this kind of event. One that crashes on it answers
    /// 500, but so does one with a passing fault, so that counts only `after_many_tries`.
    fn refuses_the_event(&self, after_many_tries: bool) -> bool {
        match self {
            Self::Status(
                StatusCode::BAD_REQUEST
                | StatusCode::UNPROCESSABLE_ENTITY
                | StatusCode::NOT_IMPLEMENTED,
            ) => true,
            Self::Status(StatusCode::INTERNAL_SERVER_ERROR) => after_many_tries,
            _ => false,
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

    /// Posts each alert that the webhook subscribes to, retrying until it is accepted. Ends only if
    /// the store fails.
    ///
    /// A webhook that names no `events` also gets the kinds that were added after its receiver was
    /// written. If it refuses one, that alert is dropped, or no later veto would ever reach it.
    pub async fn run(self, store: Store) -> Result<(), store::Error> {
        let key = self.hook.key();
        let is_enforcing = !store.is_observation()?;
        let mut errors = ErrorThrottle::new("calling a webhook", &self.hook.label);
        loop {
            let Some(alert) = store.next_alert(key)? else {
                errors.report(None::<&str>);
                tokio::time::sleep(POLL).await;
                continue;
            };
            if self.hook.events.contains(&alert.kind) {
                let mut pause = FIRST_PAUSE;
                let may_be_unknown = !self.hook.names_its_events && !alert.kind.is_original();
                while let Err(cause) = self.post(&alert, is_enforcing).await {
                    if may_be_unknown && cause.refuses_the_event(pause == LONGEST_PAUSE) {
                        tracing::warn!(
                            webhook = %self.hook.label, event = %serde_json::json!(alert.kind),
                            "an alert is dropped, since {cause}; name the `events` that this webhook takes"
                        );
                        break;
                    }
                    errors.report(Some(cause));
                    tokio::time::sleep(pause).await;
                    pause = pause.saturating_mul(2).min(LONGEST_PAUSE);
                }
            }
            store.mark_alert_handled(key, &alert)?;
            tokio::task::yield_now().await;
        }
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
            Ok(reply) => Err(Failure::Status(reply.status())),
            Err(error) if error.is_timeout() => Err(Failure::Timeout),
            Err(error) if error.is_connect() => Err(Failure::Connection),
            Err(_) => Err(Failure::NoAnswer),
        }
    }
}
