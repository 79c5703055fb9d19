//! Finding all of a subject's parties, and what the lists and look-ups say about each.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    sync::Arc,
};

use super::{
    FactRequest, FetchReason, PolicySet, Round, SourceTransaction, Subject,
    chain_facts::{ChainQuery, ChainQueryKind, ChainReply},
    gather::{Lacking, recall},
    want::FetchTarget,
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

/// A transaction's event and call parties are all written into each of its packets' facts if there are at most this
/// many. Beyond that the facts hold only those that a list or a policy names, or a batch payout's storage would grow
/// with its sends times its logs.
const MOST_SHARED_PARTIES: usize = 64;

/// What reasons call the parties that the facts leave out.
pub(super) const OMITTED_PARTIES: &str = "some of the transaction's many parties";

/// The parties that all the packets of one transaction share.
pub(super) struct TransactionParties {
    transaction: Arc<SourceTransaction>,
    /// The parties that go into each packet's facts.
    kept: Vec<Party>,
    omitted: Vec<Party>,
    omitted_roles: Vec<Role>,
    /// The call trace's parties, if they have just been fetched.
    new_callees: Option<Arc<FetchedParties>>,
    gap: Option<String>,
    lacking: Lacking,
}

impl Round<'_> {
    /// Stores what this round has learned about its transactions.
    pub fn save_transactions(&self, store: &Store) -> Result<(), store::Error> {
        for shared in self.transaction_parties.values() {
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

    /// Puts the subject's parties, their hits and its gaps into the facts. Returns a bus's riders if they are new.
    pub(super) fn add_parties(
        &mut self,
        subject: &Subject,
        rules: &PolicySet,
        facts: &mut Facts,
        lacking: &mut Lacking,
    ) -> Option<FetchedParties> {
        let mut reading = subject.reading.clone();
        let new_riders = self.fetched_riders(subject, facts, lacking);
        if let Some(riders) = subject.riders.as_ref().or(new_riders.as_ref()) {
            reading.add(riders.clone());
        }

        let mut parties = self.payers(subject, &reading, rules, facts, lacking);
        if let Some(transaction) = &subject.transaction {
            let shared = self.parties_of(transaction, subject, rules);
            parties.extend_from_slice(&shared.kept);
            facts.omitted_parties = shared.omitted.len();
            facts.omitted_roles.clone_from(&shared.omitted_roles);
            lacking.extend(&shared.lacking);
            reading.gaps.extend(shared.gap.clone());
        }
        // Bytes in a payload become a party only by being listed or denied.
        let embedded = reading.embedded().map(|address| Party {
            role: Role::Embedded,
            address,
        });
        parties.extend(embedded.filter(|party| self.is_named(party, subject, rules)));
        reading.add(FetchedParties { parties, gap: None });

        reading.gaps.into_iter().for_each(|gap| facts.add_gap(gap));
        let screened = |party: Party| ScreenedParty {
            hits: self.hits(&party.address, subject),
            at_most: self.engine.parties.roles.at_most(party.role, reading.kind),
            lookups: BTreeMap::new(),
            party,
        };
        facts.parties = reading.parties.into_iter().map(screened).collect();
        let vetoed = vetoed_by_lists(facts);
        for lookup in self.lookups(subject) {
            self.look_up(lookup, &vetoed, facts, lacking);
        }
        new_riders
    }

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

    fn is_named(&self, party: &Party, subject: &Subject, rules: &PolicySet) -> bool {
        rules.mentions.include(party) || !self.hits(&party.address, subject).is_empty()
    }

    /// Recalls a fact that names parties. If it is not there, notes that `fact` is lacking.
    pub(super) fn recall_parties(
        &self,
        about: ChainQueryKind,
        fact: &str,
        subject: &Subject,
        lacking: &mut Lacking,
    ) -> FetchStatus<ChainReply, ()> {
        // What an earlier decision lacked is not waited for again.
        let mut earlier = subject
            .earlier
            .iter()
            .flat_map(|earlier| &earlier.facts.unavailable);
        if let Some(unavailable) = earlier.find(|unavailable| unavailable.fact == fact) {
            lacking.unavailable.push(unavailable.clone());
            return FetchStatus::Failed(());
        }
        match recall(
            self.engine,
            ChainQuery {
                chain: subject.src,
                about,
            },
            self.expired,
            &mut lacking.wants,
        ) {
            FetchStatus::Known(reply) => FetchStatus::Known(reply),
            FetchStatus::Unknown => {
                lacking.missing.push(format!(
                    "not every party is known yet: {fact} is being fetched"
                ));
                FetchStatus::Unknown
            }
            FetchStatus::Failed(failure) => {
                let reason = format!(
                    "not every party is known yet: {fact} cannot be read: {}",
                    failure.cause
                );
                lacking.unavailable.push(UnavailableFact {
                    fact: fact.to_owned(),
                    reason,
                    disputed: failure.is_disagreement,
                });
                FetchStatus::Failed(())
            }
        }
    }

    fn fetched_riders(
        &self,
        subject: &Subject,
        facts: &mut Facts,
        lacking: &mut Lacking,
    ) -> Option<FetchedParties> {
        let bus = subject
            .reading
            .bus
            .clone()
            .filter(|_| subject.riders.is_none())?;
        let Some(source) = subject
            .source
            .filter(|_| self.engine.chains.reaches(subject.src))
        else {
            let reason =
                "the passengers' senders are in earlier transactions, which only a node shows";
            lacking.missing.push(reason.to_owned());
            facts.unknown_roles.extend([Role::Sender, Role::Payer]);
            return None;
        };
        match self.recall_parties(
            ChainQueryKind::Riders {
                bus,
                block: source.block,
            },
            "the bus's boarding",
            subject,
            lacking,
        ) {
            FetchStatus::Known(ChainReply::Parties(riders)) => {
                return Some(FetchedParties::clone(&riders));
            }
            // The policies then find that the sender is not known, so a release of the riders does not waive them.
            FetchStatus::Failed(()) => {}
            FetchStatus::Known(_) | FetchStatus::Unknown => {
                facts.unknown_roles.extend([Role::Sender, Role::Payer])
            }
        }
        None
    }

    fn parties_of(
        &mut self,
        transaction: &Arc<SourceTransaction>,
        subject: &Subject,
        rules: &PolicySet,
    ) -> Arc<TransactionParties> {
        let key = Arc::as_ptr(transaction).addr();
        if let Some(known) = self.transaction_parties.get(&key) {
            return known.clone();
        }
        let mut lacking = Lacking::default();
        let new_callees = self.fetched_callees(transaction, subject, &mut lacking);
        let callees = transaction.callees.as_ref().or(new_callees.as_deref());
        let gap = callees.and_then(|callees| callees.gap.clone());
        let mut kept = transaction.event_parties.clone();
        kept.extend(
            callees
                .iter()
                .flat_map(|callees| callees.parties.iter().cloned()),
        );

        let mut omitted = Vec::new();
        if kept.len() > MOST_SHARED_PARTIES {
            (kept, omitted) = kept
                .into_iter()
                .partition(|party| self.is_named(party, subject, rules));
            for lookup in self.lookups(subject) {
                self.look_up_omitted(lookup, &mut omitted, &mut kept, subject, &mut lacking);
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
            lacking,
        });
        self.transaction_parties.insert(key, parties.clone());
        parties
    }

    fn fetched_callees(
        &self,
        transaction: &SourceTransaction,
        subject: &Subject,
        lacking: &mut Lacking,
    ) -> Option<Arc<FetchedParties>> {
        if transaction.callees.is_some() || !self.engine.traced_chains.contains(&subject.src) {
            return None;
        }
        let Some((transaction, block)) = transaction.hashes else {
            lacking.missing.push(
                "`call_trace` is on, and the transaction's calls cannot be traced here".to_owned(),
            );
            return None;
        };
        match self.recall_parties(
            ChainQueryKind::Callees { transaction, block },
            "the call trace",
            subject,
            lacking,
        ) {
            FetchStatus::Known(ChainReply::Parties(callees)) => Some(callees),
            _ => None,
        }
    }

    /// Adds one look-up's answers to the parties in the facts.
    fn look_up(
        &self,
        lookup: &Arc<Lookup>,
        vetoed: &HashSet<Account>,
        facts: &mut Facts,
        lacking: &mut Lacking,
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
                    lookups.insert(lookup.name().to_owned(), answer.asked);
                    hits.extend(lookup.hit(answer));
                }
                _ if !can_stop || !reported.insert(address.clone()) => {}
                FetchStatus::Unknown => {
                    let doubt = lookup.doubt(&*address, &LookupError::Unanswered);
                    lacking.listing_doubts.push(doubt.clone());
                    lacking.missing.push(doubt);
                }
                FetchStatus::Failed(failure) => {
                    lacking.add_failure(lookup, &address.to_string(), &failure)
                }
            }
        }
        if let Some(need) = need {
            let request = FetchTarget::LookUp {
                lookup: lookup.clone(),
                accounts: due.into(),
                of_omitted_parties: false,
            };
            lacking.wants.push(FactRequest { need, request });
        }
    }

    /// Moves the omitted parties that a look-up lists to those that are kept.
    ///
    /// Notes, as one fact, that a look-up has not answered about some of a crowded transaction's parties. A reviewer
    /// may waive that even while the questions wait their turn, since there may be more of them than the rate limit
    /// lets through before the first answers expire.
    fn look_up_omitted(
        &self,
        lookup: &Arc<Lookup>,
        omitted: &mut Vec<Party>,
        kept: &mut Vec<Party>,
        subject: &Subject,
        lacking: &mut Lacking,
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
                .at_most(party.role, subject.reading.kind);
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
            lacking.add_failure(lookup, OMITTED_PARTIES, &failure);
        }
        if let Some(need) = need {
            let accounts = due.into_iter().collect();
            let request = FetchTarget::LookUp {
                lookup: lookup.clone(),
                accounts,
                of_omitted_parties: true,
            };
            lacking.wants.push(FactRequest { need, request });
        }
    }
}

impl Lacking {
    fn add_failure(&mut self, lookup: &Lookup, about: &str, failure: &LookupError) {
        let reason = lookup.doubt(about, failure);
        self.listing_doubts.push(reason.clone());
        let fact = fact_of(lookup, about);
        self.unavailable.push(UnavailableFact {
            fact,
            reason,
            disputed: matches!(failure, LookupError::Disagreement(_)),
        });
    }
}

/// Names a look-up's answer about somebody, as a fact that may be unavailable.
pub(super) fn fact_of(lookup: &Lookup, about: &str) -> String {
    format!("{} of {about}", lookup.name_in_hits())
}

/// The accounts that a list vetoes. No look-up is paid for about these, unless a reviewer waives the veto.
fn vetoed_by_lists(facts: &Facts) -> HashSet<Account> {
    let is_vetoed = |ScreenedParty {
                         party,
                         hits,
                         at_most,
                         ..
                     }: &&ScreenedParty| {
        hits.iter().any(|hit| {
            hit.action.min(*at_most) == Action::Veto
                && !facts
                    .waived
                    .contains(&policy::hit_id(facts.guid, &hit.list, &party.address))
        })
    };
    facts
        .parties
        .iter()
        .filter(is_vetoed)
        .map(|screened| screened.party.address.clone())
        .collect()
}
