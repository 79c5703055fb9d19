//! What is logged and counted about RPC providers. A provider is named by its label, since its URL may hold a key.

use std::fmt::Display;

use tracing::{info, warn};

use super::metrics;

pub fn provider_down(provider: &str, cause: &impl Display) {
    warn!(%provider, %cause, "provider is down");
}

pub fn provider_back(provider: &str) {
    info!(%provider, "provider is back");
}

/// A request got no usable answer.
pub fn request_failed(provider: &str) {
    metrics::PROVIDER_ERRORS.add([provider], 1);
}

/// A provider has answered differently from the others, `count` times in all. One that always does so gets a line in
/// the log each time that its count doubles.
pub fn disagreement(provider: &str, about: &str, count: u64) {
    metrics::DISAGREEMENTS.add([provider], 1);
    if count.is_power_of_two() {
        warn!(%provider, %about, count, "provider disagrees with others");
    }
}
