//! LayerZero's published wiring tool, with the module that `layerzero-config` prints.
//! `.ci/devtools/install` installs the tool, and `.ci/devtools/wire.js` drives it.

use std::{fs, process::Command, time::Duration};

use alloy::primitives::Address;
use compliance_dvn::{
    chain::bindings::Uln,
    config::Deployment,
    devnet::{
        Options, SentDemoTransfer,
        TransferOutcome::{Delivered, Vetoed},
    },
    domain::packet::Eid,
};
use serde_json::{Value, json};

use crate::{outcome::Outcome, walkthrough::add_live_oft, world::World};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../.ci/devtools");
/// The selector of the endpoint's `LZ_Unauthorized`.
const UNAUTHORIZED: &str = "0xc4c52593";
const BOTH: [&str; 2] = ["withComplianceDvn", "throughGuard"];

/// An issuer who has added our DVN to a live OFT, and still uses LayerZero's tool.
struct Issuer {
    world: World,
    /// The settings of `wire.js` that every run shares.
    settings: Value,
    /// The DVN that the OFT had on beta before ours.
    their_dvn: Address,
}

impl Issuer {
    async fn new() -> Self {
        let options = Options {
            block_time: Duration::from_millis(100),
            bare: true,
            ..Options::default()
        };
        // The tool knows a chain's kind only by its eid.
        let mut world = World::with_eids(options, [Eid(40245), Eid(40232)]).await;
        add_live_oft(&mut world).await;
        let [alpha, beta] = [&world.alpha, &world.beta].map(|chain| chain.spec.clone());
        let way = |from, to| json!({"from": from, "to": to, "confirmations": 2});
        let oapp = json!({
            "name": "coin",
            "format": "oft",
            "contracts": {"alpha": {"address": alpha.oft}, "beta": {"address": beta.oft}},
            "pathways": [way("alpha", "beta"), way("beta", "alpha")],
        });
        world.edit("layerzero.config.json", |text| {
            let mut deployment: Value = text.parse().unwrap();
            deployment["oapps"] = json!([oapp]);
            deployment.to_string()
        });
        world.run("deploy").exits(0);
        world.run("wire --yes").exits(0);
        let module = world.path("compliance-dvn.ts");
        fs::write(&module, world.run("layerzero-config").exits(0).stdout).unwrap();

        let deployment = Deployment::load(&world.path("layerzero.config.json")).unwrap();
        let mut chains = Vec::new();
        for chain in [&mut world.alpha, &mut world.beta] {
            let deployed = deployment.chain(chain.spec.eid).unwrap();
            let mut theirs = json!(chain.spec);
            theirs["executor"] = json!(deployed.executor);
            chains.push(theirs);
            chain.spec.dvn = deployed.dvn.unwrap().address;
        }
        let config = fs::read_to_string(world.path("compliance-dvn.toml")).unwrap();
        let key = &config.parse::<toml::Table>().unwrap()["signers"]["owner"]["key"];
        Self {
            world,
            settings: json!({"module": module, "chains": chains, "key": key, "uses": BOTH}),
            their_dvn: beta.dvn,
        }
    }

    /// Runs the tool, with `settings` in place of the usual ones.
    fn run_tool(&self, settings: Value) -> Outcome {
        let mut all = self.settings.clone();
        for (key, value) in settings.as_object().unwrap() {
            all[key] = value.clone();
        }
        let file = self.world.path("tool.json");
        fs::write(&file, all.to_string()).unwrap();
        let mut command = Command::new("node");
        command.arg(format!("{FOLDER}/wire.js")).arg(file);
        tokio::task::block_in_place(|| Outcome::of(&mut command))
    }

    /// Sends a transfer, which the other DVN attests with the confirmations of the tool's config.
    async fn send(&self, to: Address) -> SentDemoTransfer {
        let sent = self.world.send(to).await;
        let packet = &sent.packet;
        let header = packet.header.encode().into();
        let verify = Uln::verifyCall::from((header, packet.payload_hash().0, 3));
        let beta = &self.world.beta;
        let receipt = beta
            .node
            .send(self.their_dvn, beta.spec.receive_uln, &verify);
        receipt.await.unwrap();
        sent
    }

    /// Asserts that the tool's config is in force, that neither the tool nor `wire` has anything
    /// left to do, and that a veto still holds.
    async fn expect_configured_and_screened(&mut self) {
        let beta = &self.world.beta;
        let call = Uln::getUlnConfigCall::from((beta.spec.oft, self.world.alpha.spec.eid.0));
        let config = beta.node.read(beta.spec.receive_uln, &call).await.unwrap();
        let mut both = [beta.spec.dvn, self.their_dvn];
        both.sort();
        assert_eq!(
            (config.confirmations, config.requiredDVNs),
            (3, both.into())
        );
        assert_eq!(self.run_tool(json!({})).exits(0).stdout, "0\n");
        assert!(self.world.run("wire --json").exits(0).rows().is_empty());

        let listed = self.world.listed();
        self.world.start();
        let vetoed = self.send(listed).await;
        let clean = self.send(Address::random()).await;
        self.world.expect(&clean, Delivered).await;
        self.world.expect(&vetoed, Vetoed).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_tool_configures_a_guarded_oft_with_the_owners_key_and_cannot_drop_our_dvn() {
    let mut issuer = Issuer::new().await;
    let fails = |settings, words| issuer.run_tool(settings).exits(1).warns(words);
    fails(json!({"uses": []}), UNAUTHORIZED);
    fails(json!({"uses": ["throughGuard"]}), "switch screening off");
    let defaults = json!({"receiveConfig": {"ulnConfig": {"confirmations": 3}}});
    fails(json!({"change": defaults}), "follows LayerZero's defaults");
    let grace = json!({"receiveLibraryTimeoutConfig": {"lib": Address::random(), "expiry": 9}});
    fails(
        json!({"change": grace}),
        "may not require the compliance DVN",
    );
    let library =
        json!({"receiveLibraryConfig": {"receiveLibrary": Address::random(), "gracePeriod": 0}});
    fails(
        json!({"change": library}),
        "may not require the compliance DVN",
    );
    let library = json!({"sendLibrary": Address::random()});
    fails(json!({"change": library}), "may not pay the compliance DVN");

    // Each chain needs its send config, its receive config and its enforced options.
    assert_eq!(issuer.run_tool(json!({})).exits(0).stdout, "6\n");
    issuer.expect_configured_and_screened().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_tool_configures_a_guarded_oft_through_a_safe() {
    let mut issuer = Issuer::new().await;
    let outcome = issuer.run_tool(json!({"safe": true}));
    assert_eq!(outcome.exits(0).stdout, "6\n");
    issuer.expect_configured_and_screened().await;
}

#[test]
fn the_printed_module_fits_the_tools_types() {
    let mut tsc = Command::new(format!("{FOLDER}/node_modules/.bin/tsc"));
    tsc.args(["--strict", "--noEmit", "--skipLibCheck"])
        .args(["--target", "es2020", "--module", "node16", "usage.ts"])
        .current_dir(FOLDER);
    Outcome::of(&mut tsc).exits(0);
}
