//! Gathers the facts about a subject from what is in memory, and decides on them.

use std::{collections::HashMap, sync::Arc, time::SystemTime};

use alloy::primitives::B256;

use super::{
    Deadline, Engine, FactRequest, FetchReason, PolicySet, Screening, Subject,
    chain_facts::{ChainFactError, ChainQuery, ChainQueryKind, ChainReply, SentAt},
    fact_request::FetchTarget,
    parties::{OMITTED_PARTIES, TransactionParties, lookup_fact_name},
    subject::Transactions,
};
use crate::{
    domain::{
        clock::Timestamp,
        hit::Action,
        job::Job,
        packet::{Eid, FetchedParties},
        policy,
        policy::{
            FactQuery, FactValue, Facts, Finding, FindingKind, Precedent, UnavailableFact, Window,
        },
        trail::RecordedDecision,
    },
    lists::{
        Snapshot,
        fetch::{Expired, FetchStatus},
    },
    store,
    store::Store,
};

/// The screening of some subjects against one version of the lists and the policies. What the
/// packets of one transaction share is worked out once in a round. Do not keep a round across an
/// `await`, or it grows stale.
pub struct Round<'a> {
    pub(super) engine: &'a Engine,
    pub(super) lists: Arc<Snapshot>,
    /// Whether a cached fact that has expired may still be used.
    pub(super) expired: Expired,
    /// A sentence for each list that cannot be relied on.
    list_doubts: Vec<String>,
    /// The time at which the round judges whether an exemption has expired.
    pub(super) now: Timestamp,
    /// An id that keeps the answers for one proposed transfer apart from those for another.
    pub(super) proposal_id: B256,
    policy_sets: HashMap<Eid, Arc<PolicySet>>,
    transactions: Transactions,
    /// The shared parties of each transaction, keyed by the transaction's address in memory. Each
    /// value keeps its transaction alive, so no address is reused.
    pub(super) transaction_parties: HashMap<usize, Arc<TransactionParties>>,
    /// The entries of `transaction_parties` that `save_transactions` has yet to write to the store.
    pub(super) unsaved_transactions: Vec<Arc<TransactionParties>>,
}

/// The facts that a screening lacks, and the requests that would fetch them. The fields end up in
/// the fields of the same names in [`Facts`] and [`Screening`].
#[derive(Clone, Default)]
pub(super) struct MissingFacts {
    pub missing: Vec<String>,
    pub unavailable: Vec<UnavailableFact>,
    pub listing_doubts: Vec<String>,
    pub fact_requests: Vec<FactRequest>,
}

impl MissingFacts {
    pub fn extend(&mut self, other: &Self) {
        self.missing.extend_from_slice(&other.missing);
        self.unavailable.extend_from_slice(&other.unavailable);
        self.listing_doubts.extend_from_slice(&other.listing_doubts);
        self.fact_requests.extend_from_slice(&other.fact_requests);
    }
}

/// A subject whose parties have been screened, and whose policies are still to be applied.
#[derive(Clone)]
pub struct Gathered<'a> {
    pub(super) engine: &'a Engine,
    pub(super) subject: &'a Subject,
    pub(super) lists: Arc<Snapshot>,
    policy_set: Arc<PolicySet>,
    pub(super) expired: Expired,
    pub(super) proposal_id: B256,
    pub(super) facts: Facts,
    pub(super) missing_facts: MissingFacts,
    /// The senders of a bus, if they have just been fetched. The worker keeps them with the packet.
    pub new_riders: Option<FetchedParties>,
}

impl<'a> Round<'a> {
    pub(super) fn new(engine: &'a Engine, expired: Expired) -> Self {
        let (lists, now) = engine.lists.now();
        Self {
            engine,
            list_doubts: lists.doubts(now),
            now: now.into(),
            lists,
            expired,
            proposal_id: B256::ZERO,
            policy_sets: HashMap::new(),
            transactions: HashMap::new(),
            transaction_parties: HashMap::new(),
            unsaved_transactions: Vec::new(),
        }
    }

    /// Sets the id under which this round caches the answers about a proposed transfer.
    pub(super) fn for_proposal(self, proposal_id: B256) -> Self {
        Self {
            proposal_id,
            ..self
        }
    }

    /// Builds the subject for a stored packet. Its transaction is read and decoded only once in the
    /// round.
    pub fn subject_of_job(&mut self, store: &Store, job: &Job) -> Result<Subject, store::Error> {
        self.engine.read_job(store, job, &mut self.transactions)
    }

    /// Finds a subject's parties, and checks them against the lists and the cached look-ups.
    /// [`Gathered::decide`] then applies the policies.
    pub fn gather<'b>(&mut self, subject: &'b Subject) -> Gathered<'b>
    where
        'a: 'b,
    {
        let engine = self.engine;
        let policy_set = self
            .policy_sets
            .entry(subject.src)
            .or_insert_with(|| engine.policies.current(subject.src))
            .clone();
        let mut facts = Facts {
            guid: subject.guid,
            oapp: subject.oapp_address(),
            to: subject.dst,
            kind: subject.transfer.kind,
            token_id: subject.transfer.nexus_token,
            unknown_roles: subject.unknown_roles.clone(),
            amount: subject.transfer.amount,
            lists: self.lists.versions(),
            policy_set_version: policy_set.version.clone(),
            past_deadline: subject.deadline != Deadline::NotReached,
            blocks_past_deadline: subject.deadline
                == Deadline::Passed {
                    keeps_others_waiting: true,
                },
            waived: subject.record.waived.clone(),
            ..Facts::default()
        };
        let mut missing_facts = MissingFacts {
            missing: self.list_doubts.clone(),
            listing_doubts: self.list_doubts.clone(),
            ..MissingFacts::default()
        };
        let new_riders = self.add_parties(subject, &policy_set, &mut facts, &mut missing_facts);
        self.add_exemptions(subject, &mut facts);
        facts.precedent = precedent(subject, &facts, &self.lists, policy_set.changed);

        if let Some(earlier) = subject.earlier.as_ref().filter(|earlier| earlier.keep_hits) {
            missing_facts.missing.clone_from(&earlier.facts.missing);
            missing_facts
                .unavailable
                .clone_from(&earlier.facts.unavailable);
            facts.past_deadline = earlier.facts.past_deadline;
            facts.blocks_past_deadline = earlier.facts.blocks_past_deadline;
        }
        missing_facts
            .missing
            .extend(subject.missing.iter().chain(&policy_set.doubt).cloned());
        let lists = self.lists.clone();
        Gathered {
            engine,
            subject,
            lists,
            policy_set,
            expired: self.expired,
            proposal_id: self.proposal_id,
            facts,
            missing_facts,
            new_riders,
        }
    }
}

/// Reads a chain fact from the cache, and adds a request to `fact_requests` if the fact should be
/// fetched.
pub(super) fn read_cached(
    engine: &Engine,
    query: ChainQuery,
    expired: Expired,
    fact_requests: &mut Vec<FactRequest>,
) -> FetchStatus<ChainReply, ChainFactError> {
    let cached = engine.chains.cached(&query, expired);
    if let Some(need) = FetchReason::of(&cached) {
        fact_requests.push(FactRequest {
            reason: need,
            target: FetchTarget::Chain {
                chains: engine.chains.clone(),
                query: Box::new(query),
            },
        });
    }
    cached.status
}

impl Gathered<'_> {
    /// The transfer's parties, each with the list entries that match its address.
    pub fn parties(&self) -> &[policy::ScreenedParty] {
        &self.facts.parties
    }

    /// The policies that will be applied.
    pub fn policies(&self) -> &[policy::Policy] {
        &self.policy_set.policies
    }

    /// Whether a reviewer's release has waived the finding with this id.
    pub fn is_waived(&self, finding: B256) -> bool {
        self.facts.waived.contains(&finding)
    }

    /// Adds to the facts which listings and policies came only after the packet was delivered.
    pub fn set_delivered_before(&mut self, rules: policy::DeliveredBefore) {
        self.facts.delivered_before = rules;
    }

    /// Answers the policies' fact queries from what is in memory, and decides. `total` gives a
    /// window's total from the ledger.
    pub fn decide(
        mut self,
        total: impl Fn(&Window) -> Result<FactValue, store::Error>,
    ) -> Result<Screening, store::Error> {
        let mut unanswered = Vec::new();
        loop {
            let mut open = policy::open_fact_queries(&self.facts, &self.policy_set.policies);
            open.retain(|fact_query| !unanswered.contains(fact_query));
            // An amount or a total often settles a policy, and then no chain need be asked about
            // its other branches.
            let Some(fact_query) = open.into_iter().min_by_key(cost) else {
                break;
            };
            let answered = match &fact_query {
                FactQuery::Total(window) => Some((fact_query.clone(), total(window)?)),
                FactQuery::Exposure(query) => self.answer_exposure(*query),
                _ => self.answer(&fact_query).map(|it| (fact_query.clone(), it)),
            };
            match answered {
                Some((asked, answer)) => self.add_answer(asked, answer),
                None if fact_query == FactQuery::Decimals => break,
                None => unanswered.push(fact_query),
            }
        }

        let MissingFacts {
            missing,
            unavailable,
            listing_doubts,
            fact_requests: wants,
        } = self.missing_facts;
        let mut facts = Facts {
            missing,
            unavailable,
            ..self.facts
        };
        let mut decision = policy::decide(&facts, &self.policy_set.policies);
        if let Some(last) = &self.subject.last_decision {
            let has_gone =
                |finding: &&Finding| decision.findings.iter().all(|other| other.id != finding.id);
            let is_unasked = |finding: &&Finding| {
                cannot_be_refuted(finding, last, &facts, self.engine, &self.policy_set)
            };
            facts.unrefuted = last
                .decision
                .objections()
                .filter(has_gone)
                .filter(is_unasked)
                .cloned()
                .collect();
            if !facts.unrefuted.is_empty() {
                decision = policy::decide(&facts, &self.policy_set.policies);
            }
        }
        Ok(Screening {
            facts,
            decision,
            listing_doubts,
            fact_requests: wants,
        })
    }

    /// Answers a query from an earlier decision's facts, the deployment file or the cache. Gives
    /// `None` while the answer is being fetched.
    pub(super) fn answer(&mut self, fact_query: &FactQuery) -> Option<FactValue> {
        if let Some(earlier) = self.earlier_answer(fact_query) {
            return Some(earlier);
        }
        let subject = self.subject;
        let oapp = subject.oapp_address();
        let configured = self
            .engine
            .deployment
            .oapp(subject.src, oapp)
            .and_then(|oapp| oapp.shared_decimals);
        let sent = match (fact_query, configured) {
            (FactQuery::Decimals, Some(decimals)) => return Some(FactValue::Decimals(decimals)),
            (FactQuery::Decimals, None) => SentAt::AnyTime,
            _ => subject.sent_at(self.proposal_id),
        };
        let chain = if let FactQuery::Attested { credential, .. } = fact_query {
            credential.chain
        } else {
            subject.src
        };
        let query = ChainQuery {
            chain,
            kind: ChainQueryKind::Policy {
                fact_query: fact_query.clone(),
                oapp,
                token_id: subject.transfer.nexus_token,
                sent,
            },
        };
        match read_cached(
            self.engine,
            query,
            self.expired,
            &mut self.missing_facts.fact_requests,
        ) {
            FetchStatus::Known(ChainReply::Answer(answer)) => Some(answer),
            FetchStatus::Failed(ChainFactError {
                cause,
                is_disagreement: true,
            }) => Some(FactValue::Disputed(cause)),
            FetchStatus::Failed(ChainFactError { cause, .. })
                if *fact_query == FactQuery::Decimals =>
            {
                Some(FactValue::Unavailable(format!(
                    "{cause}; or give the OApp `shared_decimals`"
                )))
            }
            FetchStatus::Failed(ChainFactError { cause, .. }) => {
                Some(FactValue::Unavailable(cause))
            }
            FetchStatus::Known(_) | FetchStatus::Unknown => None,
        }
    }

    /// The answer in the facts of the earlier decision that the subject reuses, if there is one.
    pub(super) fn earlier_answer(&self, fact_query: &FactQuery) -> Option<FactValue> {
        let earlier = self.subject.earlier.as_ref()?;
        match earlier.facts.answer_to(fact_query)? {
            FactValue::Awaited(_) => None,
            FactValue::Unavailable(_) | FactValue::Disputed(_) if earlier.keep_hits => None,
            answer => Some(answer.clone()),
        }
    }

    /// Adds an answer to the facts. Once the shared decimals are known, this also converts a
    /// proposed transfer's amount.
    fn add_answer(&mut self, fact_query: FactQuery, mut answer: FactValue) {
        match (&mut answer, self.subject.proposed_amount) {
            // The chain names everyone who paid the account. The current lists decide which of them
            // count.
            (FactValue::Received(sources), _) => sources.retain(|(from, _)| {
                self.lists
                    .hits(&(*from).into())
                    .iter()
                    .any(|hit| hit.action >= Action::Hold)
            }),
            (FactValue::Decimals(decimals), Some(amount)) => {
                let units = u64::try_from(amount.to_units(*decimals));
                if units.is_err() {
                    self.facts.add_gap(format!(
                        "{amount} is more than one message of this OApp can carry"
                    ));
                }
                self.facts.amount = Some(units.unwrap_or(u64::MAX));
            }
            _ => {}
        }
        self.facts.answers.push((fact_query, answer));
    }
}

/// Whether an objection of the last decision has gone only because its look-up or its policy now
/// lacks an answer.
fn cannot_be_refuted(
    finding: &Finding,
    last: &RecordedDecision,
    facts: &Facts,
    engine: &Engine,
    policy_set: &PolicySet,
) -> bool {
    match (finding.kind, &finding.party, &finding.policy) {
        (Some(FindingKind::List), Some(party), _) => engine.lookups.all().iter().any(|lookup| {
            let is_its_hit =
                policy::hit_id(facts.guid, &lookup.name_in_hits(), party) == finding.id;
            let is_unanswered = match facts
                .parties
                .iter()
                .find(|screened| screened.party.address == *party)
            {
                Some(screened) => !screened.lookups.contains_key(lookup.name()),
                None => facts.unavailable.iter().any(|unavailable| {
                    unavailable.fact == lookup_fact_name(lookup, OMITTED_PARTIES)
                }),
            };
            is_its_hit && is_unanswered && lookup.action() >= finding.action
        }),
        (Some(FindingKind::Policy), _, Some(name)) => {
            last.facts.policy_set_version == facts.policy_set_version
                && policy_set
                    .policies
                    .iter()
                    .any(|policy| policy.name == *name && policy.lacks_a_fact(facts))
        }
        _ => false,
    }
}

/// Ranks a query by how costly it is to answer. The cheapest has the lowest rank.
fn cost(fact_query: &FactQuery) -> u8 {
    match fact_query {
        FactQuery::Decimals => 0,
        FactQuery::Total(_) => 1,
        FactQuery::Attested { .. }
        | FactQuery::AgentLimit { .. }
        | FactQuery::Received { .. }
        | FactQuery::Exposure(_) => 2,
    }
}

/// What the DVN's record of the packet binds the verdict to.
///
/// This worker has seen more than the author of a hold if its lists, look-up answers and
/// exemptions are no older than the hold, and one of those or a policy has changed since.
fn precedent(
    subject: &Subject,
    facts: &Facts,
    lists: &Snapshot,
    policies_changed: Timestamp,
) -> Precedent {
    let held_at = subject.record.changed;
    let has_seen_more = || {
        let mut answers = facts
            .parties
            .iter()
            .flat_map(|screened| screened.lookups.values());
        lists.as_of() >= SystemTime::from(held_at)
            && answers.all(|asked| *asked >= held_at)
            && facts
                .exemptions
                .iter()
                .all(|it| lists.exemptions_as_of(&it.grant.source) >= held_at)
            && lists.changed().max(policies_changed) >= held_at
    };
    subject
        .hold_lifting
        .precedent(subject.record.status, has_seen_more)
}
