//! Checks that clean packets on a pathway can be delivered past a withheld one.

use alloy::primitives::B256;

use super::{
    Code, DEPLOY, Diagnostics, InspectedPathway, WIRE, backlog,
    backlog::{REPLACE_GUARD, Run},
    bypasses::withholds,
    chain_state::nextNonceCall,
};
use crate::{
    admin::{
        enforcement::{Delegate, Guarding, NILIFIER_ROLE},
        history::{JobLookup, Shortfall},
    },
    chain::{
        Error,
        bindings::{ComplianceDVN, Endpoint},
    },
    domain::{job::RecordStatus, packet::Header},
};

/// The wait for a commit or a delivery, in seconds, after which a packet gets a warning.
pub const LONG_WAIT: u64 = 3600;

/// Reports a missing or old guard, ordered delivery, a long run, and a nonce that blocks the
/// pathway.
pub async fn examine(
    inspected: &InspectedPathway<'_>,
    delegate: &Delegate,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let state = inspected.dst;
    let pathway = inspected.pathway;
    let receiver = pathway.receiver_address();
    check_guard(inspected, delegate, diagnostics).await?;
    let next = state
        .probe(
            receiver,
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

    let sent = inspected.sent().await?;
    let filled = Endpoint::inboundNonceCall {
        receiver,
        srcEid: pathway.src.0,
        sender: pathway.sender,
    };
    // Nonces that were nilified before they were sent lengthen no delivery yet.
    let run = Run {
        last: state.read_endpoint(filled).await?.min(sent),
        checkpoint: inspected.checkpoint().await?,
    };
    backlog::examine(inspected, run, diagnostics).await?;
    if run.last < sent {
        check_first_gap(inspected, delegate, run, sent, diagnostics).await?;
    }
    Ok(())
}

async fn check_guard(
    inspected: &InspectedPathway<'_>,
    delegate: &Delegate,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    if let Some(problem) = delegate.guarding.problem() {
        let contracts = inspected.oapp.contracts.get(&inspected.dst.chain().name);
        let fix = match delegate.guarding {
            Guarding::NoRole(nilifier) => format!(
                "{WIRE}, or as the OApp's admin {:#x}: cast send {:#x} 'grantRole(bytes32,address)' {NILIFIER_ROLE} {nilifier:#x}",
                delegate.address,
                inspected.pathway.receiver_address()
            ),
            Guarding::NoGuard if contracts.is_some_and(|here| here.guard.is_some()) => {
                WIRE.to_owned()
            }
            _ => DEPLOY.to_owned(),
        };
        diagnostics.error(Code::NoGuard, problem, fix);
    } else if backlog::is_old_guard(inspected, delegate).await? {
        diagnostics.warn(
            Code::OldGuard,
            "the guard can skip neither dust nor a rejected packet, so a flood of vetoes blocks the pathway until the OApp's owner acts",
            REPLACE_GUARD,
        );
    }
    Ok(())
}

/// Reports a first open nonce that is withheld and not nilified, and returns whether it is.
async fn check_withheld_gap(
    inspected: &InspectedPathway<'_>,
    delegate: &Delegate,
    run: Run,
    (header, payload_hash): (Header, B256),
    behind: u64,
    diagnostics: &mut Diagnostics,
) -> Result<bool, Error> {
    let Header { nonce, pathway } = header;
    let call = ComplianceDVN::recordOfCall {
        guid: header.guid().0,
        payloadHash: payload_hash,
    };
    let status = RecordStatus::from_abi(inspected.dst.read_dvn(call).await?.status);
    let is_at_cap = run.length() >= inspected.max_nilified_run;
    let state = if withholds(status) {
        "is withheld but not nilified"
    } else if is_at_cap && backlog::is_old_guard(inspected, delegate).await? {
        // Behind an old guard every record nilifies, so at the cap the worker makes none.
        let packets = inspected
            .dst
            .inspect(pathway, &[(nonce, payload_hash)])
            .await?;
        let is_attested = packets.iter().any(|(_, packet)| packet.attested);
        match inspected.verdicts.job(header, payload_hash) {
            _ if is_attested || status == RecordStatus::Released => return Ok(false),
            Some(job) if job.verdict().withholds() => "is withheld but not nilified",
            Some(_) => return Ok(false),
            None => "is not attested (the worker's database tells whether it is withheld)",
        }
    } else {
        return Ok(false);
    };
    let mut problem = format!("nonce {nonce} {state}, and blocks the pathway ({behind} behind it)");
    let fix = if is_at_cap {
        problem.push_str(&format!(
            "; the run since the last delivery is at its cap of {} nonces",
            inspected.max_nilified_run
        ));
        backlog::fix_at_cap(inspected, delegate, header).await?
    } else {
        let nilify = Endpoint::nilifyCall {
            oapp: pathway.receiver_address(),
            srcEid: pathway.src.0,
            sender: pathway.sender,
            nonce,
            payloadHash: B256::ZERO,
        };
        format!(
            "nilify it, which still allows a release, {}",
            delegate.command(&nilify)
        )
    };
    diagnostics.error(Code::PathwayBlocked, problem, fix);
    Ok(true)
}

/// Reports the first nonce that is neither committed nor nilified, if it is stuck or slow. No
/// packet behind that nonce can be delivered. `sent` is the source's last nonce.
async fn check_first_gap(
    inspected: &InspectedPathway<'_>,
    delegate: &Delegate,
    run: Run,
    sent: u64,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let InspectedPathway {
        src, dst, pathway, ..
    } = *inspected;
    let receiver = pathway.receiver_address();
    let eid = pathway.src.0;
    let sender = pathway.sender;
    let nonce = run.last.saturating_add(1);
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
    if let Some(packet) = payload_hash.map(|payload_hash| (header, payload_hash))
        && check_withheld_gap(inspected, delegate, run, packet, behind, diagnostics).await?
    {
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
