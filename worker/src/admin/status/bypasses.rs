//! Checks for packets that have got past screening: sent without our job, or committed although
//! they are withheld.

use super::{Code, Diagnostics, InspectedPathway};
use crate::{
    admin::{enforcement::Delegate, history::JobLookup},
    chain::{Error, bindings::Endpoint},
    domain::{job::RecordStatus, packet::Header},
};

/// How many of a pathway's newest withheld packets are looked at, which takes ten calls.
const NEWEST_WITHHELD: usize = 2000;
/// For how many seconds after our jobs have resumed a packet without one is still reported.
const REPORTED_FOR: u64 = 24 * 3600;

/// Whether a record with this status stands against its packet.
pub fn withholds(status: RecordStatus) -> bool {
    matches!(
        status,
        RecordStatus::Held | RecordStatus::Vetoed | RecordStatus::Rejected
    )
}

pub async fn examine(
    inspected: &InspectedPathway<'_>,
    delegate: &Delegate,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    check_withheld(inspected, delegate, diagnostics).await?;
    check_jobs(inspected, diagnostics).await
}

/// Reports each withheld packet that is committed. Once it is delivered, the endpoint's state no
/// longer tells it from one that was skipped.
async fn check_withheld(
    inspected: &InspectedPathway<'_>,
    delegate: &Delegate,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let InspectedPathway {
        src, dst, pathway, ..
    } = *inspected;
    let jobs = src.history.jobs(pathway).into_iter().rev();
    let withheld: Vec<_> = jobs
        .filter(|&(nonce, _)| {
            let header = Header { nonce, pathway };
            dst.history.withheld_payload(header).is_some()
        })
        .map(|(nonce, job)| (nonce, job.payload_hash))
        .take(NEWEST_WITHHELD)
        .collect();
    for (item, packet) in dst.inspect(pathway, &withheld).await? {
        let status = RecordStatus::from_abi(packet.record.status);
        if packet.inboundPayloadHash != item.payloadHash || !withholds(status) {
            continue;
        }
        let nilify = Endpoint::nilifyCall {
            oapp: pathway.receiver_address(),
            srcEid: pathway.src.0,
            sender: pathway.sender,
            nonce: item.nonce,
            payloadHash: item.payloadHash,
        };
        diagnostics.error(
            Code::WithheldCommitted,
            format!(
                "nonce {} is withheld but committed, so anyone can deliver it",
                item.nonce
            ),
            format!("nilify it at once, {}", delegate.command(&nilify)),
        );
    }
    Ok(())
}

/// Reports the latest packet that was sent without our job after an earlier one had it.
async fn check_jobs(
    inspected: &InspectedPathway<'_>,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let InspectedPathway { src, pathway, .. } = *inspected;
    let mut last = inspected.sent().await?;
    let mut resumed_in = None;
    for (nonce, job) in src.history.jobs(pathway).into_iter().rev() {
        if nonce >= last {
            last = last.min(nonce.saturating_sub(1));
            resumed_in = Some(job.block);
            continue;
        }
        let header = Header {
            nonce: last,
            pathway,
        };
        let is_old = match resumed_in {
            Some(block) => src.has_waited(block, REPORTED_FOR).await?,
            None => false,
        };
        if !is_old && src.history.job(header) == JobLookup::Absent {
            diagnostics.warn(
                Code::PacketWithoutJob,
                format!(
                    "nonce {last} was sent without a job for our DVN, and so was not screened; the last job before it is nonce {nonce}"
                ),
                "screen each packet in between with `compliance-dvn trace`",
            );
        }
        break;
    }
    Ok(())
}
