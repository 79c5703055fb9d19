//! Finds all of a subject's parties, and what the lists and look-ups say about each.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    sync::Arc,
};

use super::{
    FactRequest, FetchReason, PolicySet, Round, SourceTransaction, Subject,
    chain_facts::{ChainQuery, ChainQueryKind, ChainReply},
    fact_request::FetchTarget,
    gather::{MissingFacts, read_cached},
};
use crate::{
    domain::{
        account::Account,
        hit::{Action, Hit},
        packet::{FetchedParties, Party, Role},
        policy,
        policy::{Facts, ScreenedParty, UnavailableFact},
    },
    lists::{
        fetch::FetchStatus,
        lookup::{Lookup, LookupError},
    },
    store,
    store::Store,
};

/// The most event and call parties that a transaction can have and still get them all written into
/// each of its packets' facts. Beyond this number the facts hold only those that a list or a policy
/// names, or a batch payout's storage would grow with its sends times its logs.
const MAX_SHARED_PARTIES: usize = 64;

/// The words that a reason uses for the parties that the facts leave out. Finding ids are made from
/// these words too.
pub(super) const OMITTED_PARTIES: &str = "some of the transaction's many parties";

/// The parties that all the packets of one transaction share.
pub(super) struct TransactionParties {
    /// Keeps the transaction alive, since its address in memory is this value's key.
    transaction: Arc<SourceTransaction>,
    /// The parties that go into each packet's facts.
    kept: Vec<Party>,
    /// The parties that were screened and are left out of the facts, since nothing names them.
    omitted: Vec<Party>,
    omitted_roles: Vec<Role>,
    /// The call trace's parties, if they have just been fetched.
    new_callees: Option<Arc<FetchedParties>>,
    /// What the call trace can never show, if anything.
    gap: Option<String>,
    missing_facts: MissingFacts,
}

impl Round<'_> {
    /// Stores what this round has learned about its transactions since the last call.
    pub fn save_transactions(&mut self, store: &Store) -> Result<(), store::Error> {
        for shared in self.unsaved_transactions.drain(..) {
            let Some((transaction, block)) = shared.transaction.hashes else {
                continue;
            };
            if let Some(callees) = &shared.new_callees {
                store.save_callees(transaction, block, callees)?;
            }
            if !shared.omitted.is_empty() {
                store.save_transaction_parties(transaction, block, &shared.omitted)?;
            }
        }
        Ok(())
    }

    /// Puts the subject's parties, their hits and its gaps into the facts. Returns a bus's riders
    /// if they are new.
    pub(super) fn add_parties(
        &mut self,
        subject: &Subject,
        policy_set: &PolicySet,
        facts: &mut Facts,
        missing_facts: &mut MissingFacts,
    ) -> Option<FetchedParties> {
        let mut transfer = subject.transfer.clone();
        let new_riders = self.fetched_riders(subject, facts, missing_facts);
        if let Some(riders) = subject.riders.as_ref().or(new_riders.as_ref()) {
            transfer.add(riders.clone());
        }

        self.confirm_wrapper(subject, &mut transfer, facts, missing_facts);
        let mut parties = self.payers(subject, &transfer, policy_set, facts, missing_facts);
        if let Some(transaction) = &subject.transaction {
            let shared = self.parties_of(transaction, subject, policy_set);
            parties.extend_from_slice(&shared.kept);
            facts.omitted_parties = shared.omitted.len();
            facts.omitted_roles.clone_from(&shared.omitted_roles);
            missing_facts.extend(&shared.missing_facts);
            transfer.gaps.extend(shared.gap.clone());
        }
        // Bytes in a payload become a party only by being listed or denied.
        let embedded = transfer.embedded().map(|address| Party {
            role: Role::Embedded,
            address,
        });
        parties.extend(embedded.filter(|party| self.is_named(party, subject, policy_set)));
        transfer.add(FetchedParties { parties, gap: None });

        transfer.gaps.into_iter().for_each(|gap| facts.add_gap(gap));
        let screened = |party: Party| ScreenedParty {
            hits: self.hits(&party.address, subject),
            at_most: self.engine.parties.roles.at_most(party.role, transfer.kind),
            lookups: BTreeMap::new(),
            party,
        };
        facts.parties = transfer.parties.into_iter().map(screened).collect();
        let vetoed = vetoed_by_lists(facts);
        for lookup in self.lookups(subject) {
            self.look_up(lookup, &vetoed, facts, missing_facts);
        }
        new_riders
    }

    /// The list hits on an account. A replay takes them from the earlier facts, and not from the
    /// current lists.
    fn hits(&self, account: &Account, subject: &Subject) -> Vec<Hit> {
        match &subject.earlier {
            Some(earlier) if earlier.keep_hits => {
                let known = earlier
                    .facts
                    .parties
                    .iter()
                    .find(|screened| screened.party.address == *account);
                known
                    .map(|screened| screened.hits.clone())
                    .unwrap_or_default()
            }
            _ => self.lists.hits(account),
        }
    }

    /// The look-ups to consult. A replay consults none, since it keeps the earlier hits.
    fn lookups(&self, subject: &Subject) -> &[Arc<Lookup>] {
        if subject
            .earlier
            .as_ref()
            .is_some_and(|earlier| earlier.keep_hits)
        {
            &[]
        } else {
            self.engine.lookups.all()
        }
    }

    /// Whether a list or a policy names the party.
    fn is_named(&self, party: &Party, subject: &Subject, policy_set: &PolicySet) -> bool {
        policy_set.named_accounts.contains(party) || !self.hits(&party.address, subject).is_empty()
    }

    /// Reads from the cache a chain fact that the search for parties needs. If the fact is not
    /// there, notes in `missing_facts` that it is missing or unavailable, under the name `fact`.
    pub(super) fn read_party_fact(
        &self,
        kind: ChainQueryKind,
        fact: &str,
        subject: &Subject,
        missing_facts: &mut MissingFacts,
    ) -> FetchStatus<ChainReply, ()> {
        // What an earlier decision lacked is not waited for again.
        let mut earlier = subject
            .earlier
            .iter()
            .flat_map(|earlier| &earlier.facts.unavailable);
        if let Some(unavailable) = earlier.find(|unavailable| unavailable.fact == fact) {
            missing_facts.unavailable.push(unavailable.clone());
            return FetchStatus::Failed(());
        }
        let query = ChainQuery {
            chain: subject.src,
            kind,
        };
        match read_cached(
            self.engine,
            query,
            self.expired,
            &mut missing_facts.fact_requests,
        ) {
            FetchStatus::Known(reply) => FetchStatus::Known(reply),
            FetchStatus::Unknown => {
                missing_facts.missing.push(format!(
                    "not every party is known yet: {fact} is being fetched"
                ));
                FetchStatus::Unknown
            }
            FetchStatus::Failed(failure) => {
                let reason = format!(
                    "not every party is known yet: {fact} cannot be read: {}",
                    failure.cause
                );
                missing_facts.unavailable.push(UnavailableFact {
                    fact: fact.to_owned(),
                    reason,
                    disputed: failure.is_disagreement,
                });
                FetchStatus::Failed(())
            }
        }
    }

    /// The senders of a bus's passengers, if the subject lacks them and they have been fetched.
    fn fetched_riders(
        &self,
        subject: &Subject,
        facts: &mut Facts,
        missing_facts: &mut MissingFacts,
    ) -> Option<FetchedParties> {
        let bus = subject
            .transfer
            .bus
            .clone()
            .filter(|_| subject.riders.is_none())?;
        let Some(source) = subject
            .source
            .filter(|_| self.engine.chains.reaches(subject.src))
        else {
            let reason =
                "the passengers' senders are in earlier transactions, which only a node shows";
            missing_facts.missing.push(reason.to_owned());
            facts.unknown_roles.extend([Role::Sender, Role::Payer]);
            return None;
        };
        match self.read_party_fact(
            ChainQueryKind::Riders {
                bus,
                block: source.block,
            },
            "the bus's boarding",
            subject,
            missing_facts,
        ) {
            FetchStatus::Known(ChainReply::Parties(riders)) => {
                return Some(FetchedParties::clone(&riders));
            }
            // The policies then find that the sender is not known, so a release of the riders does
            // not waive them.
            FetchStatus::Failed(()) => {}
            FetchStatus::Known(_) | FetchStatus::Unknown => {
                facts.unknown_roles.extend([Role::Sender, Role::Payer])
            }
        }
        None
    }

    /// The event and call parties of a transaction, which are worked out once in a round.
    fn parties_of(
        &mut self,
        transaction: &Arc<SourceTransaction>,
        subject: &Subject,
        policy_set: &PolicySet,
    ) -> Arc<TransactionParties> {
        let key = Arc::as_ptr(transaction).addr();
        if let Some(known) = self.transaction_parties.get(&key) {
            return known.clone();
        }
        let mut missing_facts = MissingFacts::default();
        let new_callees = self.fetched_callees(transaction, subject, &mut missing_facts);
        let callees = transaction.callees.as_ref().or(new_callees.as_deref());
        let gap = callees.and_then(|callees| callees.gap.clone());
        let mut kept = transaction.event_parties.clone();
        kept.extend(
            callees
                .iter()
                .flat_map(|callees| callees.parties.iter().cloned()),
        );

        let mut omitted = Vec::new();
        if kept.len() > MAX_SHARED_PARTIES {
            (kept, omitted) = kept
                .into_iter()
                .partition(|party| self.is_named(party, subject, policy_set));
            for lookup in self.lookups(subject) {
                self.look_up_omitted(lookup, &mut omitted, &mut kept, subject, &mut missing_facts);
            }
        }
        let transaction = transaction.clone();
        let mut omitted_roles: Vec<_> = omitted.iter().map(|party| party.role).collect();
        omitted_roles.dedup();
        let parties = Arc::new(TransactionParties {
            transaction,
            kept,
            omitted,
            omitted_roles,
            new_callees,
            gap,
            missing_facts,
        });
        self.transaction_parties.insert(key, parties.clone());
        self.unsaved_transactions.push(parties.clone());
        parties
    }

    /// The parties in a transaction's call trace, if the chain is traced, the transaction lacks
    /// them, and they have been fetched.
    fn fetched_callees(
        &self,
        transaction: &SourceTransaction,
        subject: &Subject,
        missing_facts: &mut MissingFacts,
    ) -> Option<Arc<FetchedParties>> {
        if transaction.callees.is_some() || !self.engine.traced_chains.contains(&subject.src) {
            return None;
        }
        let Some((transaction, block)) = transaction.hashes else {
            missing_facts.missing.push(
                "`call_trace` is on, and the transaction's calls cannot be traced here".to_owned(),
            );
            return None;
        };
        match self.read_party_fact(
            ChainQueryKind::Callees { transaction, block },
            "the call trace",
            subject,
            missing_facts,
        ) {
            FetchStatus::Known(ChainReply::Parties(callees)) => Some(callees),
            _ => None,
        }
    }

    /// Adds one look-up's cached answers to the parties in the facts, and requests the answers that
    /// are due.
    fn look_up(
        &self,
        lookup: &Arc<Lookup>,
        vetoed: &HashSet<Account>,
        facts: &mut Facts,
        missing_facts: &mut MissingFacts,
    ) {
        let mut due = Vec::new();
        let mut need = None;
        let mut reported = HashSet::new();
        for ScreenedParty {
            party: Party { role, address },
            hits,
            at_most,
            lookups,
        } in &mut facts.parties
        {
            if *role == Role::Embedded || vetoed.contains(address) || !lookup.covers(address) {
                continue;
            }
            let cached = lookup.cached(address, self.expired);
            if let Some(own_need) = FetchReason::of(&cached).filter(|_| !due.contains(address)) {
                need = need.max(Some(own_need));
                due.push(address.clone());
            }
            let can_stop = lookup.action().min(*at_most) >= Action::Hold;
            match cached.status {
                FetchStatus::Known(answer) => {
                    lookups.insert(lookup.name().to_owned(), answer.asked_at);
                    hits.extend(lookup.hit(answer));
                }
                _ if !can_stop || !reported.insert(address.clone()) => {}
                FetchStatus::Unknown => {
                    let doubt = lookup.doubt(&*address, &LookupError::Unanswered);
                    missing_facts.listing_doubts.push(doubt.clone());
                    missing_facts.missing.push(doubt);
                }
                FetchStatus::Failed(failure) => {
                    missing_facts.add_failure(lookup, &address.to_string(), &failure)
                }
            }
        }
        if let Some(need) = need {
            let target = FetchTarget::LookUp {
                lookup: lookup.clone(),
                accounts: due.into(),
                of_omitted_parties: false,
            };
            missing_facts.fact_requests.push(FactRequest {
                reason: need,
                target,
            });
        }
    }

    /// Moves the omitted parties that a look-up lists to those that are kept.
    ///
    /// If the look-up has not answered about some of a crowded transaction's parties, that is noted
    /// as one unavailable fact. A reviewer may waive it even while the requests wait their turn,
    /// since there may be more of them than the rate limit lets through before the first answers
    /// expire.
    fn look_up_omitted(
        &self,
        lookup: &Arc<Lookup>,
        omitted: &mut Vec<Party>,
        kept: &mut Vec<Party>,
        subject: &Subject,
        missing_facts: &mut MissingFacts,
    ) {
        let mut due = BTreeSet::new();
        let mut need = None;
        let mut worst_failure = None;
        omitted.retain(|party| {
            if !lookup.covers(&party.address) {
                return true;
            }
            let cached = lookup.cached(&party.address, self.expired);
            if let Some(own_need) = FetchReason::of(&cached) {
                need = need.max(Some(own_need));
                due.insert(party.address.clone());
            }
            let at_most = self
                .engine
                .parties
                .roles
                .at_most(party.role, subject.transfer.kind);
            match cached.status {
                FetchStatus::Known(answer) if lookup.hit(answer.clone()).is_some() => {
                    kept.push(party.clone());
                    return false;
                }
                FetchStatus::Known(_) => {}
                _ if lookup.action().min(at_most) < Action::Hold => {}
                FetchStatus::Failed(failure @ LookupError::Disagreement(_)) => {
                    worst_failure = Some(failure)
                }
                FetchStatus::Failed(failure) => _ = worst_failure.get_or_insert(failure),
                FetchStatus::Unknown => _ = worst_failure.get_or_insert(LookupError::Unanswered),
            }
            true
        });
        if let Some(failure) = worst_failure {
            missing_facts.add_failure(lookup, OMITTED_PARTIES, &failure);
        }
        if let Some(need) = need {
            let accounts = due.into_iter().collect();
            let target = FetchTarget::LookUp {
                lookup: lookup.clone(),
                accounts,
                of_omitted_parties: true,
            };
            missing_facts.fact_requests.push(FactRequest {
                reason: need,
                target,
            });
        }
    }
}

impl MissingFacts {
    /// Notes that a look-up has given no usable answer about an account, or about the omitted
    /// parties.
    fn add_failure(&mut self, lookup: &Lookup, about: &str, failure: &LookupError) {
        let reason = lookup.doubt(about, failure);
        self.listing_doubts.push(reason.clone());
        let fact = lookup_fact_name(lookup, about);
        self.unavailable.push(UnavailableFact {
            fact,
            reason,
            disputed: matches!(failure, LookupError::Disagreement(_)),
        });
    }
}

/// The name that a look-up's answer about somebody has as an [`UnavailableFact`].
pub(super) fn lookup_fact_name(lookup: &Lookup, about: &str) -> String {
    format!("{} of {about}", lookup.name_in_hits())
}

/// The accounts that a list vetoes. No look-up is paid for about these, unless a reviewer waives
/// the veto.
fn vetoed_by_lists(facts: &Facts) -> HashSet<Account> {
    let is_vetoed = |screened: &&ScreenedParty| {
        screened.hits.iter().any(|hit| {
            if hit.action.min(screened.at_most) != Action::Veto {
                return false;
            }
            let id = policy::hit_id(facts.guid, &hit.list, &screened.party.address);
            !facts.waived.contains(&id)
        })
    };
    facts
        .parties
        .iter()
        .filter(is_vetoed)
        .map(|screened| screened.party.address.clone())
        .collect()
}
