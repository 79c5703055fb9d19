//! Confirms with the chain the payer that a transaction's logs suggest.

use super::{
    PolicySet, Round, Subject,
    chain_facts::{ChainQueryKind, ChainReply},
    gather::MissingFacts,
};
use crate::{
    domain::{
        packet::{ChainFamily, DecodedTransfer, Funding, Party, Role},
        policy::Facts,
    },
    lists::fetch::FetchStatus,
};

impl Round<'_> {
    /// The subject's payers: the account that supplied the tokens if that is confirmed, and
    /// otherwise the senders. The list is empty while the chain is being asked.
    pub(super) fn payers(
        &self,
        subject: &Subject,
        transfer: &DecodedTransfer,
        policy_set: &PolicySet,
        facts: &mut Facts,
        missing_facts: &mut MissingFacts,
    ) -> Vec<Party> {
        let family = ChainFamily::of(subject.src);
        let Some(funding) = transfer.funding else {
            return transfer.payers(family, None);
        };
        let earlier = subject
            .earlier
            .iter()
            .flat_map(|earlier| &earlier.facts.parties);
        let earlier: Vec<_> = earlier
            .map(|screened| screened.party.clone())
            .filter(|party| party.role == Role::Payer)
            .collect();
        if !earlier.is_empty() {
            return earlier;
        }
        match self.confirm(funding, subject, policy_set, missing_facts) {
            Some(is_confirmed) => transfer.payers(family, is_confirmed.then_some(funding.payer)),
            None => {
                facts.unknown_roles.push(Role::Payer);
                Vec::new()
            }
        }
    }

    /// Whether the logs' evidence of a payer holds: the token is the OFT's own, and its supplier is
    /// not a pool. Gives `None` while the chain is being asked.
    fn confirm(
        &self,
        funding: Funding,
        subject: &Subject,
        policy_set: &PolicySet,
        missing_facts: &mut MissingFacts,
    ) -> Option<bool> {
        // With no node to ask, a receipt is taken at its word, unless a policy would rest on that
        // word.
        if !self.engine.chains.reaches(subject.src)
            && !policy_set
                .policies
                .iter()
                .any(|policy| policy.template.reads_payer())
        {
            return Some(!funding.may_be_pool);
        }
        if funding.token != funding.oft {
            match self.read_party_fact(
                ChainQueryKind::Token { oft: funding.oft },
                "the OApp's token",
                subject,
                missing_facts,
            ) {
                FetchStatus::Known(ChainReply::Token(token)) if token == Some(funding.token) => {}
                FetchStatus::Unknown => return None,
                FetchStatus::Known(_) | FetchStatus::Failed(()) => return Some(false),
            }
        }
        // Any contract can log a transfer to anyone, so the logs alone must not turn a user into a
        // pool.
        if funding.may_be_pool {
            let kind = ChainQueryKind::IsContract {
                account: funding.payer,
            };
            match self.read_party_fact(
                kind,
                "the code of the account that supplied the tokens",
                subject,
                missing_facts,
            ) {
                FetchStatus::Known(ChainReply::IsContract(false)) => {}
                FetchStatus::Unknown => return None,
                FetchStatus::Known(_) | FetchStatus::Failed(()) => return Some(false),
            }
        }
        Some(true)
    }
}
