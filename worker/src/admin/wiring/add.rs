//! Putting our DVN on an OApp and its pathways, with no packet in flight stranded.

use alloy::primitives::{Address, B256};

use super::{Error, Planner, UNBLOCKED, chain_state::OAppOnChain, traffic::InFlightPackets};
use crate::{
    chain::bindings::{ComplianceDVN, Oft, SanctionsRegistry, message_type},
    config::deployment::{DeployedPathway, OApp},
    domain::{packet, packet::options},
};

const MAINNET_EIDS: std::ops::Range<u32> = 30_000..40_000;

impl Planner<'_> {
    pub(super) async fn install(
        &mut self,
        app: &OAppOnChain<'_>,
        oapp: &OApp,
    ) -> Result<(), Error> {
        let site = app.site;
        if !site
            .read(
                site.dvn.address,
                &ComplianceDVN::isOAppCall { oapp: app.address },
            )
            .await?
        {
            let call = ComplianceDVN::setOAppCall {
                oapp: app.address,
                enabled: true,
            };
            self.push(site.dvn_step(&call, format!("take the jobs of {}", app.name)));
        }
        if !app.is_guarded {
            self.push(app.step(
                &Oft::setDelegateCall {
                    delegate: app.guard,
                },
                format!("make the guard {:#x} its delegate", app.guard),
            ));
        }
        if !oapp.inspector {
            return Ok(());
        }
        let lacking =
            || Error::Undeployed(format!("{} has no sanctions registry", site.chain.name));
        let registry = site.chain.sanctions_registry.ok_or_else(lacking)?;
        let owner = site.read(registry, &Oft::ownerCall {}).await?;
        for &operator in &self.deployment.operators {
            if !site
                .read(
                    registry,
                    &SanctionsRegistry::isUpdaterCall::from((operator,)),
                )
                .await?
            {
                let call = SanctionsRegistry::setUpdaterCall::from((operator, true));
                self.push(site.step(
                    owner,
                    registry,
                    &call,
                    format!("registry: let {operator:#x} update it"),
                ));
            }
        }
        let now = site.read(app.address, &Oft::msgInspectorCall {}).await?;
        if now != registry {
            self.push(app.step(
                &Oft::setMsgInspectorCall {
                    inspector: registry,
                },
                format!("inspector {now:#x} -> {registry:#x}"),
            ));
        }
        Ok(())
    }

    pub(super) async fn connect(
        &mut self,
        way: &DeployedPathway,
        traffic: &InFlightPackets<'_>,
        allow_sole_dvn: bool,
    ) -> Result<(), Error> {
        let &InFlightPackets { src, dst } = traffic;
        let name = traffic.name();
        // An issuer blocks a library in an incident, which is also when it runs `wire` to replace a key.
        let Some((send, receive)) = traffic.sides().await? else {
            self.plan.later.push(format!(
                "{name}: it and all peers stay as they are until {UNBLOCKED}"
            ));
            self.meets_block = true;
            return Ok(());
        };
        let receiving = receive.with_ours(&self.ours, way.confirmations);
        let then = receive.steps(&receiving);
        if receiving.count() == 1
            && !then.is_empty()
            && MAINNET_EIDS.contains(&dst.site.chain.eid.0)
            && !allow_sole_dvn
        {
            return Err(Error::Sole(name));
        }

        receive.vet(&receiving).await?;
        if receiving.confirmations < receive.now.confirmations && traffic.is_accepted().await? {
            let from = receive.now.confirmations;
            let to = receiving.confirmations;
            self.plan.warnings.push(format!(
                "{name}: the file lowers the confirmations from {from} to {to}"
            ));
        }

        // Whatever the receive side asks for anew, a packet in flight must already have been sent with.
        let is_added = |dvn: &Address| !receive.now.required.contains(dvn);
        let asks_others = receive.changes_library()
            || receiving
                .required
                .iter()
                .any(|dvn| is_added(dvn) && *dvn != dst.site.dvn.address);
        let asks_more = asks_others
            || receiving.required.iter().any(is_added)
            || receiving.confirmations > receive.now.confirmations;
        let is_open = self.peer(src, dst).await? != B256::ZERO;
        // Until the receive side has changed, a packet that is sent with fewer confirmations could not be committed.
        let floor = if asks_more && is_open {
            receive.now.confirmations
        } else {
            0
        };
        let sending = send.with_ours(&self.ours, way.confirmations.max(floor));
        send.vet(&sending).await?;
        let first = send.steps(&sending);
        if asks_more && receive.has_ours() {
            self.plan
                .abandoned
                .extend(traffic.abandoned(&receiving).await?);
        }
        let wait = match asks_more {
            true if is_open && !first.is_empty() => Some("its send side has changed".to_owned()),
            true => {
                let stranded = traffic
                    .first_stranded((!asks_others).then_some(receiving.confirmations))
                    .await?;
                stranded.map(|nonce| format!("nonce {nonce}, which is in flight, is through"))
            }
            false => None,
        };
        self.plan.steps.extend(first);
        match wait {
            Some(event) => {
                let veto = if receive.has_ours() {
                    ""
                } else {
                    "vetoes are not yet enforced. "
                };
                let change = format!("{} -> {receiving}", receive.now);
                self.plan.later.push(format!(
                    "{name}: {veto}The receive side changes once {event} ({change})"
                ));
            }
            None => self.plan.steps.extend(then),
        }
        let opens_way_back = self.peer(dst, src).await? != src.word();
        let is_back = |(_, back): (_, packet::Pathway)| {
            (back.src, back.sender, back.dst)
                == (dst.site.chain.eid, dst.word(), src.site.chain.eid)
        };
        if opens_way_back && !self.deployment.pathways().any(is_back) {
            return Err(Error::OneWay(name));
        }
        self.enforce(way, src, dst).await
    }

    /// Returns the peer that it has now.
    async fn peer(
        &mut self,
        app: &OAppOnChain<'_>,
        remote: &OAppOnChain<'_>,
    ) -> Result<B256, Error> {
        let eid = remote.site.chain.eid.0;
        let peer = remote.word();
        let now = app.site.read(app.address, &Oft::peersCall { eid }).await?;
        let what = format!(
            "peer on {}: {:#x} -> {:#x}",
            remote.site.chain.name,
            Address::from_word(now),
            remote.address
        );
        let step = app.step(&Oft::setPeerCall { eid, peer }, what);
        if now != peer && !self.peers.contains(&step) {
            self.peers.push(step);
        }
        Ok(now)
    }

    async fn enforce(
        &mut self,
        way: &DeployedPathway,
        src: &OAppOnChain<'_>,
        dst: &OAppOnChain<'_>,
    ) -> Result<(), Error> {
        let (Some(gas), eid, mut changed) = (way.receive_gas, dst.site.chain.eid.0, Vec::new())
        else {
            return Ok(());
        };
        for kind in message_type::ALL {
            let now = src
                .site
                .read(
                    src.address,
                    &Oft::enforcedOptionsCall { eid, msgType: kind },
                )
                .await?;
            if options::decode(&now).map(|paid| paid.gas) != Some(gas.into()) {
                changed.push(Oft::EnforcedOption {
                    eid,
                    msgType: kind,
                    options: options::with_receive_gas(&now, gas.into()),
                });
            }
        }
        if !changed.is_empty() {
            self.push(src.step(
                &Oft::setEnforcedOptionsCall { options: changed },
                format!("enforce {gas} gas on {}", way.to),
            ));
        }
        Ok(())
    }
}
