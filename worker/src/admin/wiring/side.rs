//! The send side or the receive side of a pathway: its library and its DVNs, as they are and as they should be.

use alloy::primitives::{Address, Bytes, U256};

use super::{Error, UlnRequirements, WiringStep, chain_state::OAppOnChain};
use crate::{
    chain::bindings::{ComplianceDVN, Endpoint, Uln},
    config::deployment::Chain,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Send,
    Receive,
}

pub struct LibraryConfig<'a> {
    app: &'a OAppOnChain<'a>,
    remote: &'a Chain,
    direction: Direction,
    library: Address,
    is_default: bool,
    /// Without the placeholder that LayerZero's defaults have until an OApp chooses.
    pub now: UlnRequirements,
    /// Whether the OApp has chosen those itself, so that no change of the defaults can move them.
    is_pinned: bool,
}

impl<'a> LibraryConfig<'a> {
    /// `None` if its library is blocked, or is no ULN.
    pub async fn read(
        app: &'a OAppOnChain<'a>,
        remote: &'a Chain,
        direction: Direction,
    ) -> Result<Option<Self>, Error> {
        let site = app.site;
        let oapp = app.address;
        let eid = remote.eid.0;
        let endpoint = site.chain.endpoint;
        let (library, is_default) = match direction {
            Direction::Send => (
                site.read(
                    endpoint,
                    &Endpoint::getSendLibraryCall {
                        sender: oapp,
                        dstEid: eid,
                    },
                )
                .await?,
                site.read(
                    endpoint,
                    &Endpoint::isDefaultSendLibraryCall {
                        sender: oapp,
                        dstEid: eid,
                    },
                )
                .await?,
            ),
            Direction::Receive => site
                .read(
                    endpoint,
                    &Endpoint::getReceiveLibraryCall {
                        receiver: oapp,
                        srcEid: eid,
                    },
                )
                .await?
                .into(),
        };
        let Some(own) = site
            .probe(library, &Uln::getAppUlnConfigCall { oapp, eid })
            .await?
        else {
            return Ok(None);
        };
        let config = site
            .read(library, &Uln::getUlnConfigCall { oapp, eid })
            .await?;
        let mut required = Vec::new();
        for &dvn in &config.requiredDVNs {
            if own.requiredDVNCount != 0 || quotes(app, remote, dvn, config.confirmations).await? {
                required.push(dvn);
            }
        }
        let now = UlnRequirements {
            required,
            ..config.into()
        };
        Ok(Some(Self {
            app,
            remote,
            direction,
            library,
            is_default,
            now,
            is_pinned: own.requiredDVNCount != 0,
        }))
    }

    pub fn has_ours(&self) -> bool {
        self.now
            .required
            .iter()
            .chain(&self.now.optional)
            .any(|dvn| *dvn == self.app.site.dvn.address)
    }

    pub fn changes_library(&self) -> bool {
        self.library != self.target()
    }

    /// What it has, less any of our own DVNs. Another chain's is a common mistake, and never attests here.
    pub fn without_ours(&self, ours: &[Address]) -> UlnRequirements {
        self.now
            .keeping(|dvn| !ours.contains(dvn) || self.app.contracts.other_dvns.contains(dvn))
    }

    pub fn with_ours(&self, ours: &[Address], confirmations: u64) -> UlnRequirements {
        let mut demands = UlnRequirements {
            confirmations,
            ..self.without_ours(ours)
        };
        demands.required.extend(
            self.app
                .contracts
                .other_dvns
                .iter()
                .chain([&self.app.site.dvn.address]),
        );
        demands.required.sort();
        demands.required.dedup();
        demands
    }

    /// Fails if it would gain a DVN that cannot do the job, such as a mistyped address.
    pub async fn vet(&self, wanted: &UlnRequirements) -> Result<(), Error> {
        let Self {
            app, remote, now, ..
        } = self;
        for &dvn in wanted
            .required
            .iter()
            .filter(|dvn| **dvn != app.site.dvn.address && !now.required.contains(dvn))
        {
            if !quotes(app, remote, dvn, wanted.confirmations).await? {
                return Err(Error::NoDvn {
                    dvn,
                    chain: app.site.chain.name.clone(),
                    remote: remote.name.clone(),
                });
            }
        }
        Ok(())
    }

    /// The config comes before the library, so that no packet meets the new library unconfigured.
    pub fn steps(&self, wanted: &UlnRequirements) -> Vec<WiringStep> {
        let oapp = self.app.address;
        let eid = self.remote.eid.0;
        let lib = self.target();
        let side = if self.direction == Direction::Send {
            "sending to"
        } else {
            "receiving from"
        };
        let side = format!("{side} {}", self.remote.name);
        let mut steps = Vec::new();
        if *wanted != self.now || !self.is_pinned || self.changes_library() {
            steps.push(self.app.endpoint_step(
                &wanted.call(oapp, lib, eid),
                format!("{side}: {} -> {wanted}", self.now),
            ));
        }
        if self.is_default || self.changes_library() {
            let what = format!("{side}: use the library {lib:#x}");
            steps.push(match self.direction {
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
            });
        }
        steps
    }

    fn target(&self) -> Address {
        let chain = &self.app.site.chain;
        if self.direction == Direction::Send {
            chain.send_uln
        } else {
            chain.receive_uln
        }
    }
}

async fn quotes(
    app: &OAppOnChain<'_>,
    remote: &Chain,
    dvn: Address,
    confirmations: u64,
) -> Result<bool, Error> {
    let quote =
        ComplianceDVN::getFeeCall::from((remote.eid.0, confirmations, app.address, Bytes::new()));
    Ok(app.site.probe(dvn, &quote).await?.is_some())
}
