//! The DVNs and confirmations that one side of a pathway asks for. This file does no I/O.

use alloy::{primitives::Address, sol_types::SolValue};

use crate::chain::bindings::{Endpoint, UlnConfig};

/// The `configType` under which `setConfig` takes a `UlnConfig`.
const ULN_CONFIG_TYPE: u32 = 2;

/// A ULN config with LayerZero's defaults filled in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UlnRequirements {
    pub confirmations: u64,
    /// The DVNs that must all attest.
    pub required: Vec<Address>,
    /// The DVNs of which `threshold` must attest.
    pub optional: Vec<Address>,
    pub threshold: u8,
}

impl UlnRequirements {
    /// Builds the endpoint call that makes these requirements the OApp's own config in library
    /// `lib`, for the remote chain `eid`.
    ///
    /// In an OApp's config zero means "use the default", so "none" is written as the type's largest
    /// value.
    pub fn set_config_call(
        &self,
        oapp: Address,
        lib: Address,
        eid: u32,
    ) -> Endpoint::setConfigCall {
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

    /// Returns a copy with only the DVNs that `is_kept` accepts. The threshold is lowered if too
    /// few optional DVNs remain.
    pub(crate) fn filtered(&self, is_kept: impl Fn(&Address) -> bool) -> Self {
        let mut requirements = self.clone();
        requirements.required.retain(&is_kept);
        requirements.optional.retain(&is_kept);
        requirements.threshold = requirements
            .threshold
            .min(requirements.optional.len().try_into().unwrap_or(u8::MAX));
        requirements
    }

    /// Whether attestations by `attesters` are enough for a commit.
    pub(super) fn is_met_by(&self, attesters: &[Address]) -> bool {
        self.required.iter().all(|dvn| attesters.contains(dvn))
            && self
                .optional
                .iter()
                .filter(|dvn| attesters.contains(dvn))
                .count()
                >= self.threshold.into()
    }

    /// The smallest number of attestations with which a packet can be committed.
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
