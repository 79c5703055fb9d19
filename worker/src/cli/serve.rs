//! `serve`: serves only the HTTP API's screening routes, which need no key and no chain.

use std::convert::Infallible;

use super::{Exit, Global, interrupted, lists::Selection, run::inner_error};
use crate::{
    api::{ApiState, Listener},
    config::Listen,
    telemetry,
};

const DEFAULT_ADDRESS: Listen = Listen::on_loopback(8080);

#[derive(clap::Args)]
pub struct Args {
    /// The address to listen on; a bare port is on loopback [default: `listen` in the config, or
    /// 8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
    #[command(flatten)]
    lists: Selection,
}

pub async fn run(args: Args, global: &Global) -> anyhow::Result<Exit> {
    telemetry::log_version();
    let interrupted = interrupted()?;
    let config = global.config_or_defaults()?;
    if config.names_deployment() {
        // The server runs without a deployment file, but not without one that the operator named.
        config.deployment()?;
    }
    let address = args.listen.or(config.listen()).unwrap_or(DEFAULT_ADDRESS);
    let listener = Listener::bind(address, &config)?;
    let lists = args.lists.open(&config)?.with_exemptions(&config).await?;
    let shared = ApiState::without_worker(&config, lists.subscribe()).map_err(inner_error)?;
    tokio::select! {
        () = interrupted => Ok(Exit::Done),
        Ok(never) = lists.keep_fresh(|_| Ok::<_, Infallible>(())) => match never {},
        failure = listener.serve(shared) => Err(anyhow::Error::new(failure).context("the HTTP server stopped")),
    }
}
