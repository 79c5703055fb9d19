//! Our DVN's own settings on one chain: its roles, its send library, and its destinations with
//! their fees.

use std::collections::BTreeMap;

use alloy::primitives::U256;
use futures_util::future::join_all;
use serde_json::json;

use super::{Error, WiringStage, chain_state::WiringChain, planner::Planner};
use crate::{
    admin::history::Shortfall,
    chain::bindings::{ComplianceDVN, Oft, SanctionsRegistry, role},
    domain::policy::TokenAmount,
};

/// The wei in a gwei.
const GWEI: u128 = 1_000_000_000;

/// What our DVN on one chain will charge for a job to another, in wei.
pub(super) struct JobFee {
    from: String,
    to: String,
    wei: u128,
}

impl Planner<'_> {
    /// Plans the steps that make our DVN's settings on one chain match the deployment file.
    pub(super) async fn configure_dvn(&mut self, state: &WiringChain) -> Result<(), Error> {
        let desk = self.read_desk(state).await?;
        if let Some(desk) = &desk {
            self.narrow_desk(desk);
        }
        self.grant_roles(state).await?;
        self.revoke_roles(state).await?;
        if let Some(desk) = &desk {
            self.widen_desk(desk).await?;
        }
        self.enable_send_library(state).await?;
        self.enable_destinations(state).await
    }

    /// Gives each operator and reviewer of the deployment file its role. Under the rule of two,
    /// reviewers get none.
    async fn grant_roles(&mut self, state: &WiringChain) -> Result<(), Error> {
        let deployment = self.deployment;
        let dvn = state.dvn.address;
        for (accounts, role, name) in [
            (&deployment.operators, role::OPERATOR, "an operator"),
            (&deployment.reviewers, role::REVIEWER, "a reviewer"),
        ] {
            for &account in accounts {
                let role_of = ComplianceDVN::roleOfCall { account };
                if deployment.grants_role(&state.chain, account)
                    && state.read(dvn, &role_of).await? != role
                {
                    self.push(state.dvn_step(
                        &ComplianceDVN::setRoleCall { account, role },
                        format!("make {account:#x} {name}"),
                    ));
                }
            }
        }
        Ok(())
    }

    /// Takes the role from each account that the deployment file gives none, along with its right
    /// to update the sanctions registry.
    async fn revoke_roles(&mut self, state: &WiringChain) -> Result<(), Error> {
        let deployment = self.deployment;
        let dvn = state.dvn.address;
        if let Some(Shortfall { problem, fix }) = state.history.shortfall() {
            self.plan.may_miss_roles = true;
            self.plan.warnings.push(format!(
                "an account that the file does not name may keep a role, since {problem}; {fix}"
            ));
        }
        for account in state.history.accounts() {
            let is_granted = deployment.grants_role(&state.chain, account);
            let role_of = ComplianceDVN::roleOfCall { account };
            if is_granted || state.read(dvn, &role_of).await? == role::NONE {
                continue;
            }
            let is_updater = SanctionsRegistry::isUpdaterCall::from((account,));
            if let Some(registry) = state.chain.sanctions_registry
                && state.read(registry, &is_updater).await?
            {
                let owner = state.read(registry, &Oft::ownerCall {}).await?;
                let call = SanctionsRegistry::setUpdaterCall::from((account, false));
                let what = format!("registry: stop {account:#x} updating it");
                self.push(state.step(owner, registry, &call, what));
            }
            let call = ComplianceDVN::setRoleCall {
                account,
                role: role::NONE,
            };
            let why = match deployment.reviewers.contains(&account) {
                true => ", so that it reviews only through the desk",
                false => "",
            };
            self.push(state.dvn_step(&call, format!("take the role of {account:#x} away{why}")));
        }
        Ok(())
    }

    /// Lets the chain's send library assign jobs to our DVN.
    async fn enable_send_library(&mut self, state: &WiringChain) -> Result<(), Error> {
        let dvn = state.dvn.address;
        let library = state.chain.send_uln;
        if !state
            .read(dvn, &ComplianceDVN::isSendLibraryCall::from((library,)))
            .await?
        {
            let call = ComplianceDVN::setSendLibraryCall::from((library, true));
            self.push(state.dvn_step(&call, format!("take jobs from the library {library:#x}")));
        }
        Ok(())
    }

    /// Enables each destination that a pathway from this chain leads to. The DVN has one fee for
    /// each destination, which is the highest that any pathway asks. If none names a fee, the
    /// current fee stays.
    async fn enable_destinations(&mut self, state: &WiringChain) -> Result<(), Error> {
        let deployment = self.deployment;
        let dvn = state.dvn.address;
        for remote in &deployment.chains {
            let pathways = deployment.oapps.iter().flat_map(|oapp| &oapp.pathways);
            let pathways = pathways
                .filter(|pathway| pathway.from == state.chain.name && pathway.to == remote.name);
            let Some(gwei) = pathways.map(|pathway| pathway.fee_gwei).max() else {
                continue;
            };
            let current = state
                .read(
                    dvn,
                    &ComplianceDVN::destinationOfCall {
                        dstEid: remote.eid.0,
                    },
                )
                .await?;
            let fee = gwei.map_or(current.fee, |gwei| u128::from(gwei).saturating_mul(GWEI));
            if !current.enabled || current.fee != fee {
                let call = ComplianceDVN::setDestinationCall {
                    dstEid: remote.eid.0,
                    enabled: true,
                    fee,
                };
                let step =
                    state.dvn_step(&call, format!("take jobs for {} at {fee} wei", remote.name));
                self.push(step.in_stage(WiringStage::Destinations));
            }
            self.fees.push(JobFee {
                from: state.chain.name.clone(),
                to: remote.name.clone(),
                wei: fee,
            });
        }
        Ok(())
    }

    /// Warns of each fee that is less than a veto costs on its destination. Chains that charge the
    /// same for a destination share one warning.
    pub(super) async fn warn_of_low_fees(&mut self, states: &[WiringChain]) {
        let costs = join_all(states.iter().map(veto_cost).collect::<Vec<_>>()).await;
        for (destination, cost) in states.iter().zip(costs) {
            let to = &destination.chain.name;
            let mut sources = BTreeMap::<u128, Vec<&str>>::new();
            for fee in self.fees.iter().filter(|fee| fee.to == *to) {
                sources.entry(fee.wei).or_default().push(&fee.from);
            }
            for (fee, from) in sources {
                let warning = low_fee_warning(&from.join(", "), to, fee, &cost);
                self.plan.warnings.extend(warning);
            }
        }
    }
}

/// Returns a warning if `fee`, in wei of the source's coin, is less than the `cost` of a veto on the
/// destination. The two coins' prices are not known, so they count as equal.
fn low_fee_warning(from: &str, to: &str, fee: u128, cost: &Result<u128, Error>) -> Option<String> {
    let cost = match cost {
        Ok(cost) if fee >= *cost => return None,
        Ok(cost) => *cost,
        // The plan does not depend on this check, so it goes ahead.
        Err(error) => {
            return Some(format!(
                "our fee from {from} to {to} could not be compared with the cost of a veto: {error}"
            ));
        }
    };
    let coins = |wei: u128| TokenAmount(U256::from(wei));
    Some(format!(
        "our fee from {from} to {to} is below the cost of a veto, so a flood can drain the \
         operator: it is {} in the source's coin, and a veto now takes up to {} in {to}'s. If the two \
         coins are worth the same, set `fee_gwei` to at least {}; if not, convert that",
        coins(fee),
        coins(cost),
        cost.div_ceil(GWEI)
    ))
}

/// Returns the most that one veto costs on a chain at its present gas price, in wei.
async fn veto_cost(state: &WiringChain) -> Result<u128, Error> {
    let price = state.reader.median("eth_gasPrice", json!([])).await?;
    Ok(price.saturating_mul(state.gas_schedule().await?.veto().into()))
}
