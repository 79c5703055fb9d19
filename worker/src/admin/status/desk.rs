//! Checks one chain's review desk against the deployment file: its role, its rule and its
//! reviewers.

use super::{Code, DEPLOY, Diagnostics, InspectedChain, WIRE};
use crate::{
    chain::{
        Error,
        bindings::{ComplianceDVN, ReviewDesk, role},
    },
    config::Deployment,
};

/// Reports how the desk differs from the deployment file. Under the rule of one, a chain need have
/// no desk.
pub async fn examine(
    state: &InspectedChain,
    deployment: &Deployment,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let Some(desk) = state.chain().review_desk else {
        if deployment.needs_two_reviewers() {
            let problem = "`review_approvals` is 2, but there is no review desk to enforce that";
            diagnostics.error(Code::NotDeployed, problem, DEPLOY);
        }
        return Ok(());
    };
    let dvn = state.probe(desk, ReviewDesk::DVNCall {}).await?;
    let rule = state
        .probe(desk, ReviewDesk::approvalsRequiredCall {})
        .await?;
    let Some(required) = rule.filter(|_| dvn == Some(state.dvn.address)) else {
        diagnostics.error(
            Code::WrongDesk,
            format!("{desk:#x} is not a review desk of our DVN"),
            format!("remove `review_desk` from the deployment file, and {DEPLOY}"),
        );
        return Ok(());
    };

    let mut differs = |problem: String| diagnostics.error(Code::WrongDesk, problem, WIRE);
    let role_of = ComplianceDVN::roleOfCall { account: desk };
    if state.read_dvn(role_of).await? != role::REVIEWER {
        differs("the review desk lacks the reviewer's role, so it can decide nothing".to_owned());
    }
    if required != deployment.review_approvals {
        differs(format!(
            "the approvals that the review desk requires are {required}, and `review_approvals` is {}",
            deployment.review_approvals
        ));
    }
    let appointed = state.read(desk, ReviewDesk::reviewersCall {}).await?;
    for account in &appointed {
        if !deployment.reviewers.contains(account) {
            differs(format!(
                "{account:#x} is a reviewer at the desk, but not in the deployment file"
            ));
        }
    }
    for account in &deployment.reviewers {
        if !appointed.contains(account) {
            differs(format!("{account:#x} is not a reviewer at the desk"));
        }
    }
    Ok(())
}
