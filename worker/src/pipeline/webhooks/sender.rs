//! Sends the store's alerts to one webhook, in order and at least once. No packet waits for it.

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

/// Soon enough for a person, and one look at an index.
const POLL: Duration = Duration::from_millis(500);
/// Slack takes one message a second.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
/// The most by which a receiver that is back gets its alerts late.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// A receiver that says nothing for this long is down.
const DEADLINE: Duration = Duration::from_secs(15);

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

    /// Ends only if the store fails.
    pub async fn run(self, store: Store) -> Result<(), store::Error> {
        let key = self.hook.key();
        let mut trouble = ErrorThrottle::new("calling a webhook", &self.hook.label);
        loop {
            let Some(alert) = store.next_alert(key)? else {
                trouble.report(None::<&str>);
                tokio::time::sleep(POLL).await;
                continue;
            };
            if self.hook.events.contains(&alert.kind) {
                let mut pause = FIRST_PAUSE;
                while let Err(cause) = self.post(&alert).await {
                    trouble.report(Some(cause));
                    tokio::time::sleep(pause).await;
                    pause = pause.saturating_mul(2).min(LONGEST_PAUSE);
                }
            }
            store.pass_alert(key, &alert)?;
            tokio::task::yield_now().await;
        }
    }

    /// The error quotes neither the client nor the receiver, since either may repeat a part of the URL.
    async fn post(&self, alert: &Alert) -> Result<(), String> {
        let Webhook {
            url,
            secret,
            format,
            ..
        } = &self.hook;
        let body = payload::body(*format, alert, &self.deployment);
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
