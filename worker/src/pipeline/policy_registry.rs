//! Following a chain's `PolicyRegistry`.

use std::sync::Arc;

use alloy::primitives::{Address, B256};

use super::{Error, WorkerChain};
use crate::{
    chain,
    chain::{bindings::PolicyRegistry, policy_registry::EncodedPolicySets},
    domain::clock::Timestamp,
    screening::Policies,
    telemetry::ErrorThrottle,
};

/// Policies change seldom, so this adds only a fifth to what an idle worker asks for heads.
const READ_EVERY_POLLS: u32 = 5;
/// Two minutes at the default pace. A provider's hiccup stops nothing, and an outage hides no change for long.
const DOUBT_AFTER_POLLS: u32 = 120;

pub async fn follow(
    chain: Arc<WorkerChain>,
    registry: Address,
    policies: Policies,
) -> Result<(), Error> {
    let name = chain.reader.name();
    let patience = chain.polls(DOUBT_AFTER_POLLS);
    let oapps = chain.deployment.addresses_on(&chain.reader.network.chain);
    let mut trouble = ErrorThrottle::new("reading the policy registry", name);
    let mut digest = None;
    let mut told = None;
    let mut read_at = Timestamp::now();
    loop {
        let outcome = changes(&chain, registry, &oapps, digest).await;
        trouble.report(outcome.as_ref().err());
        let news = match outcome {
            Ok(sets) => {
                read_at = Timestamp::now();
                sets.map(|sets| (Some(sets.digest), sets.rules(name)))
            }
            Err(_) => (read_at.elapsed() > patience).then(|| {
                let patience = humantime::format_duration(patience);
                (
                    None,
                    Err(format!(
                        "the policy registry on {name} has not been read for over {patience}"
                    )),
                )
            }),
        };
        if let Some((at, rules)) = news {
            digest = at;
            // A stranger's OApp changes the digest too, and is no reason to screen anything again.
            if told.as_ref() != Some(&rules) {
                told = Some(rules.clone());
                policies.set_on_chain(chain.eid(), rules)?;
            }
        }
        tokio::time::sleep(chain.polls(READ_EVERY_POLLS)).await;
    }
}

/// The sets at the head, unless they are those that are known.
async fn changes(
    chain: &WorkerChain,
    registry: Address,
    oapps: &[Address],
    known: Option<B256>,
) -> Result<Option<EncodedPolicySets>, chain::Error> {
    let head = chain.reader.head().await?.block.number;
    if known
        == Some(
            chain
                .reader
                .call(registry, &PolicyRegistry::digestCall {}, head)
                .await?,
        )
    {
        return Ok(None);
    }
    EncodedPolicySets::read(&chain.reader, registry, oapps, head)
        .await
        .map(Some)
}
