//! `deploy`, `wire` and `status` bring the rule of two to the released DVN, and take it back.

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, ReviewDesk, role},
    config::Deployment,
    devnet::TransferOutcome,
};
use serde_json::{Value, json};

use super::{appoint, release, waiving_all};
use crate::{
    released::contracts::released_contracts,
    status::expect_diagnostics,
    wiring::{edit_deployment, send_row},
    world::World,
};

async fn role_of(world: &World, account: Address) -> u8 {
    let call = ComplianceDVN::roleOfCall { account };
    let beta = &world.beta;
    beta.node.read(beta.spec.dvn, &call).await.unwrap()
}

fn set(world: &World, key: &str, value: Value) {
    edit_deployment(world, |deployment| deployment[key] = value);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_released_dvn_gets_a_desk_that_needs_two_reviewers_and_then_one() {
    let mut world = released_contracts().await;
    let accounts = world.devnet.accounts;
    let (first, second) = (accounts.reviewer, accounts.second_reviewer);
    let dvn = world.beta.spec.dvn;
    let stranger = Address::random();
    let grant = ComplianceDVN::setRoleCall {
        account: stranger,
        role: role::REVIEWER,
    };
    world.as_owner(&world.beta, dvn, &grant).await;

    set(&world, "review_approvals", json!(3));
    world.run("deploy").exits(2).warns("must be 1 or 2");
    set(&world, "review_approvals", json!(2));
    set(&world, "reviewers", json!([first, first]));
    world.run("deploy").exits(2).warns("two different");
    set(&world, "reviewers", json!([first, second]));
    world.run("wire --yes").exits(2).warns("no review desk");
    let direct = ["error direct_reviewer alpha", "error direct_reviewer beta"];
    let missing = ["error not_deployed alpha", "error not_deployed beta"];
    expect_diagnostics(&world, &[direct, missing].concat());

    let deployed = world.run("deploy --json").exits(0);
    assert_eq!(
        deployed.column("contract"),
        json!(["ReviewDesk", "ReviewDesk"])
    );
    let deployment = Deployment::load(&world.path("layerzero.config.json")).unwrap();
    let desk = deployment.chains[1].review_desk.unwrap();
    world.beta.spec.review_desk = desk;
    let unwired = ["error wrong_desk alpha", "error wrong_desk beta"];
    expect_diagnostics(&world, &[direct, unwired].concat());

    // Wherever the plan is cut short, the desk has no power unless it needs two reviewers.
    world.run("wire --safe batch.json").exits(0);
    let batch = std::fs::read_to_string(world.path("batch.beta.json")).unwrap();
    assert!(batch.contains("require two reviewers"));
    for row in world.run("wire --dry-run --json").exits(0).rows() {
        send_row(&world, &row).await;
        let has_role = role_of(&world, desk).await == role::REVIEWER;
        let rule = ReviewDesk::approvalsRequiredCall {};
        assert!(!has_role || world.beta.node.read(desk, &rule).await.unwrap() == 2);
    }
    for account in [first, second, stranger] {
        assert_eq!(role_of(&world, account).await, role::NONE);
    }
    assert!(world.run("wire --json").exits(0).rows().is_empty());
    expect_diagnostics(&world, &[]);

    let listed = world.listed();
    world.start();
    let sent = [world.send(listed).await, world.send(listed).await];
    let review = [waiving_all(&world, &sent[0]).await];
    release(&world, first, &review, "one").await.unwrap();
    release(&world, first, &review, "again").await.unwrap_err();
    release(&world, second, &review, "two").await.unwrap();
    world.expect(&sent[0], TransferOutcome::Delivered).await;

    appoint(&world, stranger, true).await;
    appoint(&world, second, false).await;
    expect_diagnostics(&world, &["error wrong_desk beta"]);
    set(&world, "review_approvals", json!(1));
    world.run("wire --yes").exits(0);
    expect_diagnostics(&world, &[]);
    assert_eq!(role_of(&world, first).await, role::REVIEWER);

    let review = [waiving_all(&world, &sent[1]).await];
    release(&world, second, &review, "alone").await.unwrap();
    let row = world.row(&sent[1], "\"event\":\"released\"").await;
    let mut timeline = row["timeline"].as_array().unwrap().iter();
    let event = timeline.find(|event| event["event"] == "released").unwrap();
    assert_eq!(event["reviewer"], json!(second));
    assert_eq!(event["first_reviewer"], Value::Null);

    // A guard also has a `DVN` function, and must not be given the role.
    edit_deployment(&world, |deployment| {
        deployment["chains"][1]["review_desk"] = json!(world.beta.spec.guard);
    });
    world
        .run("wire --yes")
        .exits(2)
        .warns("remove `review_desk`");
}
