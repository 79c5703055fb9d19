//! Logs and metrics. Everything here takes plain values, and knows nothing of the layers that report through it.

mod error_throttle;
mod logging;
pub mod metrics;
mod policies;
mod providers;

pub use self::{
    error_throttle::ErrorThrottle,
    logging::start_logging,
    policies::{idle_setting, policies_loaded, policies_refused, restart_needed},
    providers::{disagreement, provider_back, provider_down, request_failed},
};
