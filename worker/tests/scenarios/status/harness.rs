//! Helpers that run `status`, carry out the fixes that it gives, and miswire the devnet.

use alloy::{
    primitives::{Address, B256, Bytes},
    sol_types::SolValue,
};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Endpoint, IComplianceDVN, UlnConfig},
    devnet::{LocalChain, SentDemoTransfer, Transaction},
};
use serde_json::Value;

use crate::world::World;

/// Runs `status`, and asserts that it reports the `expected` diagnostics and no other error. Each
/// is written as "severity code chain", and must have a fix and be named in the runbook. Also
/// checks the exit code. Returns the first diagnostic's fix.
#[track_caller]
pub fn expect_diagnostics(world: &World, expected: &[&str]) -> String {
    let outcome = world.run("status --json");
    let label = |row: &Value| {
        ["severity", "code", "chain"]
            .map(|key| row[key].as_str().unwrap_or("-"))
            .join(" ")
    };
    let rows = outcome.rows();
    for row in rows.iter().filter(|row| row["severity"] == "error") {
        assert!(expected.contains(&label(row).as_str()), "unexpected: {row}");
    }
    let fix = |wanted: &&str| {
        let row = rows.iter().find(|row| label(row) == *wanted);
        let row =
            row.unwrap_or_else(|| panic!("no {wanted} in {}{}", outcome.stdout, outcome.stderr));
        assert!(
            include_str!("../../../../docs/runbook.md")
                .contains(&format!("`{}`", row["code"].as_str().unwrap()))
        );
        assert_ne!(row["fix"], "");
        row["fix"].as_str().unwrap().to_owned()
    };
    let fixes: Vec<_> = expected.iter().map(fix).collect();
    let any = |words| expected.iter().any(|label| label.contains(words));
    outcome.exits(if any("unreadable") {
        3
    } else {
        any("error").into()
    });
    fixes.into_iter().next().unwrap_or_default()
}

/// Carries out a diagnostic's fix on beta.
pub async fn apply_fix(world: &World, fix: &str) {
    apply_fix_on(world, &world.beta, fix).await;
}

/// Carries out a diagnostic's fix on `chain`, by sending the `cast send` call that the fix ends
/// with from the owner's account.
async fn apply_fix_on(world: &World, chain: &LocalChain, fix: &str) {
    let words: Vec<_> = fix.split_once("cast send ").unwrap().1.split(' ').collect();
    let (to, data): (Address, Bytes) = (
        words[0].parse().unwrap(),
        words.last().unwrap().parse().unwrap(),
    );
    let through_guard = Transaction::call(
        world.owner,
        to,
        &compliance_dvn::chain::bindings::Guard::executeCall { data: data.clone() },
    );
    let call = if words[1] == "'execute(bytes)'" {
        through_guard
    } else {
        Transaction {
            data,
            ..through_guard
        }
    };
    chain.node.execute(&call).await.unwrap();
}

/// Carries out the fix of every `former_dvn` diagnostic that `status` reports.
pub async fn take_out_former_dvns(world: &World) {
    for row in world
        .run("status --json")
        .rows()
        .iter()
        .filter(|row| row["code"] == "former_dvn")
    {
        let chain = if row["chain"] == "alpha" {
            &world.alpha
        } else {
            &world.beta
        };
        apply_fix_on(world, chain, row["fix"].as_str().unwrap()).await;
    }
}

/// Sets the DVNs of the OFT on `chain` in the message library `lib`: one required DVN, and at most
/// one optional DVN.
pub async fn set_dvns(
    world: &World,
    chain: &LocalChain,
    lib: Address,
    required: Address,
    optional: Option<Address>,
) {
    let config = UlnConfig {
        confirmations: 2,
        requiredDVNCount: 1,
        optionalDVNCount: optional.map_or(u8::MAX, |_| 1),
        optionalDVNThreshold: optional.is_some().into(),
        requiredDVNs: vec![required],
        optionalDVNs: optional.into_iter().collect(),
    };
    let eid = world.alpha.spec.eid.0 + world.beta.spec.eid.0 - chain.spec.eid.0;
    let params = vec![Endpoint::ConfigParam {
        eid,
        configType: 2,
        config: config.abi_encode().into(),
    }];
    world
        .through_guard(
            chain,
            &Endpoint::setConfigCall {
                oapp: chain.spec.oft,
                lib,
                params,
            },
        )
        .await;
}

/// Vetoes a packet on beta from the operator's account, with no worker running.
pub async fn veto(world: &World, sent: &SentDemoTransfer) {
    let withholdings = vec![IComplianceDVN::Withholding {
        item: sent.item(0),
        status: 2,
        evidence: B256::ZERO,
    }];
    let call = ComplianceDVN::withholdCall {
        pathway: sent.pathway(),
        withholdings,
    };
    world
        .beta
        .node
        .send(world.devnet.accounts.operator, world.beta.spec.dvn, &call)
        .await
        .unwrap();
}

/// Returns the library that an OApp selects to stop a pathway.
pub async fn blocked_library(chain: &LocalChain) -> Address {
    alloy::sol! {
        function blockedLibrary() external view returns (address);
    }
    let call = blockedLibraryCall {};
    chain.node.read(chain.spec.endpoint, &call).await.unwrap()
}
