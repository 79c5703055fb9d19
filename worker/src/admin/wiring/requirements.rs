//! Pure: the DVNs and confirmations that one side of a pathway asks for.

use alloy::{primitives::Address, sol_types::SolValue};

use crate::chain::bindings::{Endpoint, UlnConfig};

const ULN_CONFIG_TYPE: u32 = 2;

/// A ULN config with LayerZero's defaults filled in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UlnRequirements {
    pub confirmations: u64,
    pub required: Vec<Address>,
    pub optional: Vec<Address>,
    pub threshold: u8,
}

impl UlnRequirements {
    /// In an OApp's config zero means "the default", and the largest value means "none".
    pub fn call(&self, oapp: Address, lib: Address, eid: u32) -> Endpoint::setConfigCall {
        let count = |dvns: &[Address]| {
            dvns.len()
                .try_into()
                .ok()
                .filter(|count| *count > 0)
                .unwrap_or(u8::MAX)
        };
        let config = UlnConfig {
            confirmations: if self.confirmations == 0 {
                u64::MAX
            } else {
                self.confirmations
            },
            requiredDVNCount: count(&self.required),
            optionalDVNCount: count(&self.optional),
            optionalDVNThreshold: self.threshold,
            requiredDVNs: self.required.clone(),
            optionalDVNs: self.optional.clone(),
        };
        let param = Endpoint::ConfigParam {
            eid,
            configType: ULN_CONFIG_TYPE,
            config: config.abi_encode().into(),
        };
        Endpoint::setConfigCall {
            oapp,
            lib,
            params: vec![param],
        }
    }

    pub(crate) fn keeping(&self, is_kept: impl Fn(&Address) -> bool) -> Self {
        let mut demands = self.clone();
        demands.required.retain(&is_kept);
        demands.optional.retain(&is_kept);
        demands.threshold = demands
            .threshold
            .min(demands.optional.len().try_into().unwrap_or(u8::MAX));
        demands
    }

    pub(super) fn is_met_by(&self, attesters: &[Address]) -> bool {
        self.required.iter().all(|dvn| attesters.contains(dvn))
            && self
                .optional
                .iter()
                .filter(|dvn| attesters.contains(dvn))
                .count()
                >= self.threshold.into()
    }

    pub fn count(&self) -> usize {
        self.required.len().saturating_add(self.threshold.into())
    }
}

impl From<UlnConfig> for UlnRequirements {
    fn from(config: UlnConfig) -> Self {
        let optional = config.optionalDVNs;
        let threshold = config.optionalDVNThreshold;
        Self {
            confirmations: config.confirmations,
            required: config.requiredDVNs,
            optional,
            threshold,
        }
    }
}

impl std::fmt::Display for UlnRequirements {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} confirmations, required {:?}",
            self.confirmations, self.required
        )?;
        if self.threshold > 0 {
            write!(f, ", {} of {:?}", self.threshold, self.optional)
        } else {
            Ok(())
        }
    }
}
