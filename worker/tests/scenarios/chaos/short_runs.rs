//! A short chaos run behind each profile of the proxy, and one over TLS. Each has a liar, failing
//! providers, a kill, a reorg and a release, and the same checks as the full run.

use compliance_dvn::config::Deployment;
use serde_json::json;

use super::{
    Chaos,
    disruptions::Disruption,
    model::{CONFIRMATIONS, List},
    providers::Access,
    random::Random,
    traffic::TrafficKind,
    workers::Role,
};
use crate::proxy::{Authority, Profile, Quirk};

/// Each disruption, and the traffic that is sent before it. Together they lead to every outcome.
const PLAN: [(TrafficKind, Disruption); 3] = [
    (TrafficKind::Clean, Disruption::ShallowReorg),
    (TrafficKind::MixedBatch, Disruption::Kill(Role::Active)),
    (TrafficKind::BetweenDenied, Disruption::ReleaseOfListed),
];
/// The traffic that is sent on one route after the disruptions.
const LAST_TRAFFIC: [TrafficKind; 3] = [
    TrafficKind::OverPayerCap,
    TrafficKind::ToListed(List::Hold),
    TrafficKind::FromExposed,
];
/// The number of transactions that are traced at the end.
const TRACES: usize = 3;
/// A base fee at which a batch of four attestations may cost more than one coin, in wei.
const HIGH_BASE_FEE: u64 = 2_000_000_000_000;

impl Chaos {
    /// Sets up a run, and starts its workers.
    async fn behind(access: &Access) -> Self {
        let mut chaos = Box::pin(Self::new(Random(1), access)).await;
        let path = chaos.world.path("layerzero.config.json");
        let mut deployment = Deployment::load(&path).unwrap();
        for chain in &mut deployment.chains {
            chain.dvn.as_mut().unwrap().block += access.profile.map_or(0, Profile::height_offset);
        }
        deployment.save(&path).unwrap();
        chaos.start_both();
        chaos
    }

    async fn with_profile(profile: Profile) -> Self {
        Self::behind(&Access {
            profile: Some(profile),
            authority: None,
        })
        .await
    }

    async fn run_briefly(&mut self) {
        for (case, disruption) in PLAN {
            for route in 0..2 {
                self.routes[route].providers.degrade(&mut self.random);
                self.submit_case(route, case).await;
            }
            self.mine_with_traffic(2).await;
            Box::pin(self.disrupt(disruption)).await;
            self.check_approvals();
        }
        for case in LAST_TRAFFIC {
            self.submit_case(0, case).await;
        }
        self.mine_with_traffic(CONFIRMATIONS).await;
        self.check_outcomes().await;
        self.check_records(TRACES).await;
    }

    fn has_shown(&self, quirk: Quirk) -> bool {
        self.routes
            .iter()
            .any(|route| route.providers.quirks().contains(&quirk))
    }

    #[track_caller]
    fn expect_quirks(&self, quirks: &[Quirk]) {
        for quirk in quirks {
            assert!(self.has_shown(*quirk), "no provider has shown {quirk:?}");
        }
    }

    /// Sends a burst from alpha, and keeps beta's base fee high until geth has refused a batch.
    async fn send_into_fee_spike(&mut self) {
        let burst = (0..30).map(|_| self.clean_transfer(0)).collect::<Vec<_>>();
        for transfer in burst {
            self.routes[0].submit(vec![transfer]).await;
        }
        let beta = self.world.beta.node.clone();
        let set_base_fee = async |wei: u64| {
            beta.control("anvil_setNextBlockBaseFeePerGas", json!([wei]))
                .await
                .unwrap();
        };
        let start = std::time::Instant::now();
        while !self.has_shown(Quirk::FeeOverCap) {
            assert!(
                start.elapsed() < super::mining::PATIENCE,
                "no batch was over the fee cap"
            );
            set_base_fee(HIGH_BASE_FEE).await;
            self.mine().await;
        }
        set_base_fee(1).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantees_hold_behind_geth() {
    let mut chaos = Chaos::with_profile(Profile::Geth).await;
    chaos.send_into_fee_spike().await;
    chaos.run_briefly().await;
    chaos.expect_quirks(&[Quirk::FeeOverCap]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantees_hold_behind_a_load_balancer() {
    let mut chaos = Chaos::with_profile(Profile::LoadBalancer).await;
    chaos.run_briefly().await;
    // Whether a receipt is ever missing depends on how soon a worker asks for it.
    chaos.expect_quirks(&[
        Quirk::StaleHead,
        Quirk::MissingBlock,
        Quirk::MissingState,
        Quirk::MissingLogs,
    ]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantees_hold_on_a_free_plan() {
    let mut chaos = Chaos::with_profile(Profile::FreePlan).await;
    chaos.run_briefly().await;
    chaos.expect_quirks(&[Quirk::RateLimited, Quirk::RangeTooWide]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantees_hold_on_pruned_nodes() {
    let mut chaos = Chaos::with_profile(Profile::Pruned).await;
    chaos.run_briefly().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantees_hold_on_arbitrum() {
    let mut chaos = Chaos::with_profile(Profile::Arbitrum).await;
    chaos.run_briefly().await;
    chaos.expect_quirks(&[Quirk::L1BlockNumber, Quirk::L1ShareNotCovered]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantees_hold_over_tls() {
    let access = Access {
        profile: None,
        authority: Some(Authority::new()),
    };
    let mut chaos = Chaos::behind(&access).await;
    chaos.run_briefly().await;
}
