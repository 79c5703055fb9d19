//! Checks one pathway, starting with whether both of its ends are open to packets.

use alloy::primitives::Address;

use super::{
    Code, Diagnostic, Diagnostics, InspectedChain, WIRE, WorkerVerdicts, bypasses, delivery,
    verifiers,
};
use crate::{
    admin::enforcement::{ReceiveSide, SendSide},
    chain::{
        Error,
        bindings::{ComplianceDVN, Endpoint, Oft, message_types},
    },
    config::{
        Deployment,
        deployment::{Chain, OApp},
    },
    domain::packet::{Pathway, options},
};

/// A pathway of the deployment file, with the two chains on which to check it.
pub struct InspectedPathway<'a> {
    pub deployment: &'a Deployment,
    pub oapp: &'a OApp,
    pub pathway: Pathway,
    pub src: &'a InspectedChain,
    pub dst: &'a InspectedChain,
    /// The most nonces in a row that the worker nilifies.
    pub max_nilified_run: u64,
    pub verdicts: &'a WorkerVerdicts,
}

impl InspectedPathway<'_> {
    /// Names the pathway as "OApp: chain to chain".
    pub fn name(&self) -> String {
        let [from, to] = [self.src, self.dst].map(|end| &end.chain().name);
        format!("{}: {from} to {to}", self.oapp.name)
    }

    /// Reads the nonce of the last packet that the source has sent.
    pub async fn sent(&self) -> Result<u64, Error> {
        let head = self.src.head().await?.number;
        self.src.reader.outbound_nonce(self.pathway, head).await
    }

    /// Reads the last nonce that the destination has delivered, cleared or skipped.
    pub async fn checkpoint(&self) -> Result<u64, Error> {
        let call = Endpoint::lazyInboundNonceCall {
            receiver: self.pathway.receiver_address(),
            srcEid: self.pathway.src.0,
            sender: self.pathway.sender,
        };
        self.dst.read_endpoint(call).await
    }

    /// Runs every check of the pathway, and returns the diagnostics of both ends.
    pub async fn examine(&self) -> Vec<Diagnostic> {
        let name = self.name();
        let mut sending = Diagnostics::about(&self.src.chain().name, Some(&name));
        let mut receiving = Diagnostics::about(&self.dst.chain().name, Some(&name));

        let send = self.check_source(&mut sending).await;
        let send = sending.read(send);
        let receive = self.check_destination(&mut receiving).await;
        if let Some((send, receive)) = send.zip(receiving.read(receive)) {
            let outcome =
                verifiers::examine(self, &send, &receive, &mut sending, &mut receiving).await;
            receiving.read(outcome);
        }
        [sending.found, receiving.found].concat()
    }

    /// Checks the source: the OApp's peer, its enforced gas, and that our DVN takes its jobs.
    async fn check_source(&self, diagnostics: &mut Diagnostics) -> Result<SendSide, Error> {
        let state = self.src;
        let sender = self.pathway.sender_address();
        let eid = self.pathway.dst;
        check_peer(
            state,
            sender,
            self.dst.chain(),
            self.pathway.receiver_address(),
            diagnostics,
        )
        .await?;
        if !state
            .read_dvn(ComplianceDVN::isOAppCall { oapp: sender })
            .await?
        {
            diagnostics.error(
                Code::OappNotEnabled,
                "our DVN takes no job from this OApp",
                WIRE,
            );
        }
        if !state
            .read_dvn(ComplianceDVN::destinationOfCall { dstEid: eid.0 })
            .await?
            .enabled
        {
            diagnostics.error(
                Code::DestinationNotEnabled,
                "our DVN takes no job for this destination",
                WIRE,
            );
        }
        let [plain_send, _] = message_types(self.oapp.format);
        let enforced = state
            .probe(
                sender,
                Oft::enforcedOptionsCall {
                    eid: eid.0,
                    msgType: plain_send,
                },
            )
            .await?;
        let gas = enforced
            .and_then(|enforced| options::decode(&enforced))
            .map_or(0, |paid| paid.gas);
        let needed = self.dst.gas.delivery();
        // Enforcing no gas at all is safe, since a send that pays for none is then refused.
        if (1..u128::from(needed)).contains(&gas) {
            let problem = format!(
                "the OApp enforces {gas} gas for `lzReceive`, but a first delivery on {} can take {needed}, so a packet that pays no more may not be delivered",
                self.dst.chain().name
            );
            diagnostics.warn(
                Code::LowGas,
                problem,
                format!("raise the pathway's `receive_gas` to at least {needed}, and {WIRE}"),
            );
        }
        SendSide::read(state.now().await?, self.pathway).await
    }

    /// Checks the destination: the OApp's peer, whether attestations are halted, and whether
    /// packets can be delivered.
    async fn check_destination(&self, diagnostics: &mut Diagnostics) -> Result<ReceiveSide, Error> {
        let state = self.dst;
        let eid = self.pathway.src;
        check_peer(
            state,
            self.pathway.receiver_address(),
            self.src.chain(),
            self.pathway.sender_address(),
            diagnostics,
        )
        .await?;
        if state
            .read_dvn(ComplianceDVN::haltOfCall { srcEid: eid.0 })
            .await?
            .halted
        {
            let from = &self.src.chain().name;
            diagnostics.error(
                Code::Halted,
                format!("attestations of packets from {from} are halted"),
                format!("find out what the reorg dropped, then run `compliance-dvn resume --from {from}`"),
            );
        }
        let side = ReceiveSide::read(state.now().await?, self.oapp, self.pathway).await?;
        delivery::examine(self, &side.delegate, diagnostics).await?;
        bypasses::examine(self, &side.delegate, diagnostics).await?;
        Ok(side)
    }
}

/// Checks that `oapp` is a contract whose peer on the chain `there` is `remote`. An OApp without a
/// `peers` function knows its peers in some other way, which cannot be checked.
async fn check_peer(
    state: &InspectedChain,
    oapp: Address,
    there: &Chain,
    remote: Address,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    if !state.has_code(oapp).await? {
        let fix = "correct the OApp's address in the deployment file";
        diagnostics.error(
            Code::NotDeployed,
            format!("there is no contract at {oapp:#x}"),
            fix,
        );
    }
    let Chain { name, eid, .. } = there;
    match state.probe(oapp, Oft::peersCall { eid: eid.0 }).await? {
        Some(peer) if peer.is_zero() => diagnostics.error(
            Code::PeerMissing,
            format!("the OApp has no peer on {name}"),
            WIRE,
        ),
        Some(peer) if peer != remote.into_word() => {
            diagnostics.error(
                Code::PeerMissing,
                format!("the OApp's peer on {name} is {peer}, not {remote:#x}"),
                WIRE,
            );
        }
        _ => {}
    }
    Ok(())
}
