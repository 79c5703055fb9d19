//! Reads the library and the DVNs of a pathway's send side or receive side, and builds the steps
//! that change them.

use alloy::primitives::{Address, Bytes, U256};

use super::{Error, UlnRequirements, WiringStage, WiringStep, chain_state::OAppOnChain};
use crate::{
    chain::bindings::{ComplianceDVN, Endpoint, Uln},
    config::deployment::Chain,
};

/// Which side of a pathway a config belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Send,
    Receive,
}

/// The message library and ULN config that an OApp uses to send to, or receive from, one remote
/// chain.
pub struct LibraryConfig<'a> {
    app: &'a OAppOnChain<'a>,
    remote: &'a Chain,
    direction: Direction,
    library: Address,
    /// Whether the OApp follows LayerZero's default library, having chosen none itself.
    is_default: bool,
    /// The requirements in force, without the placeholder DVN that LayerZero's defaults hold until
    /// an OApp chooses its own.
    pub current: UlnRequirements,
    /// Whether the OApp has chosen its required DVNs itself, so that no change of the defaults can
    /// move them.
    is_pinned: bool,
}

impl<'a> LibraryConfig<'a> {
    /// Reads one side's config. Returns `None` if the side's library is blocked, or is not a ULN.
    pub async fn read(
        app: &'a OAppOnChain<'a>,
        remote: &'a Chain,
        direction: Direction,
    ) -> Result<Option<Self>, Error> {
        let state = app.state;
        let oapp = app.address;
        let eid = remote.eid.0;
        let endpoint = state.chain.endpoint;
        let (library, is_default) = match direction {
            Direction::Send => {
                let get_library = Endpoint::getSendLibraryCall {
                    sender: oapp,
                    dstEid: eid,
                };
                let is_default = Endpoint::isDefaultSendLibraryCall {
                    sender: oapp,
                    dstEid: eid,
                };
                let library = state.read(endpoint, &get_library).await?;
                (library, state.read(endpoint, &is_default).await?)
            }
            Direction::Receive => {
                let get_library = Endpoint::getReceiveLibraryCall {
                    receiver: oapp,
                    srcEid: eid,
                };
                state.read(endpoint, &get_library).await?.into()
            }
        };
        let Some(own) = state
            .probe(library, &Uln::getAppUlnConfigCall { oapp, eid })
            .await?
        else {
            return Ok(None);
        };
        let config = state
            .read(library, &Uln::getUlnConfigCall { oapp, eid })
            .await?;
        let mut required = Vec::new();
        for &dvn in &config.requiredDVNs {
            if own.requiredDVNCount != 0
                || quotes_fee(app, remote, dvn, config.confirmations).await?
            {
                required.push(dvn);
            }
        }
        let current = UlnRequirements {
            required,
            ..config.into()
        };
        Ok(Some(Self {
            app,
            remote,
            direction,
            library,
            is_default,
            current,
            is_pinned: own.requiredDVNCount != 0,
        }))
    }

    /// Whether the config names our DVN, as required or as optional.
    pub fn has_ours(&self) -> bool {
        self.current
            .required
            .iter()
            .chain(&self.current.optional)
            .any(|dvn| *dvn == self.app.state.dvn.address)
    }

    /// Whether the OApp has to move to the ULN that the deployment file names.
    pub fn changes_library(&self) -> bool {
        self.library != self.target()
    }

    /// Returns the current requirements without `our_dvns`, our DVN's addresses on all chains,
    /// except those that `other_dvns` names. Naming another chain's address is a common mistake,
    /// and that address never attests here.
    pub fn without_ours(&self, our_dvns: &[Address]) -> UlnRequirements {
        self.current
            .filtered(|dvn| !our_dvns.contains(dvn) || self.app.contracts.other_dvns.contains(dvn))
    }

    /// Returns the current requirements with our DVN and all of `other_dvns` required, and with the
    /// given `confirmations`.
    pub fn with_ours(&self, our_dvns: &[Address], confirmations: u64) -> UlnRequirements {
        let mut requirements = UlnRequirements {
            confirmations,
            ..self.without_ours(our_dvns)
        };
        requirements.required.extend(
            self.app
                .contracts
                .other_dvns
                .iter()
                .chain([&self.app.state.dvn.address]),
        );
        requirements.required.sort();
        requirements.required.dedup();
        requirements
    }

    /// Fails if `wanted` adds a required DVN that cannot quote a fee, such as a mistyped address.
    pub async fn check_new_dvns(&self, wanted: &UlnRequirements) -> Result<(), Error> {
        let Self {
            app,
            remote,
            current,
            ..
        } = self;
        for &dvn in wanted
            .required
            .iter()
            .filter(|dvn| **dvn != app.state.dvn.address && !current.required.contains(dvn))
        {
            if !quotes_fee(app, remote, dvn, wanted.confirmations).await? {
                return Err(Error::NoDvn {
                    dvn,
                    chain: app.state.chain.name.clone(),
                    remote: remote.name.clone(),
                });
            }
        }
        Ok(())
    }

    /// Builds the steps that change this side to `wanted`. The config is set before the library, so
    /// that no packet meets the new library unconfigured.
    pub fn steps(&self, wanted: &UlnRequirements) -> Vec<WiringStep> {
        let oapp = self.app.address;
        let eid = self.remote.eid.0;
        let lib = self.target();
        let (side, config_stage, library_stage) = match self.direction {
            Direction::Send => (
                "sending to",
                WiringStage::SendConfig,
                WiringStage::SendLibrary,
            ),
            Direction::Receive => (
                "receiving from",
                WiringStage::ReceiveConfig,
                WiringStage::ReceiveLibrary,
            ),
        };
        let side = format!("{side} {}", self.remote.name);
        let mut steps = Vec::new();
        if *wanted != self.current || !self.is_pinned || self.changes_library() {
            let step = self.app.endpoint_step(
                &wanted.set_config_call(oapp, lib, eid),
                format!("{side}: {} -> {wanted}", self.current),
            );
            steps.push(step.in_stage(config_stage));
        }
        if self.is_default || self.changes_library() {
            let what = format!("{side}: use the library {lib:#x}");
            let step = match self.direction {
                Direction::Send => self
                    .app
                    .endpoint_step(&Endpoint::setSendLibraryCall { oapp, eid, lib }, what),
                Direction::Receive => self.app.endpoint_step(
                    &Endpoint::setReceiveLibraryCall {
                        oapp,
                        eid,
                        lib,
                        gracePeriod: U256::ZERO,
                    },
                    what,
                ),
            };
            steps.push(step.in_stage(library_stage));
        }
        steps
    }

    /// The ULN that the deployment file names for this side.
    fn target(&self) -> Address {
        let chain = &self.app.state.chain;
        if self.direction == Direction::Send {
            chain.send_uln
        } else {
            chain.receive_uln
        }
    }
}

/// Whether `dvn` quotes a fee for the OApp's packets to `remote`, which tells a working DVN from a
/// placeholder or a wrong address.
async fn quotes_fee(
    app: &OAppOnChain<'_>,
    remote: &Chain,
    dvn: Address,
    confirmations: u64,
) -> Result<bool, Error> {
    let quote =
        ComplianceDVN::getFeeCall::from((remote.eid.0, confirmations, app.address, Bytes::new()));
    Ok(app.state.probe(dvn, &quote).await?.is_some())
}
