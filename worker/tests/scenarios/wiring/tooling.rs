//! Scenarios for `layerzero-config`. The extended suite runs what it prints with LayerZero's tool.

use serde_json::json;

use super::{both_ways, edit_deployment};
use crate::world::World;

#[tokio::test(flavor = "multi_thread")]
async fn the_module_names_the_dvn_and_guard_of_one_deployed_oapp() {
    let world = World::mining_on_demand().await;
    let module = world.run("layerzero-config").exits(0).stdout;
    for spec in [&world.alpha.spec, &world.beta.spec] {
        let site = module.split(&format!("\"{}\": {{", spec.eid)).nth(1);
        let site = site.unwrap().split("sendsTo").next().unwrap();
        for (key, address) in [("dvn", spec.dvn), ("guard", spec.guard)] {
            assert!(
                site.contains(&format!("\"{key}\": \"{address:#x}\"")),
                "{site}"
            );
        }
    }

    let second = json!({"name": "second", "format": "oft", "toy": true, "pathways": both_ways()});
    edit_deployment(&world, |deployment| {
        deployment["oapps"].as_array_mut().unwrap().push(second)
    });
    for options in ["", " --oapp third"] {
        let outcome = world.run(&format!("layerzero-config{options}"));
        outcome.exits(2).warns("which are: toy, second");
    }
    let undeployed = world.run("layerzero-config --oapp second");
    undeployed.exits(2).warns("run `deploy` first");
    let rows = world
        .run("layerzero-config --oapp TOY --json")
        .exits(0)
        .rows();
    assert_eq!(rows, [json!({"oapp": "toy", "typescript": module})]);
}
