//! Plans the addition of our DVN to an OApp and its pathways, without stranding a packet in flight.

use alloy::primitives::{Address, B256};

use super::{
    Error, WiringStage,
    chain_state::{OAppOnChain, VetoContract},
    in_flight::InFlightPackets,
    planner::{Planner, UNBLOCKED},
    role_based,
};
use crate::{
    chain::bindings::{ComplianceDVN, Oft, SanctionsRegistry, message_types},
    config::{
        Stage,
        deployment::{DeployedPathway, ReceiveGas},
    },
    domain::{packet, packet::options},
};

impl Planner<'_> {
    /// Plans what an OApp needs on one chain, whatever its pathways: our DVN takes its jobs, the
    /// guard or nilifier is installed and, if the deployment file asks for it, the sanctions
    /// registry becomes its message inspector.
    pub(super) async fn install(&mut self, app: &OAppOnChain<'_>) -> Result<(), Error> {
        let state = app.state;
        if !state
            .read(
                state.dvn.address,
                &ComplianceDVN::isOAppCall { oapp: app.address },
            )
            .await?
        {
            let call = ComplianceDVN::setOAppCall {
                oapp: app.address,
                enabled: true,
            };
            self.push(state.dvn_step(&call, format!("take the jobs of {}", app.name)));
        }
        match app.veto_contract {
            VetoContract::Guard(guard) => self.install_guard(app, guard).await?,
            VetoContract::Nilifier(nilifier) => self.install_nilifier(app, nilifier).await?,
        }
        if !app.oapp.inspector {
            return Ok(());
        }
        let lacking =
            || Error::Undeployed(format!("{} has no sanctions registry", state.chain.name));
        let registry = state.chain.sanctions_registry.ok_or_else(lacking)?;
        let owner = state.read(registry, &Oft::ownerCall {}).await?;
        for &operator in &self.deployment.operators {
            if !state
                .read(
                    registry,
                    &SanctionsRegistry::isUpdaterCall::from((operator,)),
                )
                .await?
            {
                let call = SanctionsRegistry::setUpdaterCall::from((operator, true));
                self.push(state.step(
                    owner,
                    registry,
                    &call,
                    format!("registry: let {operator:#x} update it"),
                ));
            }
        }
        let current = state.read(app.address, &Oft::msgInspectorCall {}).await?;
        if current != registry {
            if app.oapp.role_based {
                role_based::check_inspector(app, registry).await?;
            }
            self.push(app.step(
                &Oft::setMsgInspectorCall {
                    inspector: registry,
                },
                format!("inspector {current:#x} -> {registry:#x}"),
            ));
        }
        Ok(())
    }

    /// Plans one pathway's send config, receive config, peers and enforced options.
    ///
    /// If the receive side is to ask for more than before, its change is deferred until the send
    /// side has changed and the packets in flight are through.
    pub(super) async fn connect(
        &mut self,
        pathway: &DeployedPathway,
        in_flight: &InFlightPackets<'_>,
        allow_sole_dvn: bool,
    ) -> Result<(), Error> {
        let &InFlightPackets { src, dst } = in_flight;
        let name = in_flight.name();
        // A blocked library defers this pathway and is no error: an issuer blocks one in an
        // incident, which is also when it runs `wire` to replace a key.
        let Some((send, receive)) = in_flight.sides().await? else {
            self.plan.deferred.push(format!(
                "{name}: it and all peers stay as they are until {UNBLOCKED}"
            ));
            self.has_blocked_library = true;
            return Ok(());
        };
        let in_use = send
            .current
            .confirmations
            .max(receive.current.confirmations);
        let confirmations = self.confirmations(pathway, in_use, in_flight).await?;
        let receiving = receive.with_ours(&self.our_dvns, confirmations);
        let receive_steps = receive.steps(&receiving);
        if receiving.count() == 1
            && !receive_steps.is_empty()
            && Stage::of(dst.state.chain.eid) == Stage::Mainnet
            && !allow_sole_dvn
        {
            return Err(Error::SoleDvn(name));
        }

        receive.check_new_dvns(&receiving).await?;

        // A packet in flight must have been sent with whatever the receive side newly asks for, or
        // it would be stranded.
        let is_added = |dvn: &Address| !receive.current.required.contains(dvn);
        let asks_others = receive.changes_library()
            || receiving
                .required
                .iter()
                .any(|dvn| is_added(dvn) && *dvn != dst.state.dvn.address);
        let asks_more = asks_others
            || receiving.required.iter().any(is_added)
            || receiving.confirmations > receive.current.confirmations;
        let is_open = self.set_peer(src, dst).await? != B256::ZERO;
        // Until the receive side has changed, a packet that is sent with fewer confirmations could
        // not be committed.
        let floor = if asks_more && is_open {
            receive.current.confirmations
        } else {
            0
        };
        let sending = send.with_ours(&self.our_dvns, confirmations.max(floor));
        send.check_new_dvns(&sending).await?;
        let send_steps = send.steps(&sending);
        if asks_more && receive.has_ours() {
            self.plan
                .abandoned
                .extend(in_flight.abandoned(&receiving).await?);
        }
        let wait = match asks_more {
            true if is_open && !send_steps.is_empty() => {
                Some("its send side has changed".to_owned())
            }
            true => {
                let confirmations = (!asks_others).then_some(receiving.confirmations);
                let stranded = in_flight.first_stranded(confirmations).await?;
                stranded.map(|nonce| format!("nonce {nonce}, which is in flight, is through"))
            }
            false => None,
        };
        self.plan.steps.extend(send_steps);
        match wait {
            Some(event) => {
                let veto = if receive.has_ours() {
                    ""
                } else {
                    "vetoes are not yet enforced. "
                };
                let change = format!("{} -> {receiving}", receive.current);
                self.plan.deferred.push(format!(
                    "{name}: {veto}The receive side changes once {event} ({change})"
                ));
            }
            None => self.plan.steps.extend(receive_steps),
        }
        let opens_way_back = self.set_peer(dst, src).await? != src.word();
        let is_back = |(_, back): (_, packet::Pathway)| {
            back.src == dst.state.chain.eid
                && back.sender == dst.word()
                && back.dst == src.state.chain.eid
        };
        if opens_way_back && !self.deployment.pathways().any(is_back) {
            return Err(Error::OneWay(name));
        }
        self.enforce_receive_gas(pathway, src, dst).await
    }

    /// Returns the confirmations for both sides of a pathway, and warns if the file has fewer than
    /// are `in_use`. The file's number may be a default that `init` wrote, so it lowers nothing
    /// without `lower_confirmations`.
    async fn confirmations(
        &mut self,
        pathway: &DeployedPathway,
        in_use: u64,
        in_flight: &InFlightPackets<'_>,
    ) -> Result<u64, Error> {
        let name = in_flight.name();
        let listed = pathway.confirmations;
        if listed >= in_use {
            return Ok(listed);
        }
        if !pathway.lower_confirmations {
            self.plan.warnings.push(format!(
                "{name} keeps its {in_use} confirmations; to lower them to the file's {listed}, \
                 set `lower_confirmations` to true on the pathway"
            ));
            return Ok(in_use);
        }
        if in_flight.is_accepted().await? {
            self.plan.warnings.push(format!(
                "{name}: the file lowers the confirmations from {in_use} to {listed}"
            ));
        }
        Ok(listed)
    }

    /// Plans to make `remote` the peer of `app`, if it is not already. Returns the peer that `app`
    /// has now.
    async fn set_peer(
        &mut self,
        app: &OAppOnChain<'_>,
        remote: &OAppOnChain<'_>,
    ) -> Result<B256, Error> {
        let eid = remote.state.chain.eid.0;
        let peer = remote.word();
        let current = app.state.read(app.address, &Oft::peersCall { eid }).await?;
        let what = format!(
            "peer on {}: {:#x} -> {:#x}",
            remote.state.chain.name,
            Address::from_word(current),
            remote.address
        );
        let step = app.step(&Oft::setPeerCall { eid, peer }, what);
        if current != peer {
            self.push(step.in_stage(WiringStage::Peers));
        }
        Ok(current)
    }

    /// Plans the enforced options that give `lzReceive` the pathway's `receive_gas`, if the
    /// deployment file sets it.
    async fn enforce_receive_gas(
        &mut self,
        pathway: &DeployedPathway,
        src: &OAppOnChain<'_>,
        dst: &OAppOnChain<'_>,
    ) -> Result<(), Error> {
        let (gas, keeps_more) = match pathway.receive_gas {
            None => return Ok(()),
            Some(ReceiveGas::Exactly(gas)) => (gas, false),
            Some(ReceiveGas::Auto) => (dst.state.gas_schedule().await?.delivery(), true),
        };
        let eid = dst.state.chain.eid.0;
        let mut changed = Vec::new();
        for kind in message_types(src.oapp.format) {
            let current = src
                .state
                .read(
                    src.address,
                    &Oft::enforcedOptionsCall { eid, msgType: kind },
                )
                .await?;
            let is_met = options::decode(&current).is_some_and(|paid| {
                paid.gas == u128::from(gas) || (keeps_more && paid.gas > u128::from(gas))
            });
            if !is_met {
                changed.push(Oft::EnforcedOption {
                    eid,
                    msgType: kind,
                    options: options::with_receive_gas(&current, gas.into()),
                });
            }
        }
        if !changed.is_empty() {
            let step = src.step(
                &Oft::setEnforcedOptionsCall { options: changed },
                format!("enforce {gas} gas on {}", pathway.to),
            );
            self.push(step.in_stage(WiringStage::EnforcedOptions));
        }
        Ok(())
    }
}
