//! Finds attestations of our DVN that match no packet which we have passed, as a stolen operator
//! key leaves them. Such an attestation still counts after a pause, and after the key has lost its
//! role.

use std::{collections::BTreeSet, fmt};

use alloy::primitives::{Address, B256, keccak256};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;

use super::{
    Code, Diagnostics, InspectedChain, InspectedPathway, Severity,
    bypasses::withholds,
    concurrency::{PATHWAYS_OF_A_CHAIN_AT_ONCE, run_all},
};
use crate::{
    admin::{
        enforcement::{Delegate, ReceiveLibraries},
        history::{AttestationHistory, HistoryOptions, JobLookup, Shortfall},
    },
    chain::{
        Error,
        bindings::{
            Endpoint,
            IComplianceDVN::{Item, PacketState},
            Uln,
        },
    },
    domain::{job::RecordStatus, packet::Header, policy::Verdict},
};

/// How many attestations are looked up in the libraries at a time.
const LOOKUPS_AT_ONCE: usize = 8;

/// An attestation of ours that can still lead to a delivery, and matches no packet that has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StrayAttestation {
    pub header: Header,
    pub payload_hash: B256,
    pub cause: StrayCause,
    /// Whether the payload is committed, so that only the OApp can still stop it.
    pub is_committed: bool,
    /// The revision of the DVN's record of the payload.
    pub revision: u32,
}

/// Why an attestation is stray.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum StrayCause {
    /// The source has not sent the nonce yet.
    Unsent,
    /// The source has sent the nonce, but has given our DVN no job with this payload.
    Forged,
    /// The packet is real, and is held or vetoed.
    Withheld,
    /// The worker's database has no verdict on the payload, or there is no database here.
    Unscreened,
}

/// The stray attestations on one chain.
#[derive(Default)]
pub struct Strays {
    pub found: Vec<StrayAttestation>,
    /// What could not be searched, where there may be more.
    pub shortfalls: Vec<Shortfall>,
}

impl fmt::Display for StrayCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unsent => "a packet that has not been sent",
            Self::Forged => "a payload that is not the one of our job",
            Self::Withheld => "a packet that is held or vetoed",
            Self::Unscreened => "a packet that no database here has passed",
        })
    }
}

/// Finds the stray attestations on `pathways`, all of which end on `dst`.
pub async fn find(
    dst: &InspectedChain,
    pathways: &[&InspectedPathway<'_>],
    options: &HistoryOptions,
) -> Result<Strays, Error> {
    if pathways.is_empty() {
        return Ok(Strays::default());
    }
    let reads = pathways.iter().map(|inspected| async move {
        let live = ReceiveLibraries::read(dst.now().await?, inspected.pathway).await?;
        Ok::<_, Error>(live.addresses().collect::<Vec<_>>())
    });
    let libraries = run_all(PATHWAYS_OF_A_CHAIN_AT_ONCE, reads.collect()).await;
    let libraries = libraries.into_iter().collect::<Result<Vec<_>, _>>()?;
    let usual = dst.chain().receive_uln;
    let searched: BTreeSet<_> = libraries.iter().flatten().copied().chain([usual]).collect();
    let listed: Vec<_> = pathways.iter().map(|inspected| inspected.pathway).collect();
    let history =
        AttestationHistory::read(&dst.reader, dst.dvn, searched, &listed, options).await?;
    dst.history.refresh().await;

    let mut strays = Strays {
        found: Vec::new(),
        shortfalls: history.shortfall().into_iter().collect(),
    };
    let searches = pathways.iter().zip(&libraries);
    let searches =
        searches.map(|(inspected, libraries)| on_pathway(inspected, libraries, &history));
    let outcomes = run_all(PATHWAYS_OF_A_CHAIN_AT_ONCE, searches.collect()).await;
    // What has been read is kept even if a provider has failed on the way.
    history.save();
    for (inspected, outcome) in pathways.iter().zip(outcomes) {
        match outcome? {
            Some(found) => strays.found.extend(found),
            None => strays.shortfalls.push(Shortfall {
                problem: format!("the pathway \"{}\" has no usable receive library, and its attestations count again when it has", inspected.name()),
                fix: "have the OApp unset its peer and go back to the ULN, and run the command again".to_owned(),
            }),
        }
    }
    Ok(strays)
}

/// Reports one pathway's share of `strays`, with a diagnostic for each cause.
pub async fn report(
    inspected: &InspectedPathway<'_>,
    strays: &Strays,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let pathway = inspected.pathway;
    let kind = |stray: &StrayAttestation| (stray.is_committed, stray.cause);
    let mut strays = strays.found.clone();
    strays.retain(|stray| stray.header.pathway == pathway);
    strays.sort_by_key(kind);
    for alike in strays.chunk_by(|a, b| kind(a) == kind(b)) {
        let Some((first, others)) = alike.split_first() else {
            continue;
        };
        let nonce = first.header.nonce;
        let mut problem = format!("under nonce {nonce}, our DVN has attested {}", first.cause);
        if first.is_committed {
            problem.push_str(", and that is committed");
        }
        if !others.is_empty() {
            problem.push_str(&format!(" ({} more like it)", others.len()));
        }
        let fix = if first.is_committed && first.cause == StrayCause::Unscreened {
            "look for its pass in each worker's audit trail; if none has one, see the runbook's \"A stolen key\"".to_owned()
        } else if first.is_committed {
            let oapp = pathway.receiver_address();
            let nilify = Endpoint::nilifyCall {
                oapp,
                srcEid: pathway.src.0,
                sender: pathway.sender,
                nonce,
                payloadHash: first.payload_hash,
            };
            let delegate = Delegate::read(inspected.dst.now().await?, inspected.oapp, oapp).await?;
            format!(
                "see the runbook's \"A stolen key\", and nilify it before it is delivered, {}",
                delegate.command(&nilify)
            )
        } else if first.cause == StrayCause::Unscreened {
            "run `status` beside the database of each worker; if none has passed it, run `compliance-dvn revoke`".to_owned()
        } else {
            "see the runbook's \"A stolen key\", and run `compliance-dvn revoke`".to_owned()
        };
        let severity = Severity::error_if(first.cause != StrayCause::Unscreened);
        diagnostics.add(severity, Code::StrayAttestation, problem, fix);
    }
    Ok(())
}

/// Finds one pathway's stray attestations, and has the history forget those that are over.
/// `libraries` are the ones that can commit its packets. Returns `None` if the DVN cannot inspect
/// the pathway.
async fn on_pathway(
    inspected: &InspectedPathway<'_>,
    libraries: &[Address],
    history: &AttestationHistory,
) -> Result<Option<Vec<StrayAttestation>>, Error> {
    let InspectedPathway {
        src, dst, pathway, ..
    } = *inspected;
    let attested = history.on(pathway);
    if attested.is_empty() {
        return Ok(Some(Vec::new()));
    }
    // The checkpoint is read before the slots, so that a nonce is never taken for closed too soon.
    let checkpoint = inspected.checkpoint().await?;
    let packets = dst.inspect(pathway, &attested).await?;
    if packets.len() < attested.len() {
        return Ok(None);
    }
    let lookups = stream::iter(packets).map(|(item, packet)| async move {
        let header = Header {
            nonce: item.nonce,
            pathway,
        };
        let is_closed = packet.inboundPayloadHash.is_zero() && item.nonce <= checkpoint;
        let is_live = packet.inboundPayloadHash == item.payloadHash
            || (!is_closed
                && (packet.attested || stands(dst, libraries, header, item.payloadHash).await?));
        Ok::<_, Error>((item, packet, is_live))
    });
    let checked: Vec<_> = lookups.buffered(LOOKUPS_AT_ONCE).try_collect().await?;
    let (live, over): (Vec<_>, Vec<_>) = checked.into_iter().partition(|(.., is_live)| *is_live);
    let over = over.iter().map(|(item, ..)| (item.nonce, item.payloadHash));
    history.forget(pathway, &over.collect::<Vec<_>>());
    if live.is_empty() {
        return Ok(Some(Vec::new()));
    }

    // The source is read after the attestations, so that it shows every packet that came first.
    src.history.refresh().await;
    let sent = inspected.sent().await?;
    let strays = live.iter();
    let strays = strays.filter_map(|(item, packet, _)| judge(inspected, sent, item, packet));
    Ok(Some(strays.collect()))
}

/// Whether one of the libraries has our attestation of a payload. A revoked one has a depth of zero.
async fn stands(
    dst: &InspectedChain,
    libraries: &[Address],
    header: Header,
    payload_hash: B256,
) -> Result<bool, Error> {
    for &library in libraries {
        let key = (keccak256(header.encode()), payload_hash, dst.dvn.address);
        let found = dst.probe(library, Uln::hashLookupCall::from(key)).await?;
        if found.is_some_and(|found| found.confirmations > 0) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Returns a live attestation if it is stray. `sent` is the source's last nonce.
fn judge(
    inspected: &InspectedPathway<'_>,
    sent: u64,
    item: &Item,
    packet: &PacketState,
) -> Option<StrayAttestation> {
    let header = Header {
        nonce: item.nonce,
        pathway: inspected.pathway,
    };
    let payload_hash = item.payloadHash;
    let is_committed = packet.inboundPayloadHash == payload_hash;
    let status = RecordStatus::from_abi(packet.record.status);
    let screened = inspected.verdicts.job(header, payload_hash);
    let has_passed = screened
        .as_ref()
        .is_some_and(|job| job.verdict() == Verdict::Pass && !job.sent.source_dropped);
    let cause = match inspected.src.history.job(header) {
        // The providers here may lag the worker's.
        _ if header.nonce > sent && !has_passed => StrayCause::Unsent,
        JobLookup::Found(job) if job.payload_hash != payload_hash => StrayCause::Forged,
        // A commit of a real packet that is on record as withheld has a diagnostic of its own.
        JobLookup::Found(_) if is_committed && withholds(status) => return None,
        lookup => match screened {
            // A new database may veto a packet that rightly passed in its day.
            Some(job) if job.verdict().withholds() && status != RecordStatus::Released => {
                match is_committed && !job.was_ours_to_stop() {
                    true => StrayCause::Unscreened,
                    false => StrayCause::Withheld,
                }
            }
            Some(job) if job.verdict() == Verdict::Pass || job.screening.cleared => return None,
            None if lookup == JobLookup::Absent => StrayCause::Forged,
            None if lookup == JobLookup::Unknown && is_committed => StrayCause::Unscreened,
            _ if is_committed || status == RecordStatus::Released => return None,
            _ => StrayCause::Unscreened,
        },
    };
    Some(StrayAttestation {
        header,
        payload_hash,
        cause,
        is_committed,
        revision: packet.record.revision,
    })
}
