//! `run`: the worker, and its API and console.

use super::{Exit, Global, interrupted};
use crate::{
    api::{Listen, Listener, Shared},
    pipeline,
    pipeline::Worker,
};

#[derive(clap::Args)]
pub struct Args {
    /// Serve the console, the API and the metrics; a bare port is on loopback
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let interrupted = interrupted()?;
    let config = global.config()?;
    let listener = args
        .listen
        .map(|address| Listener::bind(address, &config))
        .transpose()?;
    let mut worker = Worker::start(&config).map_err(unwrapped)?;
    let shared = listener
        .as_ref()
        .map(|_| Shared::beside(worker.vitals(), &config))
        .transpose()
        .map_err(unwrapped)?;
    let serving = async { Some(listener?.serve(shared?).await) };
    tokio::select! {
        () = interrupted => {
            tracing::info!("worker stopped");
            Ok(Exit::Done)
        }
        failure = worker.failure() => Err(unwrapped(failure)),
        Some(failure) = serving => Err(anyhow::Error::new(failure).context("the HTTP server stopped")),
    }
}

/// So that each kind gets its exit code.
pub(super) fn unwrapped(failure: pipeline::Error) -> anyhow::Error {
    match failure {
        pipeline::Error::Config(error) => error.into(),
        pipeline::Error::Store(error) => error.into(),
        other => other.into(),
    }
}
