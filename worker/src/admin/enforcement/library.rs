//! What a message library asks of one OApp's packets to or from one chain.

use alloy::primitives::Address;

use super::ChainAt;
use crate::{
    chain::{
        Error,
        bindings::{Uln, UlnConfig},
    },
    domain::packet::Eid,
};

alloy::sol! {
    /// The endpoint's library that refuses every call, which an OApp selects to stop a pathway.
    function blockedLibrary() external view returns (address);
}

/// A send library or a receive library, as it is configured for one end of a pathway.
#[derive(Clone)]
pub struct Library {
    pub address: Address,
    /// The config in force. It is `None` for the blocked library, for a ULN that has no config for
    /// the pathway, and for a library that is no ULN.
    pub config: Option<UlnConfig>,
    /// Whether the library is neither a ULN nor the blocked one, and so carries packets by rules
    /// that know nothing of our DVN.
    pub is_foreign: bool,
}

/// Lists a config's DVNs: the required ones, then the optional ones.
pub fn all_dvns(config: &UlnConfig) -> impl Iterator<Item = Address> {
    config
        .requiredDVNs
        .iter()
        .chain(&config.optionalDVNs)
        .copied()
}

impl Library {
    pub(super) async fn read(
        chain: ChainAt<'_>,
        address: Address,
        oapp: Address,
        remote: Eid,
    ) -> Result<Self, Error> {
        let eid = remote.0;
        let config = chain
            .probe(address, Uln::getUlnConfigCall { oapp, eid })
            .await?;
        // A ULN answers for the OApp's own config even when it has none in force.
        let own_config = Uln::getAppUlnConfigCall { oapp, eid };
        let is_foreign = config.is_none()
            && chain.probe(address, own_config).await?.is_none()
            && chain.read_endpoint(blockedLibraryCall {}).await? != address;
        Ok(Self {
            address,
            config,
            is_foreign,
        })
    }

    /// Whether this receive library can commit a packet that `dvn` has not attested.
    pub fn commits_without(&self, dvn: Address) -> bool {
        self.config.as_ref().map_or(self.is_foreign, |config| {
            !config.requiredDVNs.contains(&dvn)
        })
    }

    /// Whether this send library sends packets without giving `dvn` a job.
    pub fn sends_without(&self, dvn: Address) -> bool {
        self.config.as_ref().map_or(self.is_foreign, |config| {
            all_dvns(config).all(|named| named != dvn)
        })
    }
}
