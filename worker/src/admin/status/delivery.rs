//! Whether clean packets can get past a withheld one.

use alloy::{
    hex,
    primitives::{Address, B256, U256},
    sol_types::SolCall,
};

use super::{
    Code, DEPLOY, Diagnostics, InspectedChain, InspectedPathway, WIRE, chain_state::nextNonceCall,
};
use crate::{
    chain::{
        Error,
        bindings::{ComplianceDVN, Endpoint, Guard},
    },
    domain::{job::RecordStatus, packet::Header},
};

/// An hour, in seconds.
const LONG_WAIT: u64 = 3600;

/// Whoever may call the endpoint for an OApp.
pub struct Delegate {
    address: Address,
    is_guard: bool,
    oapp: Address,
    endpoint: Address,
}

impl Delegate {
    pub async fn of(site: &InspectedChain, oapp: Address) -> Result<Self, Error> {
        let address = site.ask_endpoint(Endpoint::delegatesCall { oapp }).await?;
        let is_guard = site
            .probe(
                address,
                Guard::servesCall {
                    dvn: site.dvn.address,
                    oapp,
                },
            )
            .await?
            == Some(true);
        Ok(Self {
            address,
            is_guard,
            oapp,
            endpoint: site.chain().endpoint,
        })
    }

    /// Who makes a call to the endpoint, and how.
    pub fn command(&self, call: &impl SolCall) -> String {
        let Self {
            address,
            oapp,
            endpoint,
            ..
        } = self;
        let data = hex::encode_prefixed(call.abi_encode());
        if self.is_guard {
            format!("as the OApp's owner: cast send {address:#x} 'execute(bytes)' {data}")
        } else if address.is_zero() {
            format!(
                "as the OApp's owner, after `setDelegate` of itself on {oapp:#x}: cast send {endpoint:#x} {data}"
            )
        } else {
            format!("as the delegate {address:#x}: cast send {endpoint:#x} {data}")
        }
    }
}

pub async fn examine(route: &InspectedPathway<'_>, notes: &mut Diagnostics) -> Result<(), Error> {
    let site = route.dst;
    let pathway = route.pathway;
    let delegate = Delegate::of(site, pathway.receiver_address()).await?;
    if !delegate.is_guard {
        let is_deployed = route
            .oapp
            .contracts
            .get(&site.chain().name)
            .is_some_and(|here| here.guard.is_some());
        let problem =
            "the OApp's delegate is no guard of our DVN, so one veto blocks every later packet";
        notes.error(
            Code::NoGuard,
            problem,
            if is_deployed { WIRE } else { DEPLOY },
        );
    }
    let next = site
        .probe(
            delegate.oapp,
            nextNonceCall {
                srcEid: pathway.src.0,
                sender: pathway.sender,
            },
        )
        .await?;
    if next.is_some_and(|nonce| nonce != 0) {
        notes.error(
            Code::OrderedDelivery,
            "the OApp takes packets in order, so a withheld one blocks the rest even when it is nilified",
            "turn ordered delivery off, or after each veto advance the OApp's own nonce as well as the endpoint's",
        );
    }
    first_gap(route, &delegate, notes).await
}

/// Nothing behind the first nonce that is neither committed nor nilified can be delivered.
async fn first_gap(
    route: &InspectedPathway<'_>,
    delegate: &Delegate,
    notes: &mut Diagnostics,
) -> Result<(), Error> {
    let InspectedPathway {
        src, dst, pathway, ..
    } = *route;
    let receiver = delegate.oapp;
    let eid = pathway.src.0;
    let sender = pathway.sender;
    let sent = Endpoint::outboundNonceCall {
        sender: pathway.sender_address(),
        dstEid: pathway.dst.0,
        receiver: pathway.receiver,
    };
    let sent = src.ask_endpoint(sent).await?;
    let filled = dst
        .ask_endpoint(Endpoint::inboundNonceCall {
            receiver,
            srcEid: eid,
            sender,
        })
        .await?;
    if filled >= sent {
        return Ok(());
    }

    let nonce = filled.saturating_add(1);
    let behind = sent.saturating_sub(nonce);
    let header = Header { nonce, pathway };
    let skip = Endpoint::skipCall {
        oapp: receiver,
        srcEid: eid,
        sender,
        nonce,
    };
    if is_withheld(dst, header).await? {
        let delivered = dst
            .ask_endpoint(Endpoint::lazyInboundNonceCall {
                receiver,
                srcEid: eid,
                sender,
            })
            .await?;
        let nilify = Endpoint::nilifyCall {
            oapp: receiver,
            srcEid: eid,
            sender,
            nonce,
            payloadHash: B256::ZERO,
        };
        let fix = if filled.saturating_sub(delivered) < route.longest_run {
            format!(
                "nilify it, which still allows a release, {}",
                delegate.command(&nilify)
            )
        } else {
            format!(
                "too many nonces before it are undelivered; skip it for good, {}",
                delegate.command(&skip)
            )
        };
        let problem = format!(
            "nonce {nonce} is withheld but not nilified, and blocks the pathway ({behind} behind it)"
        );
        notes.error(Code::PathwayBlocked, problem, fix);
        return Ok(());
    }

    let destination = Some(B256::from(U256::from(pathway.dst.0)));
    let encoded = header.encode();
    let jobs = src
        .dated_history::<ComplianceDVN::JobAssigned>(destination)
        .await?;
    let assigned = jobs
        .iter()
        .find(|(_, job)| job.packetHeader[..] == encoded)
        .map(|(block, _)| *block);
    let inspect = ComplianceDVN::inspectCall {
        pathway: pathway.into(),
        items: Vec::new(),
    };
    if assigned.is_none()
        && dst
            .probe(dst.dvn.address, inspect)
            .await?
            .is_some_and(|found| found.state.required)
    {
        let problem = format!(
            "nonce {nonce} needs our DVN, which has no job for it, and blocks the pathway ({behind} behind it)"
        );
        let fix = format!(
            "screen it with `compliance-dvn trace` and see the runbook's \"Blocked pathway\", or skip it for good, {}",
            delegate.command(&skip)
        );
        notes.error(Code::PathwayBlocked, problem, fix);
        return Ok(());
    }

    // A packet that is merely under way is young, and has not been overtaken.
    let next = Endpoint::inboundPayloadHashCall {
        receiver,
        srcEid: eid,
        sender,
        nonce: nonce.saturating_add(1),
    };
    let sign = match assigned {
        _ if behind > 0 && !dst.ask_endpoint(next).await?.is_zero() => "though the next is settled",
        Some(block) if src.age_of(block).await? > LONG_WAIT => "after more than an hour",
        _ => return Ok(()),
    };
    notes.warn(
        Code::PacketsWaiting,
        format!("nonce {nonce} is not committed {sign} ({behind} behind it)"),
        format!(
            "`compliance-dvn packets {}` says what it waits for",
            header.guid()
        ),
    );
    Ok(())
}

async fn is_withheld(site: &InspectedChain, header: Header) -> Result<bool, Error> {
    let guid = header.guid().0;
    let Some(last) = site
        .history::<ComplianceDVN::Withheld>(Some(guid))
        .await?
        .pop()
    else {
        return Ok(false);
    };
    let record = site
        .ask_dvn(ComplianceDVN::recordOfCall {
            guid,
            payloadHash: last.payloadHash,
        })
        .await?;
    Ok(matches!(
        RecordStatus::from_abi(record.status),
        RecordStatus::Held | RecordStatus::Vetoed | RecordStatus::Rejected
    ))
}
