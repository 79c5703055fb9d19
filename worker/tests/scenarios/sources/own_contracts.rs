//! A list that names one of our OApps, or the token that an adapter locks.

use std::time::{Duration, Instant};

use alloy::primitives::{Address, U256};
use serde_json::json;

use super::{ConfigFolder, text};
use crate::{
    proxy::Fault,
    signals::{Receiver, listen, shows},
    status::expect_diagnostics,
    wiring::edit_deployment,
    world::{World, until},
};

/// Adds an adapter on alpha to the deployment file, and returns the token that it locks.
async fn add_adapter(world: &World) -> Address {
    let mut batch = world.alpha.node.batch(world.owner).await.unwrap();
    let token = include_str!("../../../artifacts/DevnetToken.json");
    let token = batch.deploy(token, &(world.user, U256::ONE)).unwrap();
    let adapter = include_str!("../../../artifacts/DevnetAdapter.json");
    let arguments = (token, world.alpha.spec.endpoint, world.owner);
    let adapter = batch.deploy(adapter, &arguments).unwrap();
    batch.run().await.unwrap();
    edit_deployment(world, |deployment| {
        let contracts = json!({"alpha": {"address": adapter}});
        let oapp =
            json!({"name": "Vault", "format": "oft", "contracts": contracts, "pathways": []});
        deployment["oapps"].as_array_mut().unwrap().push(oapp);
    });
    token
}

#[tokio::test(flavor = "multi_thread")]
async fn the_worker_warns_at_its_start_and_at_each_change_of_the_list() {
    let mut world = World::new().await;
    let receiver = Receiver::of(&world).await;
    let token = add_adapter(&world).await;
    world.edit("denylist.txt", |_| format!("{token}\n"));
    listen(&mut world);
    let words = format!("it names the token of our OApp `Vault` on alpha, {token:#x}");
    world.logs(&words).await;
    assert!(receiver.event("list").await.to_string().contains(&words));
    shows(&world, "/metrics", r#"own_contract{list="denylist"} 1"#).await;

    let oft = world.beta.spec.oft;
    world.list(oft).await;
    world.logs(&format!("on beta, {oft:#x}")).await;
    until("the warning to be repeated", async || {
        (world.log().matches(&words).count() > 1).then_some(())
    })
    .await;

    world.edit("denylist.txt", |_| text([1]));
    shows(&world, "/metrics", r#"own_contract{list="denylist"} 0"#).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn status_finds_a_listed_token_and_lists_remembers_it_while_the_nodes_hang() {
    let world = World::mining_on_demand().await;
    let token = add_adapter(&world).await;
    let [node] = world.proxies(&world.alpha).await;
    world.edit("denylist.txt", |_| format!("{token}\n"));
    let hang = Duration::from_secs(60);
    node.set(move |_| Fault::Delay(hang));
    let start = Instant::now();
    let row = world.run("lists --json").exits(0).warns("tokens on alpha");
    assert!(start.elapsed() < hang / 6);
    assert_eq!(row.column("concerns")[0], json!([]));

    node.set(|_| Fault::None);
    expect_diagnostics(&world, &["warning own_contract_listed -"]);
    node.set(move |_| Fault::Delay(hang));
    let row = world.run("lists --json").exits(0);
    assert_eq!(row.column("concerns")[0], json!(["own_contract"]));
    assert_eq!(row.stderr, "");
}

#[tokio::test(flavor = "multi_thread")]
async fn lists_asks_for_a_token_that_it_does_not_know() {
    let world = World::mining_on_demand().await;
    let token = add_adapter(&world).await;
    world.edit("denylist.txt", |_| format!("{token}\n"));
    // On a busy machine, a node may not answer within the time that `lists` gives it.
    until("the remark", async || {
        let shown = world.run("lists").exits(0).stdout;
        shown
            .contains("the token of our OApp `Vault`")
            .then_some(())
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn lists_needs_no_deployment_and_reports_a_broken_one() {
    let fixture = ConfigFolder::new("lists = [{name = 'a', source = 'builtin:mixers'}]");
    assert_eq!(fixture.run("lists").exits(0).stderr, "");
    fixture.write("layerzero.config.json", "{");
    fixture.run("lists").exits(2).warns("layerzero.config.json");
}
