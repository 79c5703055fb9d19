//! The body of a webhook request, and its signature. Nothing here does I/O.

use alloy::hex;
use aws_lc_rs::hmac;
use serde_json::json;

use crate::{
    config::{Deployment, webhooks::WebhookFormat},
    domain::{alert::AlertKind, text::Printable},
    store::Alert,
};

/// The most characters of reasons in a Slack message. Even if each is escaped, the message stays
/// under the 40,000 at which Slack cuts it.
const LONGEST_SLACK_REASONS: usize = 3000;
/// What each of an observer's Slack messages starts with.
const NOT_ENFORCING: &str = "[Observing, not enforcing] ";

/// Renders an alert as the JSON body that a webhook of this format expects.
pub fn body(
    format: WebhookFormat,
    alert: &Alert,
    deployment: &Deployment,
    is_enforcing: bool,
) -> String {
    let name = |eid| {
        deployment
            .chain(eid)
            .map_or_else(|| eid.to_string(), |chain| chain.name.clone())
    };
    let Alert {
        id,
        at,
        kind,
        lapse,
        route,
        packet,
        reasons,
        release,
        ..
    } = alert;
    // With no route, both names are empty and not null, since receivers expect strings.
    let (src, dst) = route
        .map(|route| (name(route.src), name(route.dst)))
        .unwrap_or_default();
    match format {
        WebhookFormat::Json => {
            json!({"id": id, "event": kind, "lapse": lapse, "at": at, "src": src, "dst": dst, "packet": packet, "release": release, "reasons": reasons, "enforcing": is_enforcing})
        }
        WebhookFormat::Slack => {
            let headline = match kind {
                AlertKind::Veto if !is_enforcing => "Packet would be vetoed",
                AlertKind::Hold if !is_enforcing => "Packet would be held",
                AlertKind::Veto => "Packet vetoed",
                AlertKind::Hold => "Packet held",
                AlertKind::Blocked => "Pathway blocked",
                AlertKind::Halt => "Attestations halted",
                AlertKind::List => "A list needs attention",
                AlertKind::Lapse => "Screening is not enforced",
                AlertKind::Release => "Packet released",
                AlertKind::LateListing => "A party to a past delivery has been listed",
            };
            let place = route.map(|_| format!(": {src} to {dst}")).unwrap_or_default();
            let guid = packet.as_ref().map(|packet| format!(", GUID {}", packet.guid)).unwrap_or_default();
            let reasons = release.as_ref().map_or_else(|| reasons.join("; "), ToString::to_string);
            let reasons: String =
                Printable(reasons).to_string().chars().take(LONGEST_SLACK_REASONS).collect();
            let prefix = if is_enforcing { "" } else { NOT_ENFORCING };
            let text = escape(&format!("{prefix}{headline}{place}{guid}\n{reasons}"));
            json!({"text": text, "mrkdwn": false, "parse": "none", "unfurl_links": false, "unfurl_media": false})
        }
    }
    .to_string()
}

/// Escapes text for Slack, which reads whatever is between angle brackets as a mention or a link.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

/// The value of the `x-dvn-signature` header: an HMAC-SHA256 of the timestamp, a dot and the body.
pub fn signature(secret: &str, timestamp: u64, body: &str) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
    format!(
        "sha256={}",
        hex::encode(hmac::sign(&key, format!("{timestamp}.{body}").as_bytes()))
    )
}
