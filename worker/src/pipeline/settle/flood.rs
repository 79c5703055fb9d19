//! Keeps a flood of withheld packets from making a pathway undeliverable.
//!
//! The endpoint's `lzReceive` walks every nonce since the last delivery, at 2,600 gas each under
//! Osaka, and a vetoed packet costs its sender almost nothing.
//!
//! Behind a run of nilified nonces, the gas that the executor was paid for is too little. So we
//! deliver the first clean packet ourselves, which ends the run. We also stop nilifying before the
//! walk could outgrow a transaction.

use std::time::Duration;

use alloy::sol_types::SolCall;

use crate::{
    chain::{GasSchedule, bindings::Endpoint},
    domain::{
        job::{
            Job, PacketState,
            plan::{DestinationView, SettlementCall, Step, WaitReason},
        },
        packet::options,
        policy::Verdict,
    },
    pipeline::{Error, Route},
};

/// How long the executor is given before we deliver. Behind a short run, what it was paid is often
/// enough.
const EXECUTOR_GRACE: Duration = Duration::from_secs(20);

/// Overrides a job's planned step on a guarded pathway: it waits where nilifying would make the run
/// too long, and delivers a packet that ends a run.
pub fn adjust(
    step: Step,
    job: &Job,
    view: &DestinationView,
    route: &Route,
    schedule: &GasSchedule,
) -> Result<Step, Error> {
    let delivered = view.pathway.lazy_inbound_nonce;
    let longest = schedule.longest_nilified_run(route.settings.max_nilified_run);
    match step {
        _ if !view.pathway.guarded => Ok(step),
        Step::Send(SettlementCall::Withhold)
            if job.nonce().saturating_sub(delivered) > longest && view.would_only_nilify() =>
        {
            let is_pass = |nonce| {
                route
                    .store
                    .at_nonce(job.pathway(), nonce)
                    .map(|at| matches!(at, Some((Verdict::Pass, _))))
            };
            let start = run_start(job, delivered, route)?;
            Ok(
                match job.nonce().saturating_sub(start).checked_sub(longest) {
                    None | Some(0) => step,
                    Some(1) => Step::Wait(WaitReason::RunTooLong(skip_call(job, route))),
                    // A packet that passed may stand at the limit, and then the next withheld one
                    // is the first to wait.
                    Some(_) if is_pass(job.nonce().saturating_sub(1))? => {
                        Step::Wait(WaitReason::RunTooLong(skip_call(job, route)))
                    }
                    Some(_) => Step::Wait(WaitReason::BehindLongRun),
                },
            )
        }
        Step::Idle(None)
            if job.settlement.state == PacketState::Committed
                && ends_a_run(job, delivered, route)? =>
        {
            let is_late = job.settlement.tries > 0
                || job.settlement.since.elapsed() >= route.dst.wait(EXECUTOR_GRACE);
            Ok(if is_late {
                Step::Send(SettlementCall::Deliver)
            } else {
                Step::Wait(WaitReason::Executor)
            })
        }
        _ => Ok(step),
    }
}

/// The nonce after which the job's run of nilified nonces starts: the last earlier one that is
/// delivered, or that we would deliver.
fn run_start(job: &Job, delivered: u64, route: &Route) -> Result<u64, Error> {
    let mut before = job.nonce();
    while let Some(nonce) = route.store.last_pass(job.pathway(), delivered, before)? {
        if route
            .store
            .at_nonce(job.pathway(), nonce)?
            .is_some_and(|(_, options)| !wants_value(&options))
        {
            return Ok(nonce);
        }
        before = nonce;
    }
    Ok(delivered)
}

/// Whether a packet's executor options ask for native value to be sent with its delivery.
fn wants_value(options: &[u8]) -> bool {
    options::decode(options).is_some_and(|paid| paid.value > 0)
}

/// Whether the job is the first packet after a withheld one that we would deliver. We do not pay
/// the value that a packet's options ask for, so such a packet leaves ending the run to the next.
fn ends_a_run(job: &Job, delivered: u64, route: &Route) -> Result<bool, Error> {
    if job.verdict() != Verdict::Pass || wants_value(&job.sent.options) {
        return Ok(false);
    }
    for nonce in (delivered.saturating_add(1)..job.nonce()).rev() {
        match route.store.at_nonce(job.pathway(), nonce)? {
            Some((Verdict::Pass, options)) if wants_value(&options) => {}
            before => return Ok(before.is_some_and(|(verdict, _)| verdict.withholds())),
        }
    }
    Ok(false)
}

/// The `cast` command that skips the job's nonce through the OApp's guard, for the alarm about a
/// run that is too long.
fn skip_call(job: &Job, route: &Route) -> String {
    let pathway = job.pathway();
    let chain = route.dst.reader.name();
    let oapp = pathway.receiver_address();
    let skip = Endpoint::skipCall {
        oapp,
        srcEid: pathway.src.0,
        sender: pathway.sender,
        nonce: job.nonce(),
    };
    let contracts = route
        .dst
        .deployment
        .oapp(pathway.dst, oapp)
        .and_then(|oapp| oapp.contracts.get(chain));
    let guard = contracts
        .and_then(|contracts| contracts.guard)
        .map_or("GUARD".to_owned(), |guard| format!("{guard:#x}"));
    format!(
        "on {chain}: cast send {guard} 'execute(bytes)' {}",
        alloy::hex::encode_prefixed(skip.abi_encode())
    )
}
