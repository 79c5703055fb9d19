//! The last screening before a packet is attested or committed.

use std::{collections::BTreeSet, sync::Arc};

use tokio::sync::watch;

use super::{Screener, batch::ScreeningPurpose};
use crate::{
    chain::bindings::{ComplianceDVN, IComplianceDVN::Item},
    domain::{
        job::{Job, JobId},
        policy::{FactQuery, FactValue, Verdict, Window},
    },
    lists::{Snapshot, fetch::Expired},
    pipeline::Error,
    screening::{PolicySet, Subject},
};

/// Permission to attest or commit some packets. Only screening makes a clearance, and nothing else
/// yields the calldata for those calls.
pub struct Clearance {
    packets: Vec<ClearedPacket>,
}

/// A packet that has passed its last screening, with what is needed to check that it still would.
pub(super) struct ClearedPacket {
    pub job: Job,
    pub subject: Subject,
    /// The answers to the fact queries on which the pass rests.
    pub answers: Vec<(FactQuery, FactValue)>,
}

impl Clearance {
    pub fn ids(&self) -> Vec<JobId> {
        self.packets.iter().map(|packet| packet.job.id).collect()
    }

    /// The call that attests the packets, or `None` if no packet was cleared.
    pub fn attest(&self, confirmations: u64) -> Option<ComplianceDVN::attestCall> {
        let ComplianceDVN::commitCall { pathway, items } = self.commit()?;
        Some(ComplianceDVN::attestCall {
            pathway,
            confirmations,
            items,
        })
    }

    /// The call that commits the packets, or `None` if no packet was cleared.
    pub fn commit(&self) -> Option<ComplianceDVN::commitCall> {
        let jobs = self.packets.iter().map(|packet| &packet.job);
        let items = jobs
            .map(|job| Item::new(&job.sent.packet, job.settlement.record.revision))
            .collect();
        Some(ComplianceDVN::commitCall {
            pathway: self.packets.first()?.job.pathway().into(),
            items,
        })
    }
}

/// A subscription to what could void a clearance: a change of lists or policies, or a reorg of the
/// source chain.
pub struct Changes {
    lists: watch::Receiver<Arc<Snapshot>>,
    policies: watch::Receiver<Arc<PolicySet>>,
    reorgs: watch::Receiver<u64>,
}

impl Changes {
    /// Waits for the next change.
    pub async fn next(&mut self) {
        tokio::select! {
            Ok(()) = self.lists.changed() => {}
            Ok(()) = self.policies.changed() => {}
            Ok(()) = self.reorgs.changed() => {}
            else => std::future::pending().await,
        }
    }
}

impl Screener {
    /// Screens packets once more, just before they are signed, and checks that their source blocks
    /// are still canonical. The clearance has only those that pass both.
    pub async fn clear(&self, mut jobs: Vec<Job>) -> Result<Clearance, Error> {
        let blocks: BTreeSet<_> = jobs.iter().map(|job| job.sent.source.block).collect();
        let gone = self.route.src.dropped_blocks(blocks, u64::MAX).await?;
        jobs.retain(|job| !gone.contains(&job.sent.source.block));
        Ok(Clearance {
            packets: self.screen(jobs, ScreeningPurpose::Signing)?,
        })
    }

    /// Subscribes to the changes, from now on, that could void a clearance.
    pub fn changes(&self) -> Changes {
        let mut lists = self.lists.clone();
        lists.mark_unchanged();
        let policies = self.engine.policies.subscribe(self.route.src.eid());
        Changes {
            lists,
            policies,
            reorgs: self.route.src.reorgs.subscribe(),
        }
    }

    /// Whether every packet of the clearance would be cleared again. If not, all of them are queued
    /// for screening.
    pub fn upholds(&self, clearance: &Clearance) -> Result<bool, Error> {
        let mut round = self.engine.round(Expired::Accept);
        for ClearedPacket {
            job: cleared,
            subject,
            answers,
        } in &clearance.packets
        {
            let job = self.route.store.job(cleared.id)?;
            let is_same = job.is_some_and(|job| {
                job.sent.source == cleared.sent.source
                    && !job.sent.source_dropped
                    && !job.verdict().withholds()
            });
            let total = |window: &Window| {
                let known = answers
                    .iter()
                    .find(|(asked, _)| matches!(asked, FactQuery::Total(it) if it == window));
                Ok(known.map_or(
                    FactValue::Unavailable("the window is new".to_owned()),
                    |(_, total)| total.clone(),
                ))
            };
            if !is_same || round.gather(subject).decide(total)?.decision.verdict != Verdict::Pass {
                // The transaction may be mined before it can be replaced, and must then be undone.
                self.route.store.screen_at_once(&clearance.ids())?;
                self.route.wake_screener.notify_one();
                return Ok(false);
            }
        }
        Ok(true)
    }
}
