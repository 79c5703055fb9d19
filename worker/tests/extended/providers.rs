//! The walkthrough behind each profile of the proxy, and then a batch of vetoes.

use std::time::Duration;

use compliance_dvn::devnet::{Options, TransferOutcome};
use serde_json::json;

use crate::{
    load::{build_backlog, expect_all, expect_no_revert, veto_a_batch},
    proxy::{Imitation, Profile, Proxy, Quirk},
    walkthrough::{Issuer, Token},
    world::{World, until},
};

/// An issuer who has followed the walkthrough, with one provider of the same profile on each chain.
struct Run {
    world: World,
    issuer: Issuer,
    providers: [Imitation; 2],
}

impl Run {
    async fn walk_through(profile: Profile) -> Self {
        let mut world = World::with(Options {
            block_time: Duration::from_millis(100),
            bare: true,
            ..Options::default()
        })
        .await;
        let mut issuer = Issuer::new(&world);
        let providers = issuer
            .rpc_urls
            .each_ref()
            .map(|node| Imitation::of(node, Some(profile)));
        for (url, provider) in issuer.rpc_urls.iter_mut().zip(&providers) {
            *url = Proxy::imitating(provider.clone()).await.url;
        }
        issuer.follow_walkthrough(&mut world, Token::Toy).await;
        Self {
            world,
            issuer,
            providers,
        }
    }

    fn has_shown(&self, quirk: Quirk) -> bool {
        self.providers
            .iter()
            .any(|provider| provider.quirks().contains(&quirk))
    }

    /// Sends a batch of vetoes. Then asserts that nothing has reverted, though the providers have
    /// shown each of these quirks.
    async fn finish(mut self, quirks: &[Quirk]) {
        veto_a_batch(&mut self.world, &self.issuer).await;
        expect_no_revert(&self.world).await;
        for quirk in quirks {
            assert!(self.has_shown(*quirk), "no provider has shown {quirk:?}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_works_behind_geth() {
    let mut run = Run::walk_through(Profile::Geth).await;

    // The worker returns to a backlog whose state geth has dropped, during a spike in fees.
    let backlog = build_backlog(&mut run.world, 30).await;
    run.world.alpha.node.mine(130).await.unwrap();
    let beta = run.world.beta.node.clone();
    let set_base_fee = async |gwei: u64| {
        let wei = json!([gwei * 1_000_000_000]);
        beta.control("anvil_setNextBlockBaseFeePerGas", wei)
            .await
            .unwrap();
    };
    set_base_fee(400).await;
    run.issuer.start_worker(&mut run.world);
    until("a batch over the fee cap", async || {
        set_base_fee(400).await;
        run.has_shown(Quirk::FeeOverCap).then_some(())
    })
    .await;
    expect_all(&run.world, &backlog, TransferOutcome::Delivered).await;
    run.finish(&[Quirk::FeeOverCap]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_works_behind_a_load_balancer() {
    let run = Run::walk_through(Profile::LoadBalancer).await;
    run.finish(&[
        Quirk::StaleHead,
        Quirk::MissingBlock,
        Quirk::MissingState,
        Quirk::MissingLogs,
        Quirk::MissingReceipt,
    ])
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_works_on_a_free_plan() {
    let run = Run::walk_through(Profile::FreePlan).await;
    run.finish(&[Quirk::RateLimited, Quirk::RangeTooWide]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_works_on_pruned_nodes() {
    let run = Run::walk_through(Profile::Pruned).await;
    assert!(
        !run.has_shown(Quirk::PrunedHistory),
        "a command asked for blocks from long before the deployment"
    );

    // The assertion above means something only if such a request is refused.
    let request = json!({"id": 1, "method": "eth_getBlockByNumber", "params": ["0x0", false]});
    run.providers[0].answer(request).await.unwrap();
    run.finish(&[Quirk::PrunedHistory]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_walkthrough_works_on_arbitrum() {
    let run = Run::walk_through(Profile::Arbitrum).await;
    run.finish(&[Quirk::L1BlockNumber, Quirk::L1ShareNotCovered])
        .await;
}
