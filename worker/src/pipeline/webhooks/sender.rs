//! Sends the store's alerts to one webhook, in order and at least once. No packet waits for a
//! webhook.

use std::{sync::Arc, time::Duration};

use reqwest::{Client, header::CONTENT_TYPE, redirect};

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
                while let Err(cause) = self.post(&alert, is_enforcing).await {
                    errors.report(Some(cause));
                    tokio::time::sleep(pause).await;
                    pause = pause.saturating_mul(2).min(LONGEST_PAUSE);
                }
            }
            store.mark_alert_handled(key, &alert)?;
            tokio::task::yield_now().await;
        }
    }

    /// Makes one attempt to post an alert. The error quotes neither the HTTP client nor the
    /// receiver, since either may repeat a part of the secret URL.
    async fn post(&self, alert: &Alert, is_enforcing: bool) -> Result<(), String> {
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
            Ok(reply) => Err(format!("it answered {}", reply.status())),
            Err(error) if error.is_timeout() => Err("it timed out".to_owned()),
            Err(error) if error.is_connect() => {
                Err("no connection; check its host, port and certificate".to_owned())
            }
            Err(_) => Err("it gave no HTTP answer".to_owned()),
        }
    }
}
