//! A flood of empty transfers, in the middle of which the active worker is killed.

use super::{
    Chaos,
    model::{CONFIRMATIONS, EventKind},
    traffic::TrafficKind,
    workers::Role,
};

/// The most floods to send while waiting for a skip. A flood may go to an address that has been
/// delisted, or be nilified because the second DVN was slow.
const MOST_FLOODS: usize = 5;

impl Chaos {
    pub async fn flood(&mut self, route: usize) {
        for _ in 0..MOST_FLOODS {
            let before = self.height;
            self.submit_case(route, TrafficKind::Flood).await;
            self.mine().await;
            let blocks = self.random.within(CONFIRMATIONS..=2 * CONFIRMATIONS);
            self.mine_with_traffic(blocks).await;
            self.restart(Role::Active).await;
            self.catch_up_to(before + 1).await;
            let skipped = self.find_packets(|packet| {
                packet.block > before && packet.has(&EventKind::SkippedAsDust)
            });
            if !skipped.is_empty() {
                return;
            }
        }
        panic!("no packet of {MOST_FLOODS} floods was skipped");
    }
}
