//! Checks that clean packets on a pathway can be delivered past a withheld one.

use alloy::{
    hex,
    primitives::{Address, B256},
    sol_types::SolCall,
};

use super::{
    Code, DEPLOY, Diagnostics, InspectedChain, InspectedPathway, WIRE, chain_state::nextNonceCall,
};
use crate::{
    admin::history::{JobLookup, Shortfall},
    chain::{
        Error,
        bindings::{ComplianceDVN, Endpoint, Guard},
    },
    domain::{job::RecordStatus, packet::Header},
};

/// The wait for a commit, in seconds, after which a packet gets a warning.
const LONG_WAIT: u64 = 3600;

/// An OApp's delegate: the account that may call the endpoint on the OApp's behalf.
pub struct Delegate {
    address: Address,
    /// Whether the delegate is a `VetoGuard` that serves our DVN and this OApp.
    is_guard: bool,
    oapp: Address,
    endpoint: Address,
}

impl Delegate {
    /// Reads the OApp's delegate from the endpoint.
    pub async fn of(state: &InspectedChain, oapp: Address) -> Result<Self, Error> {
        let address = state
            .read_endpoint(Endpoint::delegatesCall { oapp })
            .await?;
        let serves = Guard::servesCall {
            dvn: state.dvn.address,
            oapp,
        };
        let is_guard = state.probe(address, serves).await? == Some(true);
        Ok(Self {
            address,
            is_guard,
            oapp,
            endpoint: state.chain().endpoint,
        })
    }

    /// Words a fix that makes `call` on the endpoint: who must send it, and the `cast` command to
    /// use.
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

/// Reports a missing guard, ordered delivery, and a nonce that blocks the pathway.
pub async fn examine(
    inspected: &InspectedPathway<'_>,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let state = inspected.dst;
    let pathway = inspected.pathway;
    let delegate = Delegate::of(state, pathway.receiver_address()).await?;
    if !delegate.is_guard {
        let is_deployed = inspected
            .oapp
            .contracts
            .get(&state.chain().name)
            .is_some_and(|here| here.guard.is_some());
        let problem =
            "the OApp's delegate is no guard of our DVN, so one veto blocks every later packet";
        diagnostics.error(
            Code::NoGuard,
            problem,
            if is_deployed { WIRE } else { DEPLOY },
        );
    }
    let next = state
        .probe(
            delegate.oapp,
            nextNonceCall {
                srcEid: pathway.src.0,
                sender: pathway.sender,
            },
        )
        .await?;
    if next.is_some_and(|nonce| nonce != 0) {
        diagnostics.error(
            Code::OrderedDelivery,
            "the OApp takes packets in order, so a withheld one blocks the rest even when it is nilified",
            "turn ordered delivery off, or after each veto advance the OApp's own nonce as well as the endpoint's",
        );
    }
    check_first_gap(inspected, &delegate, diagnostics).await
}

/// Reports the first nonce that is neither committed nor nilified, if it is stuck or slow. No
/// packet behind that nonce can be delivered.
async fn check_first_gap(
    inspected: &InspectedPathway<'_>,
    delegate: &Delegate,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let InspectedPathway {
        src, dst, pathway, ..
    } = *inspected;
    let receiver = delegate.oapp;
    let eid = pathway.src.0;
    let sender = pathway.sender;
    let sent = Endpoint::outboundNonceCall {
        sender: pathway.sender_address(),
        dstEid: pathway.dst.0,
        receiver: pathway.receiver,
    };
    let sent = src.read_endpoint(sent).await?;
    let filled = dst
        .read_endpoint(Endpoint::inboundNonceCall {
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
    let job = inspected.src.history.job(header);
    let payload_hash = match job {
        JobLookup::Found(job) => Some(job.payload_hash),
        JobLookup::Absent | JobLookup::Unknown => inspected.dst.history.withheld_payload(header),
    };
    if let Some(payload_hash) = payload_hash
        && is_withheld(dst, header, payload_hash).await?
    {
        let delivered = dst
            .read_endpoint(Endpoint::lazyInboundNonceCall {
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
        let fix = if filled.saturating_sub(delivered) < inspected.max_nilified_run {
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
        diagnostics.error(Code::PathwayBlocked, problem, fix);
        return Ok(());
    }

    if job == JobLookup::Unknown {
        let Shortfall { problem, fix } =
            inspected
                .src
                .history
                .shortfall()
                .unwrap_or_else(|| Shortfall {
                    problem: "it is older than the jobs that are kept".to_owned(),
                    fix: format!(
                        "`compliance-dvn packets {}` says what it waits for",
                        header.guid()
                    ),
                });
        let problem = format!(
            "nonce {nonce} is not committed ({behind} behind it) and may block the pathway; its job was not found, since {problem}"
        );
        diagnostics.warn(Code::HistoryUnread, problem, fix);
    }
    let inspect = ComplianceDVN::inspectCall {
        pathway: pathway.into(),
        items: Vec::new(),
    };
    if job == JobLookup::Absent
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
        diagnostics.error(Code::PathwayBlocked, problem, fix);
        return Ok(());
    }

    // A packet that is merely under way is young, and has not been overtaken.
    let next = Endpoint::inboundPayloadHashCall {
        receiver,
        srcEid: eid,
        sender,
        nonce: nonce.saturating_add(1),
    };
    let sign = match job {
        _ if behind > 0 && !dst.read_endpoint(next).await?.is_zero() => {
            "though the next is settled"
        }
        JobLookup::Found(job) if src.has_waited(job.block, LONG_WAIT).await? => {
            "after more than an hour"
        }
        _ => return Ok(()),
    };
    diagnostics.warn(
        Code::PacketsWaiting,
        format!("nonce {nonce} is not committed {sign} ({behind} behind it)"),
        format!(
            "`compliance-dvn packets {}` says what it waits for",
            header.guid()
        ),
    );
    Ok(())
}

/// Whether our DVN's record shows the packet as held, vetoed or rejected.
async fn is_withheld(
    state: &InspectedChain,
    header: Header,
    payload_hash: B256,
) -> Result<bool, Error> {
    let record = state
        .read_dvn(ComplianceDVN::recordOfCall {
            guid: header.guid().0,
            payloadHash: payload_hash,
        })
        .await?;
    Ok(matches!(
        RecordStatus::from_abi(record.status),
        RecordStatus::Held | RecordStatus::Vetoed | RecordStatus::Rejected
    ))
}
