//! Confirming with the chain the payer that a transaction's logs suggest.

use super::{
    PolicySet, Round, Subject,
    chain_facts::{ChainQueryKind, ChainReply},
    gather::Lacking,
};
use crate::{
    domain::{
        packet::{ChainFamily, DecodedTransfer, Funding, Party, Role},
        policy::Facts,
    },
    lists::fetch::FetchStatus,
};

impl Round<'_> {
    /// The subject's payers. There are none while the chain is being asked.
    pub(super) fn payers(
        &self,
        subject: &Subject,
        reading: &DecodedTransfer,
        rules: &PolicySet,
        facts: &mut Facts,
        lacking: &mut Lacking,
    ) -> Vec<Party> {
        let family = ChainFamily::of(subject.src);
        let Some(funding) = reading.funding else {
            return reading.payers(family, None);
        };
        let earlier = subject
            .earlier
            .iter()
            .flat_map(|earlier| &earlier.facts.parties);
        let earlier: Vec<_> = earlier
            .map(|it| it.party.clone())
            .filter(|party| party.role == Role::Payer)
            .collect();
        if !earlier.is_empty() {
            return earlier;
        }
        match self.confirm(funding, subject, rules, lacking) {
            Some(is_confirmed) => reading.payers(family, is_confirmed.then_some(funding.payer)),
            None => {
                facts.unknown_roles.push(Role::Payer);
                Vec::new()
            }
        }
    }

    /// Whether the token is the OFT's own, and its supplier is no pool. Gives `None` while the chain is being asked.
    fn confirm(
        &self,
        funding: Funding,
        subject: &Subject,
        rules: &PolicySet,
        lacking: &mut Lacking,
    ) -> Option<bool> {
        // With no node to ask, a receipt is taken at its word, unless a policy would rest on that word.
        if !self.engine.chains.reaches(subject.src)
            && !rules.rules.iter().any(|rule| rule.test.reads_payer())
        {
            return Some(!funding.may_be_pool);
        }
        if funding.token != funding.oft {
            match self.recall_parties(
                ChainQueryKind::Token { oft: funding.oft },
                "the OApp's token",
                subject,
                lacking,
            ) {
                FetchStatus::Known(ChainReply::Token(token)) if token == Some(funding.token) => {}
                FetchStatus::Unknown => return None,
                FetchStatus::Known(_) | FetchStatus::Failed(()) => return Some(false),
            }
        }
        // Any contract can log a transfer to anyone, so the logs alone must not turn a user into a pool.
        if funding.may_be_pool {
            let about = ChainQueryKind::IsContract {
                account: funding.payer,
            };
            match self.recall_parties(
                about,
                "the code of the account that supplied the tokens",
                subject,
                lacking,
            ) {
                FetchStatus::Known(ChainReply::IsContract(false)) => {}
                FetchStatus::Unknown => return None,
                FetchStatus::Known(_) | FetchStatus::Failed(()) => return Some(false),
            }
        }
        Some(true)
    }
}
