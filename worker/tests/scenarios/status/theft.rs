//! After the theft of an operator's key, `status` finds the thief's attestations and `revoke` takes
//! them back.

use alloy::primitives::{Address, B256, U256};
use compliance_dvn::{
    chain::bindings::{ComplianceDVN, Endpoint, IComplianceDVN::Item, Uln, role},
    devnet::{SentDemoTransfer, TransferOutcome},
    domain::packet::{Header, Packet},
};
use serde_json::json;

use super::harness::{apply_fix, blocked_library, expect_diagnostics, set_dvns};
use crate::{history::limit_logs, wiring::other_dvn, world::World};

/// Gives a new account the operator's role on beta, has it attest `items` on the pathway of `like`,
/// and takes the role away again.
async fn steal(world: &World, like: &SentDemoTransfer, items: Vec<Item>) {
    let beta = &world.beta;
    let account = Address::random();
    beta.node.fund(account).await.unwrap();
    let give = |role| ComplianceDVN::setRoleCall { account, role };
    world
        .as_owner(beta, beta.spec.dvn, &give(role::OPERATOR))
        .await;
    let attest = ComplianceDVN::attestCall::from((like.pathway(), 2, items));
    beta.node
        .send(account, beta.spec.dvn, &attest)
        .await
        .unwrap();
    world.as_owner(beta, beta.spec.dvn, &give(role::NONE)).await;
}

fn forged(nonce: u64) -> Item {
    Item::from((nonce, 0, B256::random()))
}

/// Adds a second required DVN to both sides, and returns its address on beta.
async fn add_second_dvn(world: &World) -> Address {
    let alpha = &world.alpha;
    let paid = other_dvn(world, alpha).await;
    set_dvns(
        world,
        alpha,
        alpha.spec.send_uln,
        alpha.spec.dvn,
        Some(paid),
    )
    .await;
    world.second_dvn().await
}

#[tokio::test(flavor = "multi_thread")]
async fn each_kind_of_stray_attestation_is_found_and_revoked_and_real_packets_still_arrive() {
    let mut world = World::new().await;
    let second = add_second_dvn(&world).await;
    let suspect = Address::random();
    world.edit("watch.txt", |_| suspect.to_string());
    world.configure(|config| {
        config + "\n[[lists]]\nname = 'watch'\nsource = 'watch.txt'\naction = 'hold'\n"
    });
    world.start();
    let passed = world.send_clean().await;
    let held = world.send(suspect).await;
    world.expect_attested(&passed, true).await;
    world.expect(&held, TransferOutcome::Held).await;
    world.kill().await;
    let unscreened = world.send_clean().await;
    expect_diagnostics(&world, &[]);
    assert!(world.run("revoke --json").exits(0).rows().is_empty());

    // The thief knows that the fourth transfer will repeat the third.
    let predicted = Packet {
        header: Header {
            nonce: 4,
            ..unscreened.packet.header
        },
        ..unscreened.packet.clone()
    };
    let items = vec![
        forged(1),
        held.item(1),
        unscreened.item(0),
        Item::new(&predicted, 0),
        forged(5),
        forged(u64::MAX),
    ];
    steal(&world, &passed, items).await;
    let expected = [
        "error stray_attestation beta",
        "warning stray_attestation beta",
    ];
    assert!(expect_diagnostics(&world, &expected).contains("revoke"));
    let listed = world.run("revoke --dry-run --json").exits(1);
    assert_eq!(listed.column("nonce"), json!([1, 2, 3, 4, 5, u64::MAX]));
    let causes = [
        "forged",
        "withheld",
        "unscreened",
        "unsent",
        "unsent",
        "unsent",
    ];
    assert_eq!(listed.column("cause"), json!(causes));
    assert!(world.delivery_status(&held).await.attested);

    let beta = world.beta.clone();
    let pause = |paused_| ComplianceDVN::setPausedCall { paused_ };
    world.as_owner(&beta, beta.spec.dvn, &pause(true)).await;
    let revoked = world.run("revoke --json").exits(0);
    assert_eq!(revoked.column("revoked"), json!(vec![true; 6]));
    world.as_owner(&beta, beta.spec.dvn, &pause(false)).await;
    expect_diagnostics(&world, &[]);
    assert!(world.delivery_status(&passed).await.attested);
    world.attest_as(second, &held).await;
    let hash = held.packet.payload_hash().0;
    let commit = Uln::commitVerificationCall::from((held.packet.header.encode().into(), hash));
    let commit = beta.node.send(second, beta.spec.receive_uln, &commit);
    assert!(commit.await.is_err());

    world.start();
    let recipient = Address::from_word(B256::from_slice(&predicted.message[..32]));
    let fourth = world.send(recipient).await;
    assert_eq!(fourth.packet, predicted);
    let fifth = world.send_clean().await;
    for sent in [&passed, &unscreened, &fourth, &fifth] {
        world.attest_as(second, sent).await;
    }
    world.expect(&passed, TransferOutcome::Delivered).await;
    world.expect(&fifth, TransferOutcome::Delivered).await;
    for sent in [&unscreened, &fourth] {
        world.row(sent, r#""verdict":"hold""#).await;
        let release = format!("release {} --reason genuine", sent.packet.guid());
        world.run(&release).exits(0);
        world.expect(sent, TransferOutcome::Delivered).await;
    }
    world.expect(&held, TransferOutcome::Held).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forgery_that_is_committed_is_left_to_the_oapps_owner() {
    let world = World::mining_on_demand().await;
    let real = world.send_clean().await;
    steal(&world, &real, vec![forged(1)]).await;
    let left = world.run("revoke --json").exits(1);
    assert_eq!(left.column("committed"), json!([true]));
    assert_eq!(left.column("revoked"), json!([false]));
    let fix = expect_diagnostics(&world, &["error stray_attestation beta"]);
    apply_fix(&world, &fix).await;
    world.run("revoke").exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_old_attestation_is_found_by_a_later_run_and_no_run_calls_unread_blocks_clean() {
    let world = World::mining_on_demand().await;
    add_second_dvn(&world).await;
    steal(&world, &world.send_clean().await, vec![forged(9)]).await;
    world.beta.node.mine(300).await.unwrap();
    let [node] = world.proxies(&world.beta).await;
    limit_logs(&node, 10);
    let first = world.run("revoke --dry-run --json --history-requests 20");
    assert!(
        first
            .exits(3)
            .warns("attestations on beta are unread")
            .rows()
            .is_empty()
    );
    for _ in 0..2 {
        let later = world.run("revoke --dry-run --json").exits(1);
        assert_eq!(later.column("nonce"), json!([9]));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_blocked_library_hides_an_attestation_and_so_is_not_called_clean() {
    let world = World::mining_on_demand().await;
    add_second_dvn(&world).await;
    steal(&world, &world.send_clean().await, vec![forged(9)]).await;
    let beta = &world.beta;
    let select = |lib| {
        let eid = world.alpha.spec.eid.0;
        Endpoint::setReceiveLibraryCall::from((beta.spec.oft, eid, lib, U256::ZERO))
    };
    world
        .through_guard(beta, &select(blocked_library(beta).await))
        .await;
    world
        .run("revoke")
        .exits(3)
        .warns("no usable receive library");
    world
        .through_guard(beta, &select(beta.spec.receive_uln))
        .await;
    assert_eq!(
        world.run("revoke --json").exits(0).column("nonce"),
        json!([9])
    );
}
