//! The review desk on one chain: its rule, its reviewers, and its role on our DVN.
//!
//! The steps that narrow what the desk allows come before the DVN's roles change, and those that
//! widen it come after. So a plan that is cut short never leaves a weaker rule than it found.

use alloy::primitives::Address;

use super::{Error, WiringStep, chain_state::WiringChain, planner::Planner};
use crate::chain::bindings::{ComplianceDVN, ReviewDesk, role};

/// A chain's review desk, as it is before the plan.
pub(super) struct Desk<'a> {
    state: &'a WiringChain,
    address: Address,
    approvals_required: u8,
    reviewers: Vec<Address>,
}

impl Desk<'_> {
    fn set_rule(&self, count: u8) -> WiringStep {
        let call = ReviewDesk::setApprovalsRequiredCall { count };
        let who = match count {
            1 => "one reviewer",
            _ => "two reviewers",
        };
        let what = format!("review desk: require {who} for a release or a rejection");
        let owner = self.state.dvn_owner;
        self.state.step(owner, self.address, &call, what)
    }

    fn set_reviewer(&self, account: Address, appointed: bool) -> WiringStep {
        let call = ReviewDesk::setReviewerCall { account, appointed };
        let verb = if appointed { "add" } else { "remove" };
        let what = format!("review desk: {verb} the reviewer {account:#x}");
        let owner = self.state.dvn_owner;
        self.state.step(owner, self.address, &call, what)
    }
}

impl Planner<'_> {
    /// Reads the chain's desk, if it has one. Fails if the desk is another DVN's, or if there is
    /// none and the deployment file asks for two reviewers.
    pub(super) async fn read_desk<'a>(
        &self,
        state: &'a WiringChain,
    ) -> Result<Option<Desk<'a>>, Error> {
        let lacks = |what| Error::Undeployed(format!("{} has no {what}", state.chain.name));
        let Some(address) = state.chain.review_desk else {
            return match self.deployment.needs_two_reviewers() {
                true => Err(lacks("review desk, which `review_approvals` needs")),
                false => Ok(None),
            };
        };
        let dvn = state.probe(address, &ReviewDesk::DVNCall {}).await?;
        let rule = ReviewDesk::approvalsRequiredCall {};
        match state.probe(address, &rule).await? {
            Some(approvals_required) if dvn == Some(state.dvn.address) => Ok(Some(Desk {
                state,
                address,
                approvals_required,
                reviewers: state.read(address, &ReviewDesk::reviewersCall {}).await?,
            })),
            _ => Err(lacks(
                "review desk that serves this DVN; remove `review_desk` from the file",
            )),
        }
    }

    /// Raises the desk's rule, and removes the reviewers that the deployment file does not name.
    pub(super) fn narrow_desk(&mut self, desk: &Desk<'_>) {
        let deployment = self.deployment;
        if desk.approvals_required < deployment.review_approvals {
            self.push(desk.set_rule(deployment.review_approvals));
            self.plan.warnings.push(format!(
                "restart any running worker, or it will still count one reviewer's confirmation of a case on {}",
                desk.state.chain.name
            ));
        }
        for &account in &desk.reviewers {
            if !deployment.reviewers.contains(&account) {
                self.push(desk.set_reviewer(account, false));
            }
        }
    }

    /// Adds the missing reviewers, lowers the desk's rule, and gives the desk its role. The desk
    /// refuses an operator as a reviewer, so the DVN's roles must be planned first.
    pub(super) async fn widen_desk(&mut self, desk: &Desk<'_>) -> Result<(), Error> {
        let deployment = self.deployment;
        for &account in &deployment.reviewers {
            if !desk.reviewers.contains(&account) {
                self.push(desk.set_reviewer(account, true));
            }
        }
        if desk.approvals_required > deployment.review_approvals {
            self.push(desk.set_rule(deployment.review_approvals));
        }
        let (state, account) = (desk.state, desk.address);
        let role_of = ComplianceDVN::roleOfCall { account };
        if state.read(state.dvn.address, &role_of).await? != role::REVIEWER {
            let call = ComplianceDVN::setRoleCall {
                account,
                role: role::REVIEWER,
            };
            let what = format!("take reviews from the desk {account:#x}");
            self.push(state.dvn_step(&call, what));
        }
        Ok(())
    }
}
