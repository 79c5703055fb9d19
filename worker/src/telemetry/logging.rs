//! Setting up the log on standard error.

use std::io::IsTerminal;

use tracing_subscriber::EnvFilter;

/// Starts logging to standard error, as text or as JSON. `RUST_LOG` sets the level of this crate's
/// lines. Libraries stay silent at any level, because they log URLs, which may hold keys.
pub fn start_logging(json: bool) {
    use tracing_subscriber::{filter::filter_fn, fmt, prelude::*};

    let levels = EnvFilter::builder()
        .with_default_directive(tracing::Level::INFO.into())
        .from_env_lossy();
    let ours = filter_fn(|metadata| metadata.target().starts_with(env!("CARGO_CRATE_NAME")));
    let colour = std::io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let lines = fmt::layer().with_writer(std::io::stderr).with_target(false);
    let lines = if json {
        lines.json().flatten_event(true).boxed()
    } else {
        lines.with_ansi(colour).boxed()
    };
    tracing_subscriber::registry()
        .with(levels)
        .with(ours)
        .with(lines)
        .init();
}

/// Logs the program's version. A command that keeps running does this before anything else.
pub fn log_version() {
    tracing::info!(version = %env!("CARGO_PKG_VERSION"), "compliance-dvn is starting");
}
