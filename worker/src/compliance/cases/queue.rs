//! Groups the withheld packets into cases.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::{Arc, Mutex, PoisonError},
};

use alloy::primitives::{Address, B256};

use super::{CaseId, Cause};
use crate::{
    domain::{
        case::{ActionKind, CoveredPacket, SignedAction},
        job::Job,
    },
    store,
    store::{Approval, Store},
};

/// Reads the cases from a database. It remembers the cause of each decision that it has parsed, since
/// parsing is most of the work and a decision never changes.
#[derive(Default)]
pub struct CaseQueue {
    causes: Mutex<HashMap<B256, (CaseId, Arc<Cause>)>>,
}

/// A case that has withheld packets.
pub struct OpenCase {
    pub id: CaseId,
    /// The cause of its first packet.
    pub cause: Arc<Cause>,
    /// Its packets, in the order in which the worker found them.
    pub packets: Vec<CasePacket>,
    pub actions: Vec<SignedAction>,
}

/// A withheld packet in its case.
pub struct CasePacket {
    pub job: Job,
    pub cause: Arc<Cause>,
    /// The reviewers who have confirmed its veto.
    pub confirmed_by: BTreeSet<Address>,
    /// The first approvals that wait for a second reviewer, the oldest first. There are several if
    /// reviewers disagree.
    pub approvals: Vec<Approval>,
}

impl CaseQueue {
    /// Every case that has a withheld packet.
    pub fn read(&self, store: &Store) -> Result<Vec<OpenCase>, store::Error> {
        self.read_some(store, None)
    }

    /// One case, if it has a withheld packet.
    pub fn find(&self, store: &Store, id: CaseId) -> Result<Option<OpenCase>, store::Error> {
        Ok(self.read_some(store, Some(id))?.pop())
    }

    fn read_some(
        &self,
        store: &Store,
        only: Option<CaseId>,
    ) -> Result<Vec<OpenCase>, store::Error> {
        let mut approvals = HashMap::<_, Vec<_>>::new();
        for approval in store.approvals()? {
            approvals
                .entry(approval.payload_hash)
                .or_default()
                .push(approval);
        }
        let mut withheld = self.withheld(store)?;
        withheld.retain(|(_, id, _)| only.is_none_or(|only| only == *id));
        let mut cases = BTreeMap::new();
        for (job, id, cause) in withheld {
            let case = cases.entry(id).or_insert_with(|| OpenCase {
                id,
                cause: cause.clone(),
                packets: Vec::new(),
                actions: Vec::new(),
            });
            case.packets.push(CasePacket {
                approvals: approvals
                    .remove(&job.sent.packet.payload_hash())
                    .unwrap_or_default(),
                job,
                cause,
                confirmed_by: BTreeSet::new(),
            });
        }
        for case in cases.values_mut() {
            case.actions = store.case_actions(case.id)?;
            case.apply_confirmations();
        }
        Ok(cases.into_values().collect())
    }

    /// The withheld packets, each with its case and its cause.
    fn withheld(&self, store: &Store) -> Result<Vec<(Job, CaseId, Arc<Cause>)>, store::Error> {
        let mut causes = self.causes.lock().unwrap_or_else(PoisonError::into_inner);
        // Only the causes that are still in use are kept.
        let mut earlier = std::mem::take(&mut *causes);
        let mut found = Vec::new();
        for job in store.withheld_jobs()? {
            let Some(evidence) = job.evidence() else {
                continue;
            };
            let known = match earlier.remove(&evidence) {
                Some(known) => Some(known),
                None => {
                    let cause = store.last_decision(&job)?.as_ref().and_then(Cause::of);
                    cause.map(|cause| (cause.id(), Arc::new(cause)))
                }
            };
            if let Some((id, cause)) = known {
                causes.insert(evidence, (id, cause.clone()));
                found.push((job, id, cause));
            }
        }
        Ok(found)
    }
}

impl OpenCase {
    /// The reviewer who took the case last.
    pub fn assignee(&self) -> Option<Address> {
        let taken = self
            .actions
            .iter()
            .rfind(|it| it.action == ActionKind::Take);
        taken.map(|action| action.reviewer)
    }

    fn apply_confirmations(&mut self) {
        let mut reviewers = HashMap::<_, BTreeSet<_>>::new();
        for action in self
            .actions
            .iter()
            .filter(|it| it.action == ActionKind::Confirm)
        {
            for packet in &action.packets {
                reviewers
                    .entry(*packet)
                    .or_default()
                    .insert(action.reviewer);
            }
        }
        if reviewers.is_empty() {
            return;
        }
        for packet in &mut self.packets {
            packet.confirmed_by = reviewers
                .remove(&CoveredPacket::of(&packet.job))
                .unwrap_or_default();
        }
    }
}
