//! Our DVN on one chain: its pause, who has its roles, whether they can pay for gas, and what it has earned.

use std::collections::BTreeSet;

use alloy::primitives::{U256, utils::format_ether};
use serde_json::json;

use super::{Code, Diagnostics, InspectedChain, Severity, WIRE};
use crate::{
    chain::{
        Error,
        bindings::{ComplianceDVN, role},
    },
    config::Deployment,
};

/// A little over the costliest single packet, a first veto.
const PACKET_GAS: u64 = 200_000;
/// Packets that an operator should be able to pay for, to leave time for funding it.
const RESERVE: u64 = 100;

pub async fn examine(
    site: &InspectedChain,
    deployment: &Deployment,
    notes: &mut Diagnostics,
) -> Result<(), Error> {
    let dvn = site.dvn.address;
    let owner = site.ask_dvn(ComplianceDVN::ownerCall {}).await?;
    if site.ask_dvn(ComplianceDVN::pausedCall {}).await? {
        let fix = format!("as {owner:#x}: cast send {dvn:#x} 'setPaused(bool)' false");
        notes.error(
            Code::Paused,
            "our DVN is paused: it takes no job and attests nothing",
            fix,
        );
    }

    let price = U256::from(site.reader.survey("eth_gasPrice", json!([])).await?);
    let packet = price.saturating_mul(U256::from(PACKET_GAS));
    let roles = [
        ("operator", role::OPERATOR, &deployment.operators, true),
        ("reviewer", role::REVIEWER, &deployment.reviewers, false),
    ];
    for (name, role, accounts, is_vital) in roles {
        if accounts.is_empty() {
            let fix = format!("add one to `{name}s` in the deployment file, and {WIRE}");
            notes.add(
                Severity::error_if(is_vital),
                Code::WrongRole,
                format!("no {name} is named"),
                fix,
            );
        }
        let reserve = packet.saturating_mul(U256::from(if is_vital { RESERVE } else { 1 }));
        for &account in accounts {
            if site.ask_dvn(ComplianceDVN::roleOfCall { account }).await? != role {
                notes.error(
                    Code::WrongRole,
                    format!("{account:#x} lacks the {name}'s role"),
                    WIRE,
                );
            }
            let balance = site.balance(account).await?;
            if balance < reserve {
                notes.add(
                    Severity::error_if(is_vital && balance < packet),
                    Code::LowBalance,
                    format!(
                        "the {name} has {}, and a packet costs up to {}",
                        format_ether(balance),
                        format_ether(packet)
                    ),
                    format!(
                        "send {account:#x} at least {}",
                        format_ether(reserve.saturating_sub(balance))
                    ),
                );
            }
        }
    }

    let appointments = site.history::<ComplianceDVN::RoleSet>(None).await?;
    for account in appointments
        .iter()
        .map(|event| event.account)
        .collect::<BTreeSet<_>>()
    {
        let is_named =
            deployment.operators.contains(&account) || deployment.reviewers.contains(&account);
        if !is_named && site.ask_dvn(ComplianceDVN::roleOfCall { account }).await? != role::NONE {
            notes.error(
                Code::WrongRole,
                format!("{account:#x} has a role, but the deployment file does not name it"),
                format!("name it there, or as {owner:#x}: cast send {dvn:#x} 'setRole(address,uint8)' {account:#x} 0"),
            );
        }
    }

    let accrued = site.accrued().await?;
    let fix = if accrued.is_zero() {
        ""
    } else {
        "run `compliance-dvn fees collect`"
    };
    notes.add(
        Severity::Info,
        Code::AccruedFees,
        format!("{} in fees has accrued", format_ether(accrued)),
        fix,
    );
    Ok(())
}
