//! Warns the operator of settings that can have no effect.

use std::sync::Arc;

use super::{Error, WorkerChain};
use crate::{screening, screening::Engine};

/// Logs the settings that can have no effect on a chain's packets, at the start and whenever its
/// policies change.
pub(super) async fn run(engine: Engine, chain: Arc<WorkerChain>) -> Result<(), Error> {
    let mut policies = engine.policies.subscribe(chain.eid());
    let mut logged = Vec::new();
    loop {
        policies.mark_unchanged();
        logged = log_new(&engine, &chain, &logged);
        policies
            .changed()
            .await
            .map_err(|closed| Error::Stopped(closed.to_string()))?;
    }
}

/// Logs each warning about a chain's present settings that is not among `logged`. Returns them all.
pub(super) fn log_new(engine: &Engine, chain: &WorkerChain, logged: &[String]) -> Vec<String> {
    let warnings = screening::setting_warnings(
        chain.eid(),
        &engine.policies.current(chain.eid()).policies,
        &engine.deployment,
        &engine.parties,
        chain.reader.network.call_trace,
    );
    for warning in warnings.iter().filter(|warning| !logged.contains(*warning)) {
        crate::telemetry::ineffective_setting(chain.reader.name(), warning);
    }
    warnings
}
