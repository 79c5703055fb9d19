//! Reports what each provider of a chain cannot do.
//!
//! These are warnings, since the other providers may make a quorum. If they do not, the chain is
//! also reported as unreadable.

use super::{Code, Diagnostics};
use crate::{
    chain::{ProviderFault, Reader},
    config::{Finality, Network},
    domain::clock::format_duration,
};

/// Tests each provider on its own. The chain needs no DVN for this.
pub async fn examine(network: &Network, diagnostics: &mut Diagnostics) {
    let Some(reader) = diagnostics.read(Reader::new(network.clone())) else {
        return;
    };
    let name = &network.chain.name;
    let replace = format!("replace that entry of `rpc` under [chains.{name}]");
    for (label, fault) in reader.check_providers().await {
        match fault {
            ProviderFault::Failing(failure) => diagnostics.warn(
                Code::ProviderFailing,
                failure.to_string(),
                format!("check the provider's URL, key and plan, or {replace}"),
            ),
            ProviderFault::WrongChain(id) => diagnostics.warn(
                Code::ProviderWrongChain,
                format!(
                    "{label} serves chain id {id}, not {}, so it has no vote",
                    network.chain.chain_id
                ),
                &replace,
            ),
            ProviderFault::Lagging { blocks, time } => diagnostics.warn(
                Code::ProviderLagging,
                format!(
                    "{label} is {blocks} blocks ({}) behind the other providers",
                    format_duration(time)
                ),
                format!("wait for it to catch up, or {replace}"),
            ),
            ProviderFault::Stale { age } => diagnostics.warn(
                Code::ProviderLagging,
                format!(
                    "{label} has no block of the last {} minutes",
                    age.as_secs() / 60
                ),
                format!(
                    "unless the chain makes blocks only for transactions, check this machine's clock, or {replace}"
                ),
            ),
            ProviderFault::NarrowLogs { blocks, cause } => diagnostics.warn(
                Code::ProviderLogRange,
                format!(
                    "{label} refuses a request for the logs of {blocks} blocks, so catching up is slow: {cause}"
                ),
                format!("move to a plan that allows wider ranges, or {replace}"),
            ),
            ProviderFault::NoHistory { block, cause } => diagnostics.warn(
                Code::ProviderHistory,
                format!(
                    "{label} no longer has block {block}; `audit verify` and a new database need every block since the DVN's deployment: {cause}"
                ),
                format!("{replace} with a provider that keeps old blocks and logs"),
            ),
            ProviderFault::NoTag { tag, cause } => {
                let need = match network.finality {
                    Finality::Tag(_) => "`finality` asks for",
                    Finality::Depth(_) => "`reject` waits for",
                };
                diagnostics.warn(
                    Code::ProviderFinality,
                    format!("{label} gives no `{tag}` block, which {need}: {cause}"),
                    format!("{replace}, or set `finality` there to a number of blocks"),
                );
            }
        }
    }
}
