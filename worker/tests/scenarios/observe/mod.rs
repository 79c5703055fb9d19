//! Screening that enforces nothing: the verdicts of `scan` (`verdicts`), how it reads the chains
//! (`reading`), and `run --observe` (`observer`).

mod observer;
mod reading;
mod verdicts;

use alloy::primitives::Address;
use compliance_dvn::devnet::{DemoTransfer, SentDemoTransfer, tokens};
use serde_json::Value;

use crate::{outcome::Outcome, world::World};

const DEPLOYMENT: &str = "layerzero.config.json";

/// A devnet as an issuer has it before `deploy`: the config has nodes and a list but no key, and the
/// deployment file names no contract of ours.
async fn unwired() -> World {
    let world = World::mining_on_demand().await;
    unwire(&world);
    world
}

/// Takes the keys out of the config, and our contracts out of the deployment file.
fn unwire(world: &World) {
    world.configure(|_| {
        let table = |(name, rpc): (&str, &String)| {
            format!("[chains.{name}]\nrpc = [{rpc:?}]\npoll_interval = '100ms'\nspeed_up = 10\n")
        };
        let nodes = [
            ("alpha", &world.alpha.spec.rpc),
            ("beta", &world.beta.spec.rpc),
        ];
        nodes.map(table).concat() + "[[lists]]\nname = 'own'\nsource = 'denylist.txt'\n"
    });
    world.edit(DEPLOYMENT, |text| {
        let mut deployment: Value = text.parse().unwrap();
        for chain in deployment["chains"].as_array_mut().unwrap() {
            let ours = ["dvn", "sanctions_registry", "policy_registry"];
            chain
                .as_object_mut()
                .unwrap()
                .retain(|key, _| !ours.contains(&key.as_str()));
        }
        for contracts in deployment["oapps"][0]["contracts"]
            .as_object_mut()
            .unwrap()
            .values_mut()
        {
            contracts.as_object_mut().unwrap().remove("guard");
        }
        deployment.to_string()
    });
}

/// Adds a policy that holds whatever would take the OApp over `max` tokens in a day.
fn cap(world: &World, max: u64) {
    world.configure(|config| {
        format!(
            "{config}[[policies]]\ntemplate = 'periodic_volume'\nmax = '{max}'\nwindow = '1d'\n"
        )
    });
}

/// Sends this many tokens to an address that is on no list.
async fn send_tokens(world: &World, amount: u64) -> SentDemoTransfer {
    let transfer = DemoTransfer {
        amount: tokens(amount),
        ..world.transfer_to(Address::random())
    };
    world.send_transfer(transfer).await
}

fn scan(world: &World) -> Outcome {
    world.run("scan --json")
}
