//! One pathway, and whether its two ends are open to it.

use alloy::primitives::Address;

use super::{Code, Diagnostic, Diagnostics, InspectedChain, WIRE, delivery, verifiers};
use crate::{
    chain::{
        Error,
        bindings::{ComplianceDVN, Endpoint, Oft, message_type},
    },
    config::{Deployment, deployment::OApp},
    domain::packet::{Eid, Pathway, options},
};

/// Less than a first transfer to an account takes, with the endpoint's part.
const LEAST_GAS: u128 = 50_000;

pub struct InspectedPathway<'a> {
    pub deployment: &'a Deployment,
    pub oapp: &'a OApp,
    pub pathway: Pathway,
    pub src: &'a InspectedChain,
    pub dst: &'a InspectedChain,
    /// The most nonces in a row that the worker nilifies.
    pub longest_run: u64,
}

impl InspectedPathway<'_> {
    pub async fn examine(self) -> Vec<Diagnostic> {
        let from = &self.src.chain().name;
        let to = &self.dst.chain().name;
        let name = format!("{}: {from} to {to}", self.oapp.name);
        let [mut sending, mut receiving] =
            [from, to].map(|chain| Diagnostics::about(chain, Some(&name)));

        let send_library = self.source(&mut sending).await;
        let send_library = sending.read(send_library);
        let outcome = self.destination(&mut receiving).await;
        if let (Some(send_library), Some(())) = (send_library, receiving.read(outcome)) {
            let outcome =
                verifiers::examine(&self, send_library, &mut sending, &mut receiving).await;
            receiving.read(outcome);
        }
        [sending.found, receiving.found].concat()
    }

    /// Returns the send library, if there is one.
    async fn source(&self, notes: &mut Diagnostics) -> Result<Option<Address>, Error> {
        let site = self.src;
        let sender = self.pathway.sender_address();
        let eid = self.pathway.dst;
        peer(site, sender, eid, self.pathway.receiver_address(), notes).await?;
        if !site
            .ask_dvn(ComplianceDVN::isOAppCall { oapp: sender })
            .await?
        {
            notes.error(
                Code::OappNotEnabled,
                "our DVN takes no job from this OApp",
                WIRE,
            );
        }
        if !site
            .ask_dvn(ComplianceDVN::destinationOfCall { dstEid: eid.0 })
            .await?
            .enabled
        {
            notes.error(
                Code::DestinationNotEnabled,
                "our DVN takes no job for this destination",
                WIRE,
            );
        }
        let enforced = site
            .probe(
                sender,
                Oft::enforcedOptionsCall {
                    eid: eid.0,
                    msgType: message_type::SEND,
                },
            )
            .await?;
        let gas = enforced
            .and_then(|enforced| options::decode(&enforced))
            .map_or(0, |paid| paid.gas);
        // With none, a sender who pays for none is refused.
        if (1..LEAST_GAS).contains(&gas) {
            let problem = format!(
                "the OApp enforces {gas} gas for `lzReceive`, so a packet that pays no more is not delivered"
            );
            notes.warn(
                Code::LowGas,
                problem,
                format!("raise the pathway's `receive_gas`, and {WIRE}"),
            );
        }
        site.probe(
            site.chain().endpoint,
            Endpoint::getSendLibraryCall {
                sender,
                dstEid: eid.0,
            },
        )
        .await
    }

    async fn destination(&self, notes: &mut Diagnostics) -> Result<(), Error> {
        let site = self.dst;
        let eid = self.pathway.src;
        peer(
            site,
            self.pathway.receiver_address(),
            eid,
            self.pathway.sender_address(),
            notes,
        )
        .await?;
        if site
            .ask_dvn(ComplianceDVN::haltOfCall { srcEid: eid.0 })
            .await?
            .halted
        {
            let from = &self.src.chain().name;
            notes.error(
                Code::Halted,
                format!("attestations of packets from {from} are halted"),
                format!("find out what the reorg dropped, then run `compliance-dvn resume --from {from}`"),
            );
        }
        delivery::examine(self, notes).await
    }
}

/// An OApp without a `peers` function has its own way of knowing them, which cannot be checked.
async fn peer(
    site: &InspectedChain,
    oapp: Address,
    eid: Eid,
    remote: Address,
    notes: &mut Diagnostics,
) -> Result<(), Error> {
    if !site.has_code(oapp).await? {
        let fix = "correct the OApp's address in the deployment file";
        notes.error(
            Code::NotDeployed,
            format!("there is no contract at {oapp:#x}"),
            fix,
        );
    }
    match site.probe(oapp, Oft::peersCall { eid: eid.0 }).await? {
        Some(peer) if peer.is_zero() => notes.error(
            Code::PeerMissing,
            format!("the OApp has no peer for {eid}"),
            WIRE,
        ),
        Some(peer) if peer != remote.into_word() => {
            notes.error(
                Code::PeerMissing,
                format!("the OApp's peer for {eid} is {peer}, not {remote:#x}"),
                WIRE,
            );
        }
        _ => {}
    }
    Ok(())
}
