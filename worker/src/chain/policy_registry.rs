//! Reading the policy sets that a `PolicyRegistry` contract holds.

use std::collections::BTreeMap;

use alloy::primitives::{Address, B256, Bytes};

use super::{Error, Reader, bindings::PolicyRegistry};
use crate::domain::policy::{Policy, abi};

/// The most OApps whose policy sets are read in one call. The largest set takes 1.1 million gas to
/// read, and some providers allow a call only 25 million.
const OAPPS_AT_ONCE: usize = 16;

/// The policy sets of one registry at one block, still ABI-encoded.
#[derive(Default)]
pub struct EncodedPolicySets {
    /// The registry's digest when the sets were read.
    pub digest: B256,
    /// The policy set that applies to every OApp.
    pub global: Bytes,
    /// Each OApp's own policy set.
    pub oapps: BTreeMap<Address, Bytes>,
}

impl EncodedPolicySets {
    /// Decodes the global set, followed by each OApp's set. Only an unusable global set is an
    /// error, in which `chain` is named.
    pub fn policies(&self, chain: &str) -> Result<Vec<Policy>, String> {
        let mut policies = abi::global_policies(&self.global).map_err(|cause| {
            format!("the global set in the policy registry on {chain} cannot be used: {cause}")
        })?;
        policies.extend(
            self.oapps
                .iter()
                .flat_map(|(oapp, set)| abi::oapp_policies(*oapp, set)),
        );
        Ok(policies)
    }

    /// Reads the global set and the sets of these OApps at a block. Fails if the registry's digest
    /// differs between calls.
    pub async fn read(
        reader: &Reader,
        registry: Address,
        oapps: &[Address],
        block: u64,
    ) -> Result<Self, Error> {
        let read = |oapps: &[Address]| {
            let call = PolicyRegistry::policiesCall {
                oapps: oapps.to_vec(),
            };
            async move { reader.call(registry, &call, block).await }
        };
        let mut chunks = oapps.chunks(OAPPS_AT_ONCE);
        let first = read(chunks.next().unwrap_or_default()).await?;
        let mut sets = first.oappSets;
        for chunk in chunks {
            let more = read(chunk).await?;
            if more.atDigest != first.atDigest {
                return Err(
                    reader.mismatch("the policy registry changed while it was read".to_owned())
                );
            }
            sets.extend(more.oappSets);
        }
        if sets.len() != oapps.len() {
            return Err(reader.mismatch(format!(
                "{registry:#x} is no policy registry; check `policy_registry`"
            )));
        }
        Ok(Self {
            digest: first.atDigest,
            global: first.globalSet,
            oapps: oapps.iter().copied().zip(sets).collect(),
        })
    }
}
