//! Two workers give the room under a cap to the same packets, in whatever order they learn their
//! facts.

use std::{fs, process::Command};

use alloy::{primitives::Address, signers::local::PrivateKeySigner};
use compliance_dvn::{
    chain::bindings::ComplianceDVN,
    devnet::{SentDemoTransfer, TransferOutcome, tokens},
};
use serde_json::json;

use crate::{
    lookups::vendors::{VendorResponse, Vendors},
    outcome::BINARY,
    world::{World, until},
};

/// A cap with room for one of these scenarios' transfers of 6 tokens, and not for two.
const CAP: &str = "template = 'periodic_volume'; max = '10'; window = '1d'";
const WAITS_ITS_TURN: &str = "earlier holds have the first claim";
const OVER_THE_CAP: &str = "to 12 within 1 day, over the maximum of 10";

fn outage() -> VendorResponse {
    VendorResponse::Reply(503, String::new())
}

impl World {
    /// Gives a new key the operator's role on both chains.
    async fn second_operator(&self) -> PrivateKeySigner {
        let key = PrivateKeySigner::random();
        let account = key.address();
        for chain in [&self.alpha, &self.beta] {
            chain.node.fund(account).await.unwrap();
            let grant = ComplianceDVN::setRoleCall { account, role: 1 };
            self.as_owner(chain, chain.spec.dvn, &grant).await;
        }
        key
    }

    /// Starts a worker with its own key and database, and with a changed copy of the config.
    fn start_second(&mut self, key: &PrivateKeySigner, change: impl FnOnce(String) -> String) {
        let config = fs::read_to_string(self.path("compliance-dvn.toml")).unwrap();
        let signer = format!("[signers.operator]\nkey = '{}'\n#", key.to_bytes());
        let config = change(config.replacen("[signers.operator]\nkey", &signer, 1));
        let path = self.path("second.toml");
        fs::write(&path, format!("database = 'second.db'\n{config}")).unwrap();
        self.spawn(Command::new(BINARY).arg("run").arg("--config").arg(path));
    }

    /// Waits until the second worker has seen its hold on chain, for a reason with these words.
    async fn await_second_holds(&self, sent: &SentDemoTransfer, words: &str) {
        until("the second worker's hold", async || {
            let mut packets = Command::new(BINARY);
            packets.args(["packets", "--json", &sent.packet.guid().to_string()]);
            let row = packets.arg("--config").arg(self.path("second.toml"));
            let row = String::from_utf8(row.output().unwrap().stdout).unwrap();
            (row.contains(words) && row.contains("\"state\":\"withheld\"")).then_some(())
        })
        .await;
    }

    /// Sets the seconds between beta's blocks. At zero, transactions stay in its pool.
    async fn mine_beta_every(&self, seconds: u64) {
        let control = self
            .beta
            .node
            .control("evm_setIntervalMining", json!([seconds]));
        control.await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn two_workers_whose_look_ups_return_in_opposite_orders_lift_the_same_hold() {
    let mut world = World::new().await;
    let key = world.second_operator().await;
    let [ours, theirs] = [Vendors::start().await, Vendors::start().await];
    let recipients = [Address::random(), Address::random()];
    for recipient in recipients {
        ours.set_response(recipient, outage());
        theirs.set_response(recipient, outage());
    }
    world.configure(|config| config + &ours.table("trm-api"));
    world.policy(CAP);
    world.setting("pending_deadline = '1s'");
    let start_both = |world: &mut World| {
        world.start_second(&key, |config| {
            config.replace(&ours.table("trm-api"), &theirs.table("trm-api"))
        });
        world.start();
    };
    start_both(&mut world);
    let earlier = world.pay(recipients[0], 6).await;
    let later = world.pay(recipients[1], 6).await;
    for sent in [&earlier, &later] {
        world.await_withheld(sent).await;
        world.row(sent, "at the deadline").await;
        world.await_second_holds(sent, "at the deadline").await;
    }

    // Each worker gets one answer, and neither sees what the other signs.
    world.workers.clear();
    world.configure(|config| config.replace("deadline = '1s'", "deadline = '1h'"));
    world.mine_beta_every(0).await;
    let nonce = async || {
        world
            .beta
            .node
            .nonce(key.address(), "pending")
            .await
            .unwrap()
    };
    let nonce_before = nonce().await;
    ours.set_response(recipients[1], VendorResponse::Clear);
    theirs.set_response(recipients[0], VendorResponse::Clear);
    start_both(&mut world);
    world.row(&later, WAITS_ITS_TURN).await;
    until("the second worker to sign", async || {
        let nonce = world.beta.node.nonce(key.address(), "pending").await;
        (nonce.unwrap() > nonce_before).then_some(())
    })
    .await;

    world.mine_beta_every(1).await;
    world.expect(&earlier, TransferOutcome::Delivered).await;
    world.row(&later, OVER_THE_CAP).await;
    assert_eq!(world.balance(recipients[1]).await, tokens(0));
    world.run("audit verify").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_workers_own_hold_goes_before_a_later_one_that_another_worker_placed() {
    let mut world = World::new().await;
    let key = world.second_operator().await;
    let watched = world.on_watch_list();
    world.policy(CAP);
    world.start();
    let earlier = world.pay(watched, 6).await;
    world.await_withheld(&earlier).await;
    world.kill().await;

    world.start_second(&key, |config| config);
    let later = world.pay(watched, 6).await;
    world.await_second_holds(&later, "watch").await;
    world.kill().await;

    world.edit("watch.txt", |_| String::new());
    world.start();
    world.expect(&earlier, TransferOutcome::Delivered).await;
    world.row(&later, OVER_THE_CAP).await;
    assert_eq!(world.balance(watched).await, tokens(6));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fact_that_never_comes_delays_later_holds_only_until_the_deadline_and_no_new_packet() {
    let mut world = World::new().await;
    let vendors = Vendors::start().await;
    let watched = world.on_watch_list();
    world.configure(|config| config + &vendors.table("trm-api"));
    world.policy(CAP);
    world.setting("pending_deadline = '3s'");
    world.start();
    let unanswered = world.pay(vendors.new_address_with(outage()), 6).await;
    let second = world.pay(watched, 6).await;
    let third = world.pay(watched, 6).await;
    for sent in [&unanswered, &second, &third] {
        world.await_withheld(sent).await;
    }
    let new = world.pay(Address::random(), 4).await;
    world.expect(&new, TransferOutcome::Delivered).await;

    world.edit("watch.txt", |_| String::new());
    world.expect(&second, TransferOutcome::Delivered).await;
    world.row(&second, WAITS_ITS_TURN).await;
    world.row(&third, "over the maximum of 10").await;
    assert_eq!(world.balance(watched).await, tokens(6));
    world.run("audit verify").exits(0);
}
