//! Follows a chain's `PolicyRegistry` contract, and hands its policy sets to the screening engine.

use std::{sync::Arc, time::Duration};

use alloy::primitives::{Address, B256};

use super::{Error, WorkerChain};
use crate::{
    chain,
    chain::{bindings::PolicyRegistry, policy_registry::EncodedPolicySets},
    domain::clock::{Timestamp, format_duration},
    screening::Policies,
    telemetry::ErrorThrottle,
};

/// The time between reads of the registry, and so the latest that a new policy applies.
const READ_INTERVAL: Duration = Duration::from_secs(5);
/// How long the registry may be unreadable before nothing passes. A provider's brief failure stops
/// nothing, and an outage hides no change for long.
const DOUBT_AFTER: Duration = Duration::from_mins(2);

/// Keeps `policies` in step with `registry`. Ends only if the store fails.
pub async fn follow(
    chain: Arc<WorkerChain>,
    registry: Address,
    policies: Policies,
) -> Result<(), Error> {
    let name = chain.reader.name();
    let patience = chain.wait(DOUBT_AFTER);
    let oapps = chain.deployment.addresses_on(&chain.reader.network.chain);
    let mut errors = ErrorThrottle::new("reading the policy registry", name);
    let mut digest = None;
    let mut applied = None;
    let mut read_at = Timestamp::now();
    loop {
        let outcome = read_if_changed(&chain, registry, &oapps, digest).await;
        errors.report(outcome.as_ref().err());
        let update = match outcome {
            Ok(sets) => {
                read_at = Timestamp::now();
                sets.map(|sets| (Some(sets.digest), sets.policies(name)))
            }
            Err(_) => (read_at.elapsed() > patience).then(|| {
                let patience = format_duration(patience);
                (
                    None,
                    Err(format!(
                        "the policy registry on {name} has not been read for over {patience}"
                    )),
                )
            }),
        };
        if let Some((at, policy_sets)) = update {
            digest = at;
            // The digest also changes for OApps that we do not serve, which is no reason to screen
            // anything again.
            if applied.as_ref() != Some(&policy_sets) {
                applied = Some(policy_sets.clone());
                policies.set_on_chain(chain.eid(), policy_sets)?;
            }
        }
        tokio::time::sleep(chain.wait(READ_INTERVAL)).await;
    }
}

/// Reads a chain's registry once, if it has one. If that fails, the chain's policies are in doubt.
pub async fn read_once(chain: &WorkerChain, policies: &Policies) -> Result<(), Error> {
    let site = &chain.reader.network.chain;
    let Some(registry) = site.policy_registry else {
        return Ok(());
    };
    let oapps = chain.deployment.addresses_on(site);
    let name = &site.name;
    let policy_sets = match read_if_changed(chain, registry, &oapps, None).await {
        Ok(Some(sets)) => sets.policies(name),
        Ok(None) => return Ok(()),
        Err(cause) => Err(format!(
            "the policy registry on {name} cannot be read: {cause}"
        )),
    };
    Ok(policies.set_on_chain(chain.eid(), policy_sets)?)
}

/// Reads the policy sets of `oapps` at the head. Returns `None` if the registry's digest is still
/// the `known` one.
async fn read_if_changed(
    chain: &WorkerChain,
    registry: Address,
    oapps: &[Address],
    known: Option<B256>,
) -> Result<Option<EncodedPolicySets>, chain::Error> {
    let head = chain.reader.head().await?.block.number;
    let digest = chain
        .reader
        .call(registry, &PolicyRegistry::digestCall {}, head)
        .await?;
    if known == Some(digest) {
        return Ok(None);
    }
    EncodedPolicySets::read(&chain.reader, registry, oapps, head)
        .await
        .map(Some)
}
