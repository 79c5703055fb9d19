//! Scenarios for `deploy` and `wire` on the stand-ins for LayerZero's role-based OApps.

use alloy::primitives::{Address, keccak256};
use compliance_dvn::{
    chain::bindings::{Oft, Roles},
    devnet::{
        LocalChain,
        TransferOutcome::{Delivered, Vetoed},
    },
};
use serde_json::{Value, json};

use super::{both_ways, deployment, edit_deployment, other_dvn, required_dvns, send_row};
use crate::{
    role_based::harness::{Kind, RoleBasedOApp},
    world::World,
};

const RELEASED_REGISTRY: &str =
    include_str!("../../fixtures/ea36e5f/contracts/SanctionsRegistry.json");

alloy::sol! {
    function beginDefaultAdminTransfer(address admin) external;
    function acceptDefaultAdminTransfer() external;
}

/// Edits the role-based OApp's entry, which follows the devnet's toy in the deployment file.
fn edit_oapp(world: &World, change: impl FnOnce(&mut Value)) {
    edit_deployment(world, |deployment| change(&mut deployment["oapps"][1]));
}

/// Deploys a stand-in, and lists both of its pathways.
async fn unwired(world: &World, kind: Kind) -> RoleBasedOApp {
    let oapp = RoleBasedOApp::unwired(world, kind).await;
    edit_oapp(world, |oapp| oapp["pathways"] = both_ways());
    oapp
}

/// Whether the nilifier in the deployment file holds its role in the OApp on `chain`.
async fn has_role(world: &World, chain: &LocalChain) -> bool {
    let contracts = &deployment(world)["oapps"][1]["contracts"][&chain.spec.name];
    let call = Roles::hasRoleCall {
        role: keccak256("MESSAGE_NILIFIER_ROLE"),
        account: serde_json::from_value(contracts["nilifier"].clone()).unwrap(),
    };
    chain.node.read(chain.spec.oft, &call).await.unwrap()
}

async fn inspector(chain: &LocalChain) -> Address {
    let call = Oft::msgInspectorCall {};
    chain.node.read(chain.spec.oft, &call).await.unwrap()
}

async fn is_wired_and_removed(kind: Kind) {
    let world = World::mining_on_demand().await;
    let oapp = unwired(&world, kind).await;
    let [alpha, beta] = [&oapp.alpha.chain, &oapp.beta.chain];
    let theirs = [
        other_dvn(&world, alpha).await,
        other_dvn(&world, beta).await,
    ];
    edit_deployment(&world, |deployment| {
        // The toy has no second DVN, so our DVN could not be removed from it.
        deployment["oapps"][0]["pathways"] = json!([]);
        let oapp = &mut deployment["oapps"][1];
        oapp["inspector"] = json!(true);
        oapp["contracts"]["alpha"]["other_dvns"] = json!([theirs[0]]);
        oapp["contracts"]["beta"]["other_dvns"] = json!([theirs[1]]);
    });
    world.run("wire --yes").exits(2).warns("has no nilifier");
    let made = world.run("deploy --json").exits(0).column("contract");
    let nilifier = format!("Nilifier for {}", oapp.name());
    let registry = "SanctionsRegistry";
    assert_eq!(made, json!([nilifier, registry, nilifier, registry]));

    world.run("wire --yes").exits(0);
    assert!(world.run("wire --json").exits(0).rows().is_empty());
    assert!(has_role(&world, alpha).await && has_role(&world, beta).await);
    assert_ne!(inspector(alpha).await, Address::ZERO);
    let required = async || required_dvns(beta, beta.spec.receive_uln, alpha).await;
    assert!(required().await.contains(&beta.spec.dvn));

    world.run("wire --remove --yes").exits(0);
    assert!(!has_role(&world, alpha).await && !has_role(&world, beta).await);
    assert_eq!(inspector(alpha).await, Address::ZERO);
    assert_eq!(required().await, [theirs[1]]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_stablecoin_oft_is_wired_with_a_nilifier_and_removed_again() {
    is_wired_and_removed(Kind::Stablecoin).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nexus_is_wired_with_a_nilifier_and_removed_again() {
    is_wired_and_removed(Kind::Nexus).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_step_on_the_oapp_is_its_admins_and_opens_a_pathway_that_vetoes() {
    let mut world = World::new().await;
    let oapp = unwired(&world, Kind::Stablecoin).await;
    let admin = Address::random();
    for chain in [&oapp.alpha.chain, &oapp.beta.chain] {
        let (node, oft) = (&chain.node, chain.spec.oft);
        let begin = beginDefaultAdminTransferCall { admin };
        world.as_owner(chain, oft, &begin).await;
        node.fund(admin).await.unwrap();
        let accept = acceptDefaultAdminTransferCall {};
        node.send(admin, oft, &accept).await.unwrap();
    }
    world.run("deploy").exits(0);
    world.run("wire --yes").exits(2).warns("--safe FILE");
    for row in world.run("wire --dry-run --json").exits(0).rows() {
        send_row(&world, &row).await;
    }
    assert!(world.run("wire --json").exits(0).rows().is_empty());

    let listed = world.listed();
    world.start();
    let vetoed = oapp.send(&world, listed).await;
    let clean = oapp.send(&world, Address::random()).await;
    world.expect(&clean, Delivered).await;
    world.expect(&vetoed, Vetoed).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn settings_that_do_not_fit_a_role_based_oapp_are_refused() {
    let world = World::mining_on_demand().await;
    unwired(&world, Kind::Stablecoin).await;
    let refuses = |problem| world.run("wire --yes").exits(2).warns(problem);
    edit_oapp(&world, |oapp| oapp["dust"] = json!(1));
    refuses("is role-based and so has no guard");

    edit_oapp(&world, |oapp| {
        oapp["dust"] = Value::Null;
        oapp["role_based"] = json!(false);
    });
    world.run("deploy").exits(0);
    refuses("set `role_based` to true");

    let mut batch = world.beta.node.batch(world.owner).await.unwrap();
    let registry = batch.deploy(RELEASED_REGISTRY, &(world.owner,)).unwrap();
    batch.run().await.unwrap();
    edit_deployment(&world, |deployment| {
        deployment["chains"][1]["sanctions_registry"] = json!(registry);
        deployment["oapps"][1]["role_based"] = json!(true);
        deployment["oapps"][1]["inspector"] = json!(true);
    });
    world.run("deploy").exits(0);
    refuses("too old to inspect for stablecoin on beta");

    edit_deployment(&world, |deployment| {
        deployment["oapps"][0]["toy"] = json!(false);
        deployment["oapps"][0]["role_based"] = json!(true);
    });
    world.run("deploy").exits(0);
    refuses("toy on alpha has no `defaultAdmin`");
}
