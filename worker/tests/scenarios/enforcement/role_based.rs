//! A role-based OApp, whose guard is our nilifier's role.

use alloy::primitives::keccak256;
use serde_json::json;

use super::harness::{expect_lapses, speed_up};
use crate::{
    role_based::harness::{Kind, RoleBased, RoleBasedOApp},
    signals::listen,
    status::{apply_fix, expect_diagnostics, veto},
    wiring::edit_deployment,
    world::World,
};

alloy::sol! {
    function revokeRole(bytes32 role, address account) external;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_nilifier_that_lacks_its_role_or_serves_another_is_a_lapse_and_a_diagnostic() {
    let mut world = World::mining_on_demand().await;
    let oapp = RoleBasedOApp::wired(&world, Kind::Stablecoin).await;
    list_both_directions(&world);
    let beta = &oapp.beta.chain;
    expect_diagnostics(&world, &[]);
    speed_up(&world, 1);
    listen(&mut world);
    expect_lapses(&world, &[]).await;

    let role = keccak256("MESSAGE_NILIFIER_ROLE");
    let account = oapp.beta.nilifier.unwrap();
    let revoke = revokeRoleCall { role, account };
    world.as_owner(beta, beta.spec.oft, &revoke).await;
    expect_lapses(&world, &["no_guard"]).await;
    let fix = expect_diagnostics(&world, &["error no_guard beta"]);
    let words = format!(
        "as the OApp's admin {:#x}: cast send {:#x} 'grantRole(bytes32,address)' {role} {account:#x}",
        world.owner, beta.spec.oft
    );
    assert!(fix.ends_with(&words), "{fix}");
    let grant = RoleBased::grantRoleCall { role, account };
    world.as_owner(beta, beta.spec.oft, &grant).await;
    expect_lapses(&world, &[]).await;

    // The toy OFT's guard has the role too, but serves another OApp.
    let account = world.beta.spec.guard;
    let grant = RoleBased::grantRoleCall { role, account };
    world.as_owner(beta, beta.spec.oft, &grant).await;
    edit_deployment(&world, |deployment| {
        deployment["oapps"][1]["contracts"]["beta"]["nilifier"] = json!(account);
    });
    assert!(expect_diagnostics(&world, &["error no_guard beta"]).contains("deploy"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_blocked_pathway_is_freed_by_the_admin_or_at_the_cap_by_a_channel_manager() {
    let world = World::mining_on_demand().await;
    let oapp = RoleBasedOApp::wired(&world, Kind::Stablecoin).await;
    list_both_directions(&world);
    world.configure(|config| format!("max_nilified_run = 1\n{config}"));
    let first = oapp.send(&world, world.user).await;
    let at_cap = oapp.send(&world, world.user).await;
    veto(&world, &first).await;
    veto(&world, &at_cap).await;
    let fix = expect_diagnostics(&world, &["error pathway_blocked beta"]);
    assert!(fix.contains("nilify it") && fix.contains("admin"), "{fix}");
    apply_fix(&world, &fix).await;

    let fix = expect_diagnostics(&world, &["error pathway_blocked beta"]);
    assert!(fix.contains("MESSAGING_CHANNEL_MANAGER_ROLE"), "{fix}");
    let grant = RoleBased::grantRoleCall {
        role: keccak256("MESSAGING_CHANNEL_MANAGER_ROLE"),
        account: world.owner,
    };
    let beta = &oapp.beta.chain;
    world.as_owner(beta, beta.spec.oft, &grant).await;
    apply_fix(&world, &fix).await;
    expect_diagnostics(&world, &[]);
}

/// The OApp has peers both ways, and `status` wants a pathway for each.
fn list_both_directions(world: &World) {
    edit_deployment(world, |deployment| {
        let pathways = deployment["oapps"][1]["pathways"].as_array_mut().unwrap();
        pathways.push(json!({"from": "beta", "to": "alpha", "confirmations": 2}));
    });
}
