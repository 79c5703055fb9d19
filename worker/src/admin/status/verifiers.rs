//! Checks which DVNs a pathway pays and which it waits for, and so whether a veto stops a packet.

use alloy::primitives::{Address, U256};

use super::{Code, Diagnostics, InspectedPathway, Severity, WIRE, pathway_end::PathwayEnd};
use crate::{
    admin::enforcement::{FormerLibrary, Grace, ReceiveSide, SendSide, all_dvns},
    chain::{
        Error,
        bindings::{ComplianceDVN, Endpoint, UlnConfig},
    },
};

/// Checks the libraries and ULN configs at both ends of a pathway. Each diagnostic goes to
/// `sending` or `receiving`, whichever end has to be fixed.
pub async fn examine(
    inspected: &InspectedPathway<'_>,
    send_side: &SendSide,
    receive_side: &ReceiveSide,
    sending: &mut Diagnostics,
    receiving: &mut Diagnostics,
) -> Result<(), Error> {
    let InspectedPathway {
        src, dst, pathway, ..
    } = *inspected;
    let receiver = pathway.receiver_address();
    check_old_library(inspected, receive_side, receiving);
    if receive_side.libraries.is_default {
        receiving.warn(
            Code::DefaultLibrary,
            "the OApp follows LayerZero's default receive library, and loses our DVN if that default changes",
            WIRE,
        );
    }

    let send_library = send_side.library.as_ref().map(|library| library.address);
    let sender = pathway.sender_address();
    let send_end = PathwayEnd {
        state: src,
        oapp: sender,
        remote: pathway.dst,
        library: send_side.library.as_ref(),
        is_sending: true,
    };
    let receive_end = PathwayEnd {
        state: dst,
        oapp: receiver,
        remote: pathway.src,
        library: receive_side.libraries.current.as_ref(),
        is_sending: false,
    };
    let send = send_end.examine(inspected, sending).await?;
    let receive = receive_end.examine(inspected, receiving).await?;
    match (send_library, &send) {
        (Some(library), Some(_)) => {
            if !src
                .read_dvn(ComplianceDVN::isSendLibraryCall {
                    sendLibrary: library,
                })
                .await?
            {
                let problem =
                    format!("our DVN takes no job from the OApp's send library, {library:#x}");
                sending.error(Code::LibraryNotEnabled, problem, WIRE);
            }
        }
        _ => {
            let unblock = Endpoint::setSendLibraryCall {
                oapp: sender,
                eid: pathway.dst.0,
                lib: src.chain().send_uln,
            };
            send_end
                .report_unusable_library(inspected, &unblock, sending)
                .await?;
        }
    }
    if receive.is_none() {
        let eid = pathway.src.0;
        let lib = dst.chain().receive_uln;
        let unblock = Endpoint::setReceiveLibraryCall {
            oapp: receiver,
            eid,
            lib,
            gracePeriod: U256::ZERO,
        };
        receive_end
            .report_unusable_library(inspected, &unblock, receiving)
            .await?;
    }
    if let (Some(send), Some(receive)) = (send, receive) {
        let is_paid = send_side.pays_us();
        let is_required = receive_side.requires_us();
        check_our_dvn(
            is_paid,
            is_required,
            &receive,
            dst.dvn.address,
            sending,
            receiving,
        );
        check_sides_agree(&send, src.dvn.address, &receive, dst.dvn.address, sending);
    }
    Ok(())
}

/// Checks that the receive side requires our DVN, at address `dvn`, beside at least one other, and
/// asks for confirmations. `is_paid` says whether the send side gives our DVN a job.
fn check_our_dvn(
    is_paid: bool,
    is_required: bool,
    receive: &UlnConfig,
    dvn: Address,
    sending: &mut Diagnostics,
    receiving: &mut Diagnostics,
) {
    if receive.confirmations == 0 {
        receiving.error(
            Code::ZeroConfirmations,
            "the receive side asks for no confirmations, so an attestation cannot be revoked",
            format!("give the pathway `confirmations` of 1 or more, and {WIRE}"),
        );
    }
    if is_required {
        if !is_paid {
            let problem = "the receive side requires our DVN, but the send side gives it no job: packets get stuck";
            sending.error(Code::SidesDisagree, problem, WIRE);
        }
        if receive.requiredDVNs.len() == 1 && receive.optionalDVNThreshold == 0 {
            receiving.warn(
                Code::SoleDvn,
                "ours is the only DVN, so a stolen operator key can forge packets",
                format!("name a second one in `other_dvns` on both chains, and {WIRE}"),
            );
        }
    } else if receive.optionalDVNs.contains(&dvn) {
        receiving.error(
            Code::DvnOptional,
            "our DVN is only optional, and a veto needs a required one",
            WIRE,
        );
    } else if is_paid {
        receiving.error(
            Code::VetoNotEnforced,
            "a veto is not yet enforced: the send side names our DVN, but the receive side does not require it",
            format!("{WIRE} again once the packets that were sent without it are through"),
        );
    } else {
        receiving.error(
            Code::DvnMissing,
            "neither side names our DVN, so nothing is screened",
            WIRE,
        );
    }
}

/// Checks that both sides name as many other DVNs, and ask for the same confirmations. A DVN has a
/// different address on each chain, so the others can only be counted, not matched.
fn check_sides_agree(
    send: &UlnConfig,
    our_src_dvn: Address,
    receive: &UlnConfig,
    our_dst_dvn: Address,
    diagnostics: &mut Diagnostics,
) {
    let paid = all_dvns(send).filter(|dvn| *dvn != our_src_dvn).count();
    let named = all_dvns(receive).filter(|dvn| *dvn != our_dst_dvn).count();
    if paid != named {
        let required = receive
            .requiredDVNs
            .iter()
            .filter(|dvn| **dvn != our_dst_dvn)
            .count();
        diagnostics.add(
            Severity::error_if(paid < required.saturating_add(receive.optionalDVNThreshold.into())),
            Code::SidesDisagree,
            format!("beside ours, the send side names {paid} DVNs and the receive side {named}"),
            format!("name the same DVNs in `other_dvns` on both chains, and {WIRE}"),
        );
    }
    let sent = send.confirmations;
    let asked = receive.confirmations;
    if sent != asked {
        // Other DVNs attest the send side's number, which must reach the receive side's.
        let problem =
            format!("the send side asks for {sent} confirmations and the receive side for {asked}");
        diagnostics.add(
            Severity::error_if(sent < asked),
            Code::SidesDisagree,
            problem,
            WIRE,
        );
    }
}

/// Reports a former receive library that is still in its grace period. That is an error if the
/// library can commit packets without our DVN.
fn check_old_library(
    inspected: &InspectedPathway<'_>,
    side: &ReceiveSide,
    diagnostics: &mut Diagnostics,
) {
    let Some(FormerLibrary { library, expiry }) = &side.libraries.former else {
        return;
    };
    let lib = library.address;
    let is_bypass = library.commits_without(inspected.dst.dvn.address);
    let effect = if is_bypass { ", without our DVN" } else { "" };
    let fix = if side.libraries.is_default {
        format!("{WIRE}, which leaves LayerZero's default library and its grace period")
    } else {
        let end = Grace::setReceiveLibraryTimeoutCall {
            oapp: inspected.pathway.receiver_address(),
            eid: inspected.pathway.src.0,
            lib,
            expiry: U256::ZERO,
        };
        format!("end its grace period, {}", side.delegate.command(&end))
    };
    let problem = format!(
        "the former receive library {lib:#x} can commit packets until block {expiry}{effect}"
    );
    diagnostics.add(
        Severity::error_if(is_bypass),
        Code::OldLibrary,
        problem,
        fix,
    );
}
