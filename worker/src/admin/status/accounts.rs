//! Checks our DVN on one chain: whether it is paused, who has its roles, whether they can pay for
//! gas, and what it has earned.

use alloy::primitives::U256;
use serde_json::json;

use super::{Code, Diagnostics, InspectedChain, Severity, WIRE, accrued_fees};
use crate::{
    admin::history::Shortfall,
    chain::{
        Error,
        bindings::{ComplianceDVN, role},
    },
    config::Deployment,
    domain::policy::TokenAmount,
};

/// The number of packets that an operator should be able to pay for, which leaves time to fund it.
const RESERVE_PACKETS: u64 = 100;

/// Reports a pause, wrong roles and low balances, and always the fees that have accrued.
pub async fn examine(
    state: &InspectedChain,
    deployment: &Deployment,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let dvn = state.dvn.address;
    let owner = state.read_dvn(ComplianceDVN::ownerCall {}).await?;
    if state.read_dvn(ComplianceDVN::pausedCall {}).await? {
        let fix = format!("as {owner:#x}: cast send {dvn:#x} 'setPaused(bool)' false");
        diagnostics.error(
            Code::Paused,
            "our DVN is paused: it takes no job and attests nothing",
            fix,
        );
    }

    let price = U256::from(state.reader.median("eth_gasPrice", json!([])).await?);
    let packet = price.saturating_mul(U256::from(state.gas.veto()));
    let roles = [
        ("operator", role::OPERATOR, &deployment.operators, true),
        ("reviewer", role::REVIEWER, &deployment.reviewers, false),
    ];
    for (name, role, accounts, is_operator) in roles {
        if accounts.is_empty() {
            let fix = format!("add one to `{name}s` in the deployment file, and {WIRE}");
            diagnostics.add(
                Severity::error_if(is_operator),
                Code::WrongRole,
                format!("no {name} is named"),
                fix,
            );
        }
        let reserve =
            packet.saturating_mul(U256::from(if is_operator { RESERVE_PACKETS } else { 1 }));
        for &account in accounts {
            if deployment.grants_role(state.chain(), account)
                && state
                    .read_dvn(ComplianceDVN::roleOfCall { account })
                    .await?
                    != role
            {
                diagnostics.error(
                    Code::WrongRole,
                    format!("{account:#x} lacks the {name}'s role"),
                    WIRE,
                );
            }
            let balance = state.balance(account).await?;
            if balance < reserve {
                diagnostics.add(
                    Severity::error_if(is_operator && balance < packet),
                    Code::LowBalance,
                    format!(
                        "the {name} has {} of the native coin, and a packet costs up to {}",
                        TokenAmount(balance),
                        TokenAmount(packet)
                    ),
                    format!(
                        "send {account:#x} at least {}",
                        TokenAmount(reserve.saturating_sub(balance))
                    ),
                );
            }
        }
    }

    if let Some(Shortfall { problem, fix }) = state.history.shortfall() {
        let problem =
            format!("an account that the file does not name may have a role, since {problem}");
        diagnostics.warn(Code::HistoryUnread, problem, fix);
    }
    for account in state.history.accounts() {
        if deployment.grants_role(state.chain(), account) {
            continue;
        }
        let removal =
            format!("as {owner:#x}: cast send {dvn:#x} 'setRole(address,uint8)' {account:#x} 0");
        match state
            .read_dvn(ComplianceDVN::roleOfCall { account })
            .await?
        {
            role::NONE => {}
            role::REVIEWER if deployment.needs_two_reviewers() => diagnostics.error(
                Code::DirectReviewer,
                format!(
                    "{account:#x} has the reviewer's role on the DVN itself, so it can decide alone"
                ),
                format!("{WIRE}, or {removal}"),
            ),
            _ if deployment.reviewers.contains(&account) => diagnostics.error(
                Code::WrongRole,
                format!("the reviewer {account:#x} has the operator's role"),
                WIRE,
            ),
            _ => diagnostics.error(
                Code::WrongRole,
                format!("{account:#x} has a role, but the deployment file does not name it"),
                format!("name it there, or {removal}"),
            ),
        }
    }

    let accrued = accrued_fees(&state.reader, state.dvn).await?;
    let fix = if accrued.is_zero() {
        ""
    } else {
        "run `compliance-dvn fees collect`"
    };
    diagnostics.add(
        Severity::Info,
        Code::AccruedFees,
        format!(
            "{} of the native coin has accrued in fees",
            TokenAmount(accrued)
        ),
        fix,
    );
    Ok(())
}
