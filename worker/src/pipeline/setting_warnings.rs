//! Warns the operator of settings that can have no effect.

use std::sync::Arc;

use super::{Error, WorkerChain};
use crate::{screening, screening::Engine};

/// Logs the settings that can have no effect on a chain's packets, at the start and whenever its
/// policies change.
pub(super) async fn run(engine: Engine, chain: Arc<WorkerChain>) -> Result<(), Error> {
    let mut policies = engine.policies.subscribe(chain.eid());
    let is_traced = chain.reader.network.call_trace;
    let mut logged = Vec::new();
    loop {
        let set = policies.borrow_and_update().clone();
        let warnings = screening::setting_warnings(
            chain.eid(),
            &set.policies,
            &engine.deployment,
            &engine.parties,
            is_traced,
        );
        for warning in warnings.iter().filter(|warning| !logged.contains(*warning)) {
            crate::telemetry::ineffective_setting(chain.reader.name(), warning);
        }
        logged = warnings;
        policies
            .changed()
            .await
            .map_err(|closed| Error::Stopped(closed.to_string()))?;
    }
}
