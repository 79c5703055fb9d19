//! Checks a pathway's run: the nonces after the endpoint's checkpoint, which the next delivery must
//! walk. The worker stops nilifying when the run reaches its cap.

use alloy::{hex, primitives::B256, sol_types::SolCall};

use super::{Code, Diagnostics, InspectedPathway, delivery::LONG_WAIT};
use crate::{
    admin::{
        enforcement::{Delegate, Guarding},
        history::JobLookup,
    },
    chain::{
        Error,
        bindings::{Endpoint, FloodGuard},
    },
    domain::{job::plan::NIL, packet::Header},
};

/// How many nonces at each end of a run are searched for a committed packet, which takes one call.
const SEARCHED_AT_EACH_END: u64 = 100;
/// The fix for a guard that can skip nothing.
pub const REPLACE_GUARD: &str =
    "run `compliance-dvn deploy --replace-guard`, restart the worker, and then run `wire`";

/// The nonces that are committed or nilified, and follow the checkpoint without a gap.
#[derive(Clone, Copy)]
pub struct Run {
    /// The endpoint's `lazyInboundNonce`: the last nonce that was delivered, cleared or skipped.
    pub checkpoint: u64,
    /// The run's last nonce, or the checkpoint if the run is empty.
    pub last: u64,
}

impl Run {
    pub fn length(self) -> u64 {
        self.last.saturating_sub(self.checkpoint)
    }
}

/// Whether the delegate is a guard of the first release, which can skip nothing by itself.
pub async fn is_old_guard(
    inspected: &InspectedPathway<'_>,
    delegate: &Delegate,
) -> Result<bool, Error> {
    let dust = inspected
        .dst
        .probe(delegate.address, FloodGuard::dustCall {});
    Ok(delegate.guarding == Guarding::Guard && dust.await?.is_none())
}

/// Reports a run that is near its cap, and a committed packet in it that has long been undelivered.
pub async fn examine(
    inspected: &InspectedPathway<'_>,
    run: Run,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let InspectedPathway {
        src, dst, pathway, ..
    } = *inspected;
    let cap = inspected.max_nilified_run;
    let length = run.length();
    if length == 0 {
        return Ok(());
    }
    if length.saturating_mul(4) >= cap.saturating_mul(3) {
        diagnostics.warn(
            Code::LongRun,
            format!(
                "{length} nonces follow the last delivery, and the worker nilifies none beyond {cap}"
            ),
            "have a clean packet delivered, which ends the run",
        );
    }

    let first = run.checkpoint.saturating_add(1);
    let middle = first.saturating_add(SEARCHED_AT_EACH_END);
    let tail = middle.max(run.last.saturating_sub(SEARCHED_AT_EACH_END - 1));
    let nonces = (first..middle).chain(tail..=run.last);
    let nonces = nonces.filter(|nonce| *nonce <= run.last);
    let nonces: Vec<_> = nonces.map(|nonce| (nonce, B256::ZERO)).collect();
    let packets = dst.inspect(pathway, &nonces).await?;
    let committed = packets
        .iter()
        .find(|(_, packet)| ![B256::ZERO, NIL].contains(&packet.inboundPayloadHash));
    let Some(nonce) = committed.map(|(item, _)| item.nonce) else {
        return Ok(());
    };
    let header = Header { nonce, pathway };
    if let JobLookup::Found(job) = src.history.job(header)
        && src.has_waited(job.block, LONG_WAIT).await?
    {
        diagnostics.warn(
            Code::Undelivered,
            format!("nonce {nonce} is committed, but undelivered more than an hour after its send"),
            format!(
                "`compliance-dvn packets {}` says what it waits for",
                header.guid()
            ),
        );
    }
    Ok(())
}

/// Words the ways to free a pathway whose run is at its cap, and whose next packet is withheld.
pub async fn fix_at_cap(
    inspected: &InspectedPathway<'_>,
    delegate: &Delegate,
    header: Header,
) -> Result<String, Error> {
    alloy::sol! {
        /// A role-based OApp's function for `MESSAGING_CHANNEL_MANAGER_ROLE`.
        function skip(uint32 srcEid, bytes32 sender, uint64 nonce) external;
    }
    let Header { nonce, pathway } = header;
    let guid = header.guid();
    let oapp = pathway.receiver_address();
    let (eid, sender) = (pathway.src.0, pathway.sender);
    let by_delegate = delegate.command(&Endpoint::skipCall::from((oapp, eid, sender, nonce)));
    Ok(if delegate.guarding.is_role_based() {
        let data = hex::encode_prefixed(skipCall::from((eid, sender, nonce)).abi_encode());
        format!(
            "a reviewer runs `compliance-dvn release {guid}`; or skip it for good, as a holder of MESSAGING_CHANNEL_MANAGER_ROLE: cast send {oapp:#x} {data}"
        )
    } else if is_old_guard(inspected, delegate).await? {
        format!(
            "{REPLACE_GUARD}, after which a reviewer can reject it; or skip it for good, {by_delegate}"
        )
    } else if delegate.guarding == Guarding::Guard {
        format!(
            "a reviewer runs `compliance-dvn reject {guid}`, after which the worker has it skipped, or `release`; or skip it for good, {by_delegate}"
        )
    } else {
        format!("skip it for good, {by_delegate}")
    })
}
