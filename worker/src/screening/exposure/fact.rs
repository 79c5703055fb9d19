//! Answers an `exposure` policy's question about a packet, from the index if it can.

use std::time::Duration;

use alloy::primitives::Address;

use super::{
    asset::AssetKey,
    coverage::{Failure, NotReady},
    index::{Moment, Question},
};
use crate::{
    domain::{
        clock::Timestamp,
        exposure::Standing,
        packet::Role,
        policy::{ExposureQuery, FactQuery, FactValue},
    },
    lists::fetch::FetchStatus,
    screening::{
        FactRequest, FetchReason, Gathered,
        chain_facts::{ChainQuery, ChainQueryKind, ChainReply},
        fact_request::FetchTarget,
        gather::read_cached,
    },
};

/// How long a withheld packet keeps its window in the index. Without a limit, one packet that stays
/// frozen would keep every later transfer there for good.
const KEPT_FOR_A_HOLD: Duration = Duration::from_hours(7 * 24);

impl Gathered<'_> {
    /// Answers a query about exposure. For one hop the answer may be to [`FactQuery::Received`],
    /// which a node gives while the index cannot. Gives `None` while something is being fetched.
    pub(in crate::screening) fn answer_exposure(
        &mut self,
        query: ExposureQuery,
    ) -> Option<(FactQuery, FactValue)> {
        let asked = FactQuery::Exposure(query);
        if let Some(earlier) = self.earlier_answer(&asked) {
            return Some((asked, earlier));
        }
        // A node shows only the transfers on its own chain. So a hold that the index has caused
        // must not be lifted on a node's word.
        let last_facts = self.subject.last_decision.as_ref().map(|last| &last.facts);
        let rests_on_index = last_facts.is_some_and(|facts| {
            facts.answers.iter().any(|answer| match answer {
                (FactQuery::Exposure(it), _) if it.account != query.account => false,
                (FactQuery::Exposure(_), FactValue::Exposure(found)) => found.hops.is_some(),
                (FactQuery::Exposure(_), _) => true,
                _ => false,
            })
        });
        let may_ask_node = query.hops == 1 && !rests_on_index;
        let index = &self.engine.exposure;
        let prefers_node = query.token.is_some()
            || !index.serves_one_hop()
            || self.earlier_answer(&query.of_a_node()).is_some();
        if may_ask_node && prefers_node {
            return self.ask_node(query);
        }

        let question = self.question(query, may_ask_node)?;
        let standings = index.standings_by(self.lists.clone());
        let answer = question
            .clone()
            .and_then(|question| index.answer(&question, &standings));
        let not_ready = match answer {
            Ok(exposure) => return Some((asked, FactValue::Exposure(exposure))),
            Err(not_ready) => not_ready,
        };
        if let Some(question) = question.ok().filter(|it| index.waits_for(it, &not_ready)) {
            self.missing_facts.fact_requests.push(FactRequest {
                reason: FetchReason::First,
                target: FetchTarget::Exposure {
                    index: index.clone(),
                    question: Box::new(question),
                },
            });
        } else if may_ask_node {
            return self.ask_node(query);
        }
        Some((asked, not_ready.into()))
    }

    fn ask_node(&mut self, query: ExposureQuery) -> Option<(FactQuery, FactValue)> {
        let asked = query.of_a_node();
        let answer = self.answer(&asked)?;
        Some((asked, answer))
    }

    /// The question to put to the index, or why there can be none. Gives `None` while the OApp's
    /// token is being fetched.
    fn question(
        &mut self,
        query: ExposureQuery,
        may_ask_node: bool,
    ) -> Option<Result<Question, NotReady>> {
        let asset = match self.asset(query.token)? {
            Ok(asset) => asset,
            Err(cause) => return Some(Err(NotReady::Failed(Failure::Other(cause)))),
        };
        let subject = self.subject;
        let at = match subject.source {
            Some(source) => Moment::Block {
                hash: source.block.hash,
                number: source.block.number,
                time: source.time,
            },
            None => Moment::Head {
                id: self.proposal_id,
            },
        };
        let is_old_hold = subject.last_decision.is_some()
            && subject
                .source
                .is_some_and(|it| Timestamp::from_secs(it.time).elapsed() > KEPT_FOR_A_HOLD);
        Some(Ok(Question {
            asset,
            chain: subject.src,
            account: query.account,
            window: query.window,
            hops: if self.is_stopped_router(query.account) {
                1
            } else {
                query.hops
            },
            max: Some(query.max),
            at,
            may_extend: !subject.is_committed && !is_old_hold,
            may_ask_node,
        }))
    }

    /// The asset whose transfers count, or why none can be followed.
    fn asset(&mut self, token: Option<Address>) -> Option<Result<AssetKey, String>> {
        let subject = self.subject;
        let oft = subject.oapp_address();
        // Anyone can make an OApp that pays our DVN, and must not be able to fill the index.
        let Some(oapp) = self.engine.deployment.oapp(subject.src, oft) else {
            let problem = "only the token of an OApp in the deployment file can be followed";
            return Some(Err(problem.to_owned()));
        };
        let token_id = subject.transfer.nexus_token;
        let bridged = AssetKey::Bridged {
            oapp: oapp.name.clone(),
            token_id,
        };
        let Some(token) = token else {
            return Some(Ok(bridged));
        };
        let chain = subject.src;
        let local = AssetKey::Local { chain, token };
        let kind = ChainQueryKind::Token { oft };
        let requests = &mut self.missing_facts.fact_requests;
        let query = ChainQuery { chain, kind };
        match read_cached(self.engine, query, self.expired, requests) {
            FetchStatus::Known(ChainReply::Token(own)) if own == Some(token) => Some(Ok(bridged)),
            FetchStatus::Known(_) => Some(Ok(local)),
            FetchStatus::Failed(failure) => Some(Err(failure.cause)),
            FetchStatus::Unknown => None,
        }
    }

    /// Whether the account is in `stop_at` and only sends for somebody else. What one of a router's
    /// users has received says nothing about the next, so only the router's first hop counts.
    fn is_stopped_router(&self, account: Address) -> bool {
        let mut parties = self.facts.parties.iter().map(|screened| &screened.party);
        let is_payer = parties.any(|it| it.role == Role::Payer && it.address == account.into());
        let standings = self.engine.exposure.standings_by(self.lists.clone());
        !is_payer
            && !self.facts.unknown_roles.contains(&Role::Payer)
            && standings.of(account) == Standing::Stop
    }
}
