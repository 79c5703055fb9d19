//! The last screening before a packet is signed.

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

/// Leave to attest or commit some packets. Only screening makes one, and nothing else yields their calldata.
pub struct Clearance {
    packets: Vec<ClearedPacket>,
}

pub(super) struct ClearedPacket {
    pub job: Job,
    pub subject: Subject,
    /// The answers that the pass rests on.
    pub answers: Vec<(FactQuery, FactValue)>,
}

impl Clearance {
    pub fn ids(&self) -> Vec<JobId> {
        self.packets.iter().map(|packet| packet.job.id).collect()
    }

    pub fn attest(&self, confirmations: u64) -> Option<ComplianceDVN::attestCall> {
        let ComplianceDVN::commitCall { pathway, items } = self.commit()?;
        Some(ComplianceDVN::attestCall {
            pathway,
            confirmations,
            items,
        })
    }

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

/// News that could void a clearance.
pub struct Changes {
    lists: watch::Receiver<Arc<Snapshot>>,
    rules: watch::Receiver<Arc<PolicySet>>,
    reorgs: watch::Receiver<u64>,
}

impl Changes {
    pub async fn next(&mut self) {
        tokio::select! {
            Ok(()) = self.lists.changed() => {}
            Ok(()) = self.rules.changed() => {}
            Ok(()) = self.reorgs.changed() => {}
            else => std::future::pending().await,
        }
    }
}

impl Screener {
    /// Screens packets once more, just before they are signed, and checks that their blocks still stand.
    pub async fn clear(&self, mut jobs: Vec<Job>) -> Result<Clearance, Error> {
        let blocks: BTreeSet<_> = jobs.iter().map(|job| job.sent.source.block).collect();
        let gone = self.lane.src.dropped(blocks, u64::MAX).await?;
        jobs.retain(|job| !gone.contains(&job.sent.source.block));
        Ok(Clearance {
            packets: self.screen(jobs, ScreeningPurpose::Signing)?,
        })
    }

    pub fn changes(&self) -> Changes {
        let mut lists = self.lists.clone();
        lists.mark_unchanged();
        let rules = self.engine.policies.subscribe(self.lane.src.eid());
        Changes {
            lists,
            rules,
            reorgs: self.lane.src.reorgs.subscribe(),
        }
    }

    /// Whether every one of the clearance's packets would be cleared again.
    pub fn upholds(&self, clearance: &Clearance) -> Result<bool, Error> {
        let mut round = self.engine.round(Expired::Accept);
        for ClearedPacket {
            job: cleared,
            subject,
            answers,
        } in &clearance.packets
        {
            let job = self.lane.store.job(cleared.id)?;
            let is_same = job.is_some_and(|job| {
                job.sent.source == cleared.sent.source
                    && !job.sent.orphaned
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
                self.lane.store.screen_at_once(&clearance.ids())?;
                self.lane.to_screen.notify_one();
                return Ok(false);
            }
        }
        Ok(true)
    }
}
