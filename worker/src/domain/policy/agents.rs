//! The settings of the `agent_limit` template, and what it checks.
//!
//! An agent's owner controls all that the ERC-8004 registry says: it can raise the cap, and unset or
//! replace the wallet. Only the policy's own `max` and `wallets` are out of the owner's reach.

use alloy::primitives::{Address, U256};
use serde::{Deserialize, Serialize};

use super::{
    FactQuery, FactValue, TokenAmount,
    evaluate::{Evaluation, Evaluator, require},
};
use crate::domain::packet::Role;

/// ERC-8004 agent identities on the source chain. The registry cannot find an agent by its wallet,
/// so the policy names the agents.
///
/// `max` and `wallets` are stored only if they are set, so that a policy set without them keeps the
/// version that the first release gave it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Agents {
    /// The ERC-8004 identity registry.
    pub registry: Address,
    /// The agents' ids in the registry.
    pub agents: Vec<U256>,
    /// The most that any of the agents may send at once, whatever cap the registry gives.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max: Option<TokenAmount>,
    /// The accounts that `max` binds even if the registry does not give them as an agent's wallet.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub wallets: Vec<Address>,
}

impl Agents {
    pub(super) fn validate(&self) -> Result<(), &'static str> {
        if self.agents.is_empty() {
            Err("`agents` is empty; name at least one agent")
        } else if self.max.is_none() && !self.wallets.is_empty() {
            Err("`wallets` needs `max`, which is their cap")
        } else {
            Ok(())
        }
    }

    /// How an agent's owner can escape these settings, if it can do so without a new account.
    pub fn loophole(&self) -> Option<&'static str> {
        if self.max.is_none() {
            Some(
                "an agent's owner can raise its `TransferLimit`; set `max` and `wallets` to bind it",
            )
        } else if self.wallets.is_empty() {
            Some(
                "an agent's owner can unset its wallet, which then has no cap; name it in `wallets`",
            )
        } else {
            None
        }
    }

    /// Requires that an agent's wallet sends no more than the policy's `max`.
    fn require_within_max(&self, amount: TokenAmount, wallet: Address) -> Evaluation {
        let Some(max) = self.max else {
            return Ok(());
        };
        require(amount <= max, || {
            format!("{amount} is over the maximum of {max} for agent {wallet:#x}")
        })
    }
}

impl Evaluator<'_> {
    pub(super) fn agent_limit(&self, agents: &Agents) -> Evaluation {
        let Some(amount) = self.amount()? else {
            return Ok(());
        };
        let roles = [Role::Sender, self.facts.payer_role()];
        self.check_evm_parties(&roles, |_, account| {
            if agents.wallets.contains(&account) {
                agents.require_within_max(amount, account)?;
            }
            let answer = self.fact(FactQuery::AgentLimit {
                agents: agents.clone(),
                account,
            })?;
            let FactValue::AgentLimit(Some(cap)) = answer else {
                return Ok(());
            };
            require(amount <= *cap, || {
                format!("{amount} is over the cap of {cap} that agent {account:#x} has")
            })?;
            agents.require_within_max(amount, account)
        })
    }
}
