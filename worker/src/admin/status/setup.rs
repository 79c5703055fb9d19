//! The checks that read no chain: the health of the lists, and the choice of providers.

use std::time::SystemTime;

use super::{Code, Diagnostic, Diagnostics};
use crate::{
    config::Network,
    lists::{ListCondition, Snapshot},
};

/// Reports each list that is missing, is stale, fails to refresh or has shrunk.
pub fn lists(snapshot: &Snapshot) -> Vec<Diagnostic> {
    const REFRESH: &str = "repair its source, then run `compliance-dvn lists sync`";
    let mut diagnostics = Diagnostics::default();
    for list in snapshot
        .lists()
        .iter()
        .map(|list| list.health(SystemTime::now()))
    {
        let name = &list.name;
        let cause = list.remarks.first().map_or("", String::as_str);
        match list.state {
            ListCondition::Ok => {}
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
            ListCondition::Shrunk => diagnostics.warn(
                Code::ShrunkList,
                format!("list `{name}` keeps entries that its source has dropped"),
                "if the source is right, run `compliance-dvn lists sync --accept-shrink`",
            ),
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
