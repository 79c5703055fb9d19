//! `serve`: serves only the HTTP API's screening routes, which need no key and no chain.

use std::convert::Infallible;

use super::{Exit, Global, interrupted, lists::Selection, run::inner_error};
use crate::api::{ApiState, Listen, Listener};

#[derive(clap::Args)]
pub struct Args {
    /// The address to listen on; a bare port is on loopback
    #[arg(long, value_name = "ADDR", default_value = "8080")]
    listen: Listen,
    #[command(flatten)]
    lists: Selection,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    let interrupted = interrupted()?;
    let config = global.config_or_defaults()?;
    if config.names_deployment() {
        // The server runs without a deployment file, but not without one that the operator named.
        config.deployment()?;
    }
    let listener = Listener::bind(args.listen, &config)?;
    let lists = args.lists.open(&config)?.with_exemptions(&config).await?;
    let shared = ApiState::without_worker(&config, lists.subscribe()).map_err(inner_error)?;
    tokio::select! {
        () = interrupted => Ok(Exit::Done),
        Ok(never) = lists.keep_fresh(|_| Ok::<_, Infallible>(())) => match never {},
        failure = listener.serve(shared) => Err(anyhow::Error::new(failure).context("the HTTP server stopped")),
    }
}
