//! The send side or the receive side of a pathway: its library and its DVNs, as they are and as they should be.

use alloy::{
    primitives::{Address, Bytes, U256},
    sol_types::SolValue,
};

use super::{Error, Step, site::App};
use crate::{
    chain::bindings::{ComplianceDVN, Endpoint, Uln, UlnConfig},
    config::deployment::Chain,
};

const ULN_CONFIG_TYPE: u32 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Send,
    Receive,
}

/// A ULN config with LayerZero's defaults filled in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Demands {
    pub confirmations: u64,
    pub required: Vec<Address>,
    pub optional: Vec<Address>,
    pub threshold: u8,
}

pub struct Side<'a> {
    app: &'a App<'a>,
    remote: &'a Chain,
    direction: Direction,
    library: Address,
    is_default: bool,
    /// Without the placeholder that LayerZero's defaults have until an OApp chooses.
    pub now: Demands,
    /// Whether the OApp has chosen those itself, so that no change of the defaults can move them.
    is_pinned: bool,
}

impl<'a> Side<'a> {
    /// `None` if its library is blocked, or is no ULN.
    pub async fn read(app: &'a App<'a>, remote: &'a Chain, direction: Direction) -> Result<Option<Self>, Error> {
        let (site, oapp, eid) = (app.site, app.address, remote.eid.0);
        let endpoint = site.chain.endpoint;
        let (library, is_default) = match direction {
            Direction::Send => (
                site.read(endpoint, &Endpoint::getSendLibraryCall { sender: oapp, dstEid: eid }).await?,
                site.read(endpoint, &Endpoint::isDefaultSendLibraryCall { sender: oapp, dstEid: eid }).await?,
            ),
            Direction::Receive => {
                site.read(endpoint, &Endpoint::getReceiveLibraryCall { receiver: oapp, srcEid: eid }).await?.into()
            }
        };
        let Some(own) = site.probe(library, &Uln::getAppUlnConfigCall { oapp, eid }).await? else { return Ok(None) };
        let config = site.read(library, &Uln::getUlnConfigCall { oapp, eid }).await?;
        let mut required = Vec::new();
        for dvn in config.requiredDVNs {
            let quote = ComplianceDVN::getFeeCall::from((eid, config.confirmations, oapp, Bytes::new()));
            if own.requiredDVNCount != 0 || site.probe(dvn, &quote).await?.is_some() {
                required.push(dvn);
            }
        }
        let (optional, threshold) = (config.optionalDVNs, config.optionalDVNThreshold);
        let now = Demands { confirmations: config.confirmations, required, optional, threshold };
        Ok(Some(Self { app, remote, direction, library, is_default, now, is_pinned: own.requiredDVNCount != 0 }))
    }

    pub fn has_ours(&self) -> bool {
        self.now.required.iter().chain(&self.now.optional).any(|dvn| *dvn == self.app.site.dvn.address)
    }

    pub fn changes_library(&self) -> bool {
        self.library != self.target()
    }

    /// What it has, less any of our own DVNs. Another chain's is a common mistake, and never attests here.
    pub fn without_ours(&self, ours: &[Address]) -> Demands {
        let mut demands = self.now.clone();
        let is_foreign = |dvn: &Address| !ours.contains(dvn) || self.app.contracts.other_dvns.contains(dvn);
        demands.required.retain(is_foreign);
        demands.optional.retain(is_foreign);
        demands.threshold = demands.threshold.min(demands.optional.len().try_into().unwrap_or(u8::MAX));
        demands
    }

    pub fn with_ours(&self, ours: &[Address], confirmations: u64) -> Demands {
        let mut demands = Demands { confirmations, ..self.without_ours(ours) };
        demands.required.extend(self.app.contracts.other_dvns.iter().chain([&self.app.site.dvn.address]));
        demands.required.sort();
        demands.required.dedup();
        demands
    }

    /// The config comes before the library, so that no packet meets the new library unconfigured.
    pub fn steps(&self, wanted: &Demands) -> Vec<Step> {
        let (oapp, eid, lib) = (self.app.address, self.remote.eid.0, self.target());
        let side = if self.direction == Direction::Send { "sending to" } else { "receiving from" };
        let (side, mut steps) = (format!("{side} {}", self.remote.name), Vec::new());
        if *wanted != self.now || !self.is_pinned || self.changes_library() {
            steps.push(
                self.app.endpoint_step(&wanted.call(oapp, lib, eid), format!("{side}: {} -> {wanted}", self.now)),
            );
        }
        if self.is_default || self.changes_library() {
            let what = format!("{side}: use the library {lib:#x}");
            steps.push(match self.direction {
                Direction::Send => self.app.endpoint_step(&Endpoint::setSendLibraryCall { oapp, eid, lib }, what),
                Direction::Receive => self
                    .app
                    .endpoint_step(&Endpoint::setReceiveLibraryCall { oapp, eid, lib, gracePeriod: U256::ZERO }, what),
            });
        }
        steps
    }

    fn target(&self) -> Address {
        let chain = &self.app.site.chain;
        if self.direction == Direction::Send { chain.send_uln } else { chain.receive_uln }
    }
}

impl Demands {
    /// In an OApp's config zero means "the default", and the largest value means "none".
    pub fn call(&self, oapp: Address, lib: Address, eid: u32) -> Endpoint::setConfigCall {
        let count = |dvns: &[Address]| dvns.len().try_into().ok().filter(|count| *count > 0).unwrap_or(u8::MAX);
        let config = UlnConfig {
            confirmations: if self.confirmations == 0 { u64::MAX } else { self.confirmations },
            requiredDVNCount: count(&self.required),
            optionalDVNCount: count(&self.optional),
            optionalDVNThreshold: self.threshold,
            requiredDVNs: self.required.clone(),
            optionalDVNs: self.optional.clone(),
        };
        let param = Endpoint::ConfigParam { eid, configType: ULN_CONFIG_TYPE, config: config.abi_encode().into() };
        Endpoint::setConfigCall { oapp, lib, params: vec![param] }
    }

    pub fn count(&self) -> usize {
        self.required.len().saturating_add(self.threshold.into())
    }
}

impl std::fmt::Display for Demands {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} confirmations, required {:?}", self.confirmations, self.required)?;
        if self.threshold > 0 { write!(f, ", {} of {:?}", self.threshold, self.optional) } else { Ok(()) }
    }
}
