//! Logs and metrics. Everything here takes plain values, and knows nothing of the layers that
//! report through it.
//!
//! - `logging` sets up the log.
//! - [`metrics`] defines the Prometheus metrics.
//! - `error_throttle` keeps a task's repeated failures from flooding the log.
//! - `progress` reports on a command's long work.
//! - `policy_log` and `providers` report on policy reloads and on RPC providers.

mod error_throttle;
mod logging;
pub mod metrics;
mod policy_log;
mod progress;
mod providers;

pub use self::{
    error_throttle::ErrorThrottle,
    logging::{log_version, start_logging},
    policy_log::{ineffective_setting, policies_loaded, policies_refused, restart_needed},
    progress::{PROGRESS_BARS, ProgressLog},
    providers::{disagreement, provider_back, provider_down, request_failed},
};
