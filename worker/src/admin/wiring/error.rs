//! The reasons why `wire` can make no plan.

use alloy::primitives::Address;

use crate::{
    chain,
    domain::packet::{Guid, MessageFormat},
};

/// Why no plan could be made, or why the change was refused as unsafe.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Chain(#[from] chain::Error),
    /// A contract that the plan needs has not been deployed.
    #[error("{0}; run `deploy` first")]
    Undeployed(String),
    /// A setting in the deployment file does not fit the contracts.
    #[error("{0}")]
    Setting(String),
    /// The guard of the named OApp could take another format's message for dust.
    #[error(
        "{oapp}: its guard reads messages as `oft`, but their format is `{format}`, so it could skip a real transfer as dust. Correct `format`, or run `deploy --replace-guard`"
    )]
    GuardForOft { oapp: String, format: MessageFormat },
    /// A pathway uses the named chain, for which the config gives no providers.
    #[error("the config has no [chains.{0}] table; add one with the chain's `rpc`")]
    UnconfiguredChain(String),
    /// Our DVN would be the only one that the named mainnet pathway requires.
    #[error(
        "{0}: ours would be the only DVN, and a stolen operator key could then mint. Add `other_dvns`, or pass --allow-sole-dvn"
    )]
    SoleDvn(String),
    /// The deployment file lists the named pathway but not its reverse, which the same peers would
    /// open.
    #[error("{0}: its peers would open the way back unscreened; add that pathway too")]
    OneWay(String),
    /// Removing our DVN would leave the named pathway with none.
    #[error("{0}: ours is the only DVN. Add `other_dvns` and run `wire` first")]
    LastDvn(String),
    /// Removing our DVN would let these withheld packets be delivered.
    #[error(
        "without our DVN the others would deliver these packets; each must first pass, be released, or be rejected and burned: {}",
        .0.iter().map(Guid::to_string).collect::<Vec<_>>().join(", ")
    )]
    Withheld(Vec<Guid>),
    /// The change could free or strand a withheld packet, and what would tell has not been read.
    #[error(
        "{pathway}: the change is not known to be safe for withheld packets, since {problem}; {fix}"
    )]
    Unread {
        pathway: String,
        problem: String,
        fix: String,
    },
    /// An address in `other_dvns` is not a working DVN.
    #[error(
        "`other_dvns` names {dvn:#x} on {chain}, but no DVN there quotes a fee for {remote}; check the address"
    )]
    NoDvn {
        dvn: Address,
        chain: String,
        remote: String,
    },
}
