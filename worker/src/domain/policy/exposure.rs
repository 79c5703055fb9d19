//! What the `exposure` template checks.

use alloy::primitives::Address;

use super::{
    ExposureQuery, FactQuery, FactValue, TokenAmount,
    evaluate::{Evaluation, Evaluator, require, unknowable, violated_indirectly},
    template::span,
};
use crate::domain::{
    exposure::{Exposure, Path},
    packet::Role,
};

impl Evaluator<'_> {
    pub(super) fn exposure(
        &self,
        max: TokenAmount,
        window: u64,
        token: Option<Address>,
        hops: u8,
    ) -> Evaluation {
        let roles = [Role::Sender, self.facts.payer_role()];
        self.check_evm_parties(&roles, |role, account| {
            let query = ExposureQuery {
                token,
                account,
                window,
                hops,
                max,
            };
            // The first hop is read from a node while the index cannot answer.
            let of_a_node = query.of_a_node();
            let asked = if hops == 1 && self.facts.answer_to(&of_a_node).is_some() {
                of_a_node
            } else {
                FactQuery::Exposure(query)
            };
            match self.fact(asked)? {
                FactValue::Received(sources) => check_sources(role, query, sources),
                FactValue::Exposure(exposure) => check_paths(role, query, exposure),
                _ => unknowable(format!("what {role} {account:#x} received is not known")),
            }
        })
    }
}

/// Checks what an account has received from each listed address.
fn check_sources(
    role: Role,
    query: ExposureQuery,
    sources: &[(Address, TokenAmount)],
) -> Evaluation {
    let total = sources
        .iter()
        .map(|(_, amount)| *amount)
        .fold(TokenAmount::default(), TokenAmount::plus);
    require(total <= query.max, || {
        let largest = sources.iter().max_by_key(|(_, amount)| amount);
        let source = largest.map(|(from, _)| *from);
        reason(role, query, &total.to_string(), source)
    })
}

/// Checks an account's exposure. Only what came directly can lead to the policy's full action.
fn check_paths(role: Role, query: ExposureQuery, exposure: &Exposure) -> Evaluation {
    let at_least = if exposure.at_least { "at least " } else { "" };
    let source = exposure.paths.first().and_then(Path::source);
    require(exposure.direct <= query.max, || {
        let amount = format!("{at_least}{}", exposure.direct);
        reason(role, query, &amount, source)
    })?;
    if exposure.amount <= query.max {
        return Ok(());
    }
    let received = reason(
        role,
        query,
        &format!("{at_least}{}", exposure.amount),
        source,
    );
    violated_indirectly(match exposure.hops {
        Some(hops @ 2..) => format!("{received}, {hops} hops away"),
        _ => format!("{received}, partly over several hops"),
    })
}

fn reason(role: Role, query: ExposureQuery, amount: &str, source: Option<Address>) -> String {
    let account = query.account;
    let span = span(query.window);
    let source = source.unwrap_or_default();
    format!(
        "{role} {account:#x} received {amount} within {span} from listed addresses, such as {source:#x}"
    )
}
