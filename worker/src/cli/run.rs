//! `run`: runs the worker or an observer, with its API and console if it has an address.

use super::{Exit, Global, interrupted};
use crate::{
    api::{ApiState, Listener},
    config::Listen,
    pipeline,
    pipeline::Worker,
    telemetry,
};

#[derive(clap::Args)]
pub struct Args {
    /// Serve the console, the API and the metrics; a bare port is on loopback [default: `listen` in
    /// the config]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
    /// Without --listen or `listen`, serve only /metrics, /healthz and /readyz here, with no token
    #[arg(long, value_name = "ADDR")]
    default_metrics: Option<Listen>,
    /// Screen new packets but enforce nothing; needs no key and no deployed contract
    #[arg(long)]
    observe: bool,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    telemetry::log_version();
    let interrupted = interrupted()?;
    let config = global.config()?;
    let listener = match (args.listen.or(config.listen()), args.default_metrics) {
        (Some(address), _) => Some(Listener::bind(address, &config)?),
        (None, Some(address)) => Some(Listener::bind_metrics(address, &config)?),
        (None, None) => None,
    };
    let worker = match args.observe {
        true => Worker::observe(&config).await,
        false => Worker::start(&config).await,
    };
    let mut worker = worker.map_err(inner_error)?;
    let shared = listener
        .as_ref()
        .map(|_| ApiState::with_worker(worker.health(), &config))
        .transpose()
        .map_err(inner_error)?;
    let serving = async { Some(listener?.serve(shared?).await) };
    tokio::select! {
        () = interrupted => {
            tracing::info!("worker stopped");
            Ok(Exit::Done)
        }
        failure = worker.failure() => Err(inner_error(failure)),
        Some(failure) = serving => Err(anyhow::Error::new(failure).context("the HTTP server stopped")),
    }
}

/// Takes a config or store error out of its `pipeline::Error`, so that `Exit::report` sees its type
/// and gives it the right exit code.
pub(super) fn inner_error(failure: pipeline::Error) -> anyhow::Error {
    match failure {
        pipeline::Error::Config(error) => error.into(),
        pipeline::Error::Store(error) => error.into(),
        other => other.into(),
    }
}
