//! What is logged and counted about RPC providers. A provider is named by its label, since its URL
//! may hold a key.

use std::fmt::Display;

use tracing::{info, warn};

use super::metrics;

pub fn provider_down(provider: &str, cause: &impl Display) {
    warn!(%provider, %cause, "provider is down");
}

pub fn provider_back(provider: &str) {
    info!(%provider, "provider is back");
}

/// Counts a request that got no usable answer.
pub fn request_failed(provider: &str) {
    metrics::PROVIDER_ERRORS.add([provider], 1);
}

/// Counts an answer that differed from the other providers'. `count` is the provider's total so
/// far. A warning is logged only each time that the count doubles, so that a provider which always
/// disagrees does not flood the log.
pub fn disagreement(provider: &str, about: &str, count: u64) {
    metrics::DISAGREEMENTS.add([provider], 1);
    if count.is_power_of_two() {
        warn!(%provider, %about, count, "provider disagrees with others");
    }
}
