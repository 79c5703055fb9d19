//! The checks that read no chain: the health of the lists, and the choice of providers.

use std::time::SystemTime;

use super::{Code, Diagnostic, Diagnostics};
use crate::{
    config::Network,
    lists::{Concern, ConcernKind, ListCondition, Snapshot},
};

/// Reports each list that is missing, is stale, fails to refresh or has a concern.
pub fn lists(snapshot: &Snapshot, now: SystemTime) -> Vec<Diagnostic> {
    const REFRESH: &str = "repair its source, then run `compliance-dvn lists sync`";
    let mut diagnostics = Diagnostics::default();
    for list in snapshot.lists() {
        let health = list.health(now);
        let name = &health.name;
        let cause = health.remarks.first().map_or("", String::as_str);
        match health.state {
            ListCondition::Ok | ListCondition::Shrunk => {}
            ListCondition::Missing | ListCondition::Stale => diagnostics.error(
                Code::StaleList,
                format!("{cause}; nothing is attested meanwhile"),
                "run `compliance-dvn lists sync`, and repair the list's source if that fails",
            ),
            ListCondition::Failing => diagnostics.warn(
                Code::StaleList,
                format!("list `{name}` is ageing: {cause}"),
                REFRESH,
            ),
        }
        for Concern { kind, remark } in list.concerns(now) {
            let (code, fix) = match kind {
                ConcernKind::Shrunk => (
                    Code::ShrunkList,
                    "if the source is right, run `compliance-dvn lists sync --accept-shrink`",
                ),
                ConcernKind::Fallback => (Code::ListOnFallback, REFRESH),
                ConcernKind::OldDocument => (
                    Code::OldListDocument,
                    "compare the date with the publisher's latest; change the source if it lags, or else raise `max_document_age`",
                ),
                ConcernKind::OwnContract => (
                    Code::OwnContractListed,
                    "unless it is meant, remove the entry, or choose the list's `column` or `key`",
                ),
            };
            diagnostics.warn(code, format!("list `{name}`: {remark}"), fix);
        }
    }
    diagnostics.found
}

/// Warns if a chain has only one provider, or a quorum that is not a majority.
pub fn providers(network: &Network, diagnostics: &mut Diagnostics) {
    let name = &network.chain.name;
    let count = network.rpc.len();
    let quorum = network.quorum;
    if count == 1 {
        diagnostics.warn(
            Code::SingleProvider,
            "there is one provider, which can forge a packet or hide a party",
            format!("give `rpc` under [chains.{name}] three providers of different companies"),
        );
    } else if quorum <= count / 2 {
        diagnostics.warn(
            Code::WeakQuorum,
            format!(
                "the quorum is {quorum} of {count} providers, so the fastest decide, right or wrong"
            ),
            format!("remove `quorum` from [chains.{name}], which makes it a majority"),
        );
    }
}
