//! Gathering the facts about a subject from what is in memory, and deciding on them.

use std::{collections::HashMap, sync::Arc, time::SystemTime};

use alloy::primitives::B256;

use super::{
    Deadline, Engine, FactRequest, FetchReason, PolicySet, Screening, Subject,
    chain_facts::{ChainFactError, ChainQuery, ChainQueryKind, ChainReply, Sent},
    parties::{OMITTED_PARTIES, TransactionParties, fact_of},
    subject::Transactions,
    want::FetchTarget,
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

/// The screening of some subjects against one version of the lists and the policies. What the packets of one
/// transaction share is worked out once in a round. Keep a round across no await, or it grows stale.
pub struct Round<'a> {
    pub(super) engine: &'a Engine,
    pub(super) lists: Arc<Snapshot>,
    pub(super) expired: Expired,
    list_doubts: Vec<String>,
    /// Tells the answers for one proposed transfer from those for another.
    request: B256,
    rule_sets: HashMap<Eid, Arc<PolicySet>>,
    transactions: Transactions,
    /// By the address in memory of the transaction, which each value keeps alive.
    pub(super) transaction_parties: HashMap<usize, Arc<TransactionParties>>,
}

/// The facts that are lacking, and what to fetch.
#[derive(Clone, Default)]
pub(super) struct Lacking {
    pub missing: Vec<String>,
    pub unavailable: Vec<UnavailableFact>,
    pub listing_doubts: Vec<String>,
    pub wants: Vec<FactRequest>,
}

impl Lacking {
    pub fn extend(&mut self, other: &Self) {
        self.missing.extend_from_slice(&other.missing);
        self.unavailable.extend_from_slice(&other.unavailable);
        self.listing_doubts.extend_from_slice(&other.listing_doubts);
        self.wants.extend_from_slice(&other.wants);
    }
}

/// A subject whose parties have been screened, and whose policies are still to be applied.
pub struct Gathered<'a> {
    engine: &'a Engine,
    subject: &'a Subject,
    lists: Arc<Snapshot>,
    rules: Arc<PolicySet>,
    expired: Expired,
    request: B256,
    facts: Facts,
    lacking: Lacking,
    /// The senders of a bus, if they have just been fetched. The worker keeps them with the packet.
    pub new_riders: Option<FetchedParties>,
}

impl<'a> Round<'a> {
    pub(super) fn new(engine: &'a Engine, expired: Expired) -> Self {
        let (lists, now) = engine.lists.now();
        Self {
            engine,
            list_doubts: lists.doubts(now),
            lists,
            expired,
            request: B256::ZERO,
            rule_sets: HashMap::new(),
            transactions: HashMap::new(),
            transaction_parties: HashMap::new(),
        }
    }

    pub(super) fn for_request(self, request: B256) -> Self {
        Self { request, ..self }
    }

    pub fn subject_of_job(&mut self, store: &Store, job: &Job) -> Result<Subject, store::Error> {
        self.engine.read_job(store, job, &mut self.transactions)
    }

    pub fn gather<'b>(&mut self, subject: &'b Subject) -> Gathered<'b>
    where
        'a: 'b,
    {
        let engine = self.engine;
        let rules = self
            .rule_sets
            .entry(subject.src)
            .or_insert_with(|| engine.policies.current(subject.src))
            .clone();
        let mut facts = Facts {
            guid: subject.guid,
            oapp: subject.oapp_address(),
            to: subject.dst,
            kind: subject.reading.kind,
            unknown_roles: subject.unknown_roles.clone(),
            amount: subject.reading.amount,
            lists: self.lists.versions(),
            policy: rules.version.clone(),
            past_deadline: subject.deadline != Deadline::NotReached,
            overdue: subject.deadline
                == Deadline::Passed {
                    keeps_others_waiting: true,
                },
            waived: subject.record.waived.clone(),
            ..Facts::default()
        };
        let mut lacking = Lacking {
            missing: self.list_doubts.clone(),
            listing_doubts: self.list_doubts.clone(),
            ..Lacking::default()
        };
        let new_riders = self.add_parties(subject, &rules, &mut facts, &mut lacking);
        facts.precedent = precedent(subject, &facts, &self.lists, rules.changed);

        if let Some(earlier) = subject.earlier.as_ref().filter(|earlier| earlier.keep_hits) {
            lacking.missing.clone_from(&earlier.facts.missing);
            lacking.unavailable.clone_from(&earlier.facts.unavailable);
            facts.past_deadline = earlier.facts.past_deadline;
            facts.overdue = earlier.facts.overdue;
        }
        lacking
            .missing
            .extend(subject.missing.iter().chain(&rules.doubt).cloned());
        let lists = self.lists.clone();
        Gathered {
            engine,
            subject,
            lists,
            rules,
            expired: self.expired,
            request: self.request,
            facts,
            lacking,
            new_riders,
        }
    }
}

/// Looks a fact up among those that have been fetched, and notes a want if it should be fetched.
pub(super) fn recall(
    engine: &Engine,
    query: ChainQuery,
    expired: Expired,
    wants: &mut Vec<FactRequest>,
) -> FetchStatus<ChainReply, ChainFactError> {
    let cached = engine.chains.cached(&query, expired);
    if let Some(need) = FetchReason::of(&cached) {
        wants.push(FactRequest {
            need,
            request: FetchTarget::Chain {
                chains: engine.chains.clone(),
                query: Box::new(query),
            },
        });
    }
    cached.status
}

impl Gathered<'_> {
    /// Answers the policies' questions, and decides. `total` gives a window's total from the ledger.
    pub fn decide(
        mut self,
        total: impl Fn(&Window) -> Result<FactValue, store::Error>,
    ) -> Result<Screening, store::Error> {
        let mut unanswered = Vec::new();
        loop {
            let mut open = policy::questions(&self.facts, &self.rules.rules);
            open.retain(|question| !unanswered.contains(question));
            // An amount or a total often settles a policy, and then no chain need be asked about its other branches.
            let Some(question) = open.into_iter().min_by_key(cost) else {
                break;
            };
            let answer = match &question {
                FactQuery::Total(window) => Some(total(window)?),
                _ => self.answer(&question),
            };
            match answer {
                Some(answer) => self.add_answer(question, answer),
                None if question == FactQuery::Decimals => break,
                None => unanswered.push(question),
            }
        }

        let Lacking {
            missing,
            unavailable,
            listing_doubts,
            wants,
        } = self.lacking;
        let mut facts = Facts {
            missing,
            unavailable,
            ..self.facts
        };
        let mut decision = policy::decide(&facts, &self.rules.rules);
        if let Some(last) = &self.subject.last_decision {
            let has_gone =
                |finding: &&Finding| decision.findings.iter().all(|other| other.id != finding.id);
            let is_unasked = |finding: &&Finding| {
                cannot_be_refuted(finding, last, &facts, self.engine, &self.rules)
            };
            facts.unrefuted = last
                .decision
                .objections()
                .filter(has_gone)
                .filter(is_unasked)
                .cloned()
                .collect();
            if !facts.unrefuted.is_empty() {
                decision = policy::decide(&facts, &self.rules.rules);
            }
        }
        Ok(Screening {
            facts,
            decision,
            listing_doubts,
            wants,
        })
    }

    /// Gives `None` while the answer is being fetched.
    fn answer(&mut self, question: &FactQuery) -> Option<FactValue> {
        let subject = self.subject;
        if let Some(earlier) = &subject.earlier {
            let is_failure = |answer: &FactValue| {
                matches!(answer, FactValue::Unavailable(_) | FactValue::Disputed(_))
            };
            let answer = earlier
                .facts
                .answer_to(question)
                .filter(|answer| !(earlier.keep_hits && is_failure(answer)));
            if answer.is_some() {
                return answer.cloned();
            }
        }
        let oapp = subject.oapp_address();
        let configured = self
            .engine
            .deployment
            .oapp(subject.src, oapp)
            .and_then(|oapp| oapp.shared_decimals);
        let sent = match (question, configured, subject.source) {
            (FactQuery::Decimals, Some(decimals), _) => return Some(FactValue::Decimals(decimals)),
            (FactQuery::Decimals, None, _) => Sent::AnyTime,
            (.., Some(source)) => Sent::InBlock {
                block: source.block,
                time: source.time,
            },
            (.., None) => Sent::Proposed {
                request: self.request,
            },
        };
        let chain = if let FactQuery::Attested { credential, .. } = question {
            credential.chain
        } else {
            subject.src
        };
        let query = ChainQuery {
            chain,
            about: ChainQueryKind::Policy {
                question: question.clone(),
                oapp,
                sent,
            },
        };
        match recall(self.engine, query, self.expired, &mut self.lacking.wants) {
            FetchStatus::Known(ChainReply::Answer(answer)) => Some(answer),
            FetchStatus::Failed(ChainFactError {
                cause,
                is_disagreement: true,
            }) => Some(FactValue::Disputed(cause)),
            FetchStatus::Failed(ChainFactError { cause, .. })
                if *question == FactQuery::Decimals =>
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

    fn add_answer(&mut self, question: FactQuery, mut answer: FactValue) {
        match (&mut answer, self.subject.proposed_amount) {
            // The chain names everyone who paid. Which of them are listed is up to today's lists.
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
        self.facts.answers.push((question, answer));
    }
}

/// Whether an objection of the last decision has gone only because its look-up or its policy now lacks an answer.
fn cannot_be_refuted(
    finding: &Finding,
    last: &RecordedDecision,
    facts: &Facts,
    engine: &Engine,
    rules: &PolicySet,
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
                None => facts
                    .unavailable
                    .iter()
                    .any(|unavailable| unavailable.fact == fact_of(lookup, OMITTED_PARTIES)),
            };
            is_its_hit && is_unanswered && lookup.action() >= finding.action
        }),
        (Some(FindingKind::Policy), _, Some(name)) => {
            last.facts.policy == facts.policy
                && rules
                    .rules
                    .iter()
                    .any(|rule| rule.name == *name && rule.lacks_a_fact(facts))
        }
        _ => false,
    }
}

/// Orders questions from the cheapest to answer to the dearest.
fn cost(question: &FactQuery) -> u8 {
    match question {
        FactQuery::Decimals => 0,
        FactQuery::Total(_) => 1,
        FactQuery::Attested { .. } | FactQuery::AgentLimit { .. } | FactQuery::Received { .. } => 2,
    }
}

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
            && lists.changed().max(policies_changed) >= held_at
    };
    subject
        .hold_lifting
        .precedent(subject.record.status, has_seen_more)
}
