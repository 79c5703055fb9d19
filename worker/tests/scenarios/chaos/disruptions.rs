//! The things that go wrong, or change, during a run.

use serde_json::Value;

use super::{
    Chaos, DEEPEST_REORG,
    config::{LIST_MAX_AGE, LIST_REFRESH},
    edits::PolicyEdit,
    mining::{BLOCK_TIME, PacketIndex},
    model::{CONFIRMATIONS, EventKind, GRACE, List, NOW, Outage, Transfer},
    random::Random,
    services::Availability,
    traffic::TrafficKind,
    workers::Role,
};

/// The fewest blocks for which an outage goes on after a restart: enough to confirm a packet and,
/// wrongly, to attest it.
const OUTAGE_BLOCKS: u64 = CONFIRMATIONS + 4;
/// The most packets to send while waiting for one to be attested. Sending this many, each after the
/// previous one is settled, takes longer than the window of any cap.
const MOST_TRIES: u64 = 20;

/// A failure or a change that the test causes during a run.
#[derive(Clone, Copy, Debug)]
pub enum Disruption {
    Kill(Role),
    /// The active worker stays down until the standby has settled a new packet.
    Failover,
    /// All providers of one chain are down, and a worker restarts meanwhile.
    ProviderOutage,
    /// The remote list is down until every copy is past its `max_age`, and a worker restarts
    /// meanwhile.
    ListServerOutage,
    /// The look-up service is down, and a worker restarts meanwhile.
    VendorOutage,
    /// The remote list gains an address while both workers are down, and is slow to answer when
    /// they come back.
    ListingWhileDown,
    /// A reorg drops packets that lack their confirmations, and whatever was sent to those blocks.
    ShallowReorg,
    /// A reorg deeper than the confirmations goes through blocks in which the chain was only a
    /// destination.
    DeepReorg,
    /// A reorg drops a packet that our DVN has attested, and the second DVN has not.
    ReorgBeneathAttestation,
    /// The recipient of a packet that is under way is listed.
    Listing(List),
    /// A recipient is listed after our DVN has attested its packet, and before the second DVN has.
    ListingAfterAttestation,
    Delisting(List),
    Edit(PolicyEdit),
    /// A user whose transfer is held gets an exemption, and the active worker restarts.
    Exemption,
    /// An exemption is withdrawn while packets that rest on it are under way.
    EndOfExemption,
    ReleaseOfListed,
    ReleaseOverCap,
    /// A released packet's recipient is listed before any worker has seen the release.
    ListingAfterRelease,
    Rejection,
    Flood,
}

impl Disruption {
    /// Returns every disruption once for each round, in a random order, with the further kills and
    /// reorgs among them.
    pub fn plan(rounds: u64, kills: u64, reorgs: u64, random: &mut Random) -> Vec<Self> {
        let mut plan = Vec::new();
        for _ in 0..rounds {
            plan.extend([
                Self::Failover,
                Self::ProviderOutage,
                Self::ListServerOutage,
                Self::VendorOutage,
                Self::ListingWhileDown,
                Self::ReorgBeneathAttestation,
                Self::Listing(random.pick(&[List::Local, List::Remote, List::Hold])),
                Self::Listing(List::Frozen),
                Self::ListingAfterAttestation,
                Self::Delisting(List::Hold),
                Self::Delisting(random.pick(&[List::Local, List::Remote])),
                Self::Edit(PolicyEdit::DenyRecentRecipient),
                Self::Edit(random.pick(&[
                    PolicyEdit::AllowUnknownSender,
                    PolicyEdit::LowerTransferSize,
                ])),
                Self::Edit(PolicyEdit::RaisePayerCap),
                Self::Exemption,
                Self::EndOfExemption,
                Self::ReleaseOfListed,
                Self::ReleaseOverCap,
                Self::ListingAfterRelease,
                Self::Rejection,
                Self::Flood,
            ]);
        }
        plan.extend(
            [Role::Active, Role::Standby, Role::Active]
                .map(Self::Kill)
                .iter()
                .cycle()
                .take(kills as usize),
        );
        plan.extend(
            [Self::ShallowReorg, Self::DeepReorg, Self::ShallowReorg]
                .iter()
                .cycle()
                .take(reorgs as usize),
        );
        random.shuffle(&mut plan);
        plan
    }
}

impl Chaos {
    pub async fn disrupt(&mut self, disruption: Disruption) {
        let route = self.random.index(2);
        match disruption {
            Disruption::Kill(role) => self.restart(role).await,
            Disruption::Failover => self.fail_over(route).await,
            Disruption::ProviderOutage => self.provider_outage(route).await,
            Disruption::ListServerOutage => self.list_server_outage(route).await,
            Disruption::VendorOutage => self.vendor_outage(route).await,
            Disruption::ListingWhileDown => self.list_while_down(route).await,
            Disruption::ShallowReorg => {
                let depth = self.random.within(1..=CONFIRMATIONS - 1);
                self.reorg(route, depth).await;
            }
            Disruption::DeepReorg => self.deep_reorg(route).await,
            Disruption::ReorgBeneathAttestation => self.reorg_beneath_attestation(route).await,
            Disruption::Listing(list) => {
                let recipient = self.recent_recipient();
                self.add_to_list(list, recipient).await;
            }
            Disruption::ListingAfterAttestation => self.list_after_attestation(route).await,
            Disruption::Delisting(list) => self.remove_from_list(list).await,
            Disruption::Edit(edit) => self.edit_policy(edit).await,
            Disruption::Exemption => self.exempt_held_user(route).await,
            Disruption::EndOfExemption => self.end_exemption(route).await,
            Disruption::ReleaseOfListed => self.release_listed(route).await,
            Disruption::ReleaseOverCap => self.release_over_cap(route).await,
            Disruption::ListingAfterRelease => self.list_after_release(route).await,
            Disruption::Rejection => self.reject(route).await,
            Disruption::Flood => self.flood(route).await,
        }
    }

    /// Starts both workers, neither of which may be running, with a newly drawn liar among each
    /// chain's providers.
    pub fn start_both(&mut self) {
        self.routes
            .iter_mut()
            .for_each(|route| route.providers.change_liar(&mut self.random));
        Role::BOTH
            .into_iter()
            .for_each(|role| self.workers.start(role));
    }

    async fn kill_both(&mut self) {
        for role in Role::BOTH {
            self.workers.kill(role).await;
        }
    }

    /// Kills a worker at a random moment within a block, and starts it again up to two blocks
    /// later.
    pub async fn restart(&mut self, role: Role) {
        tokio::time::sleep(BLOCK_TIME * self.random.within(0..=100) as u32 / 100).await;
        self.workers.kill(role).await;
        let blocks = self.random.within(0..=2);
        self.mine_with_traffic(blocks).await;
        self.workers.start(role);
    }

    async fn fail_over(&mut self, route: usize) {
        self.workers.kill(Role::Active).await;
        self.submit_case(route, TrafficKind::OverPayerCap).await;
        self.mine_with_traffic(CONFIRMATIONS).await;
        let sent = self.send_clean(route).await;
        self.mine_until("the standby has not taken over", |chaos| {
            chaos.packet(sent).is_settled()
        })
        .await;
        self.workers.start(Role::Active);
    }

    async fn provider_outage(&mut self, chain: usize) {
        self.routes[chain].providers.take_down();
        self.restart_during_outage(chain, "the providers", false)
            .await;
        self.restore_providers();
    }

    async fn list_server_outage(&mut self, route: usize) {
        self.services.set(List::Remote, Availability::Down);
        while self.services.silence(List::Remote) <= LIST_MAX_AGE {
            self.mine().await;
        }
        let sent = self
            .restart_during_outage(route, "the list server", false)
            .await;
        self.prolong_outage_until_screened(sent, List::Remote.name())
            .await;
        self.services.set(List::Remote, Availability::Up);
    }

    async fn vendor_outage(&mut self, route: usize) {
        self.services.set(List::Vendor, Availability::Down);
        self.submit_case(route, TrafficKind::FromVendorListed).await;
        let sent = self.restart_during_outage(route, "the vendor", true).await;
        self.prolong_outage_until_screened(sent, "503 Service Unavailable")
            .await;
        self.services.set(List::Vendor, Availability::Up);
    }

    /// Sends packets into an outage that has just begun, restarts the active worker, and records
    /// the outage. Returns the clean packet among them.
    async fn restart_during_outage(
        &mut self,
        route: usize,
        of: &'static str,
        spares_known_recipients: bool,
    ) -> PacketIndex {
        let from = self.height;
        self.submit_case(route, TrafficKind::OverPayerCap).await;
        let sent = self.send_clean(route).await;
        self.restart(Role::Active).await;
        self.mine_with_traffic(OUTAGE_BLOCKS).await;
        self.model.outages.push(Outage {
            of,
            from,
            until: self.height,
            spares_known_recipients,
        });
        sent
    }

    /// Keeps the latest outage going until the active worker gives `cause` as a reason for the
    /// packet to wait, or until either worker has attested or withheld the packet. The outage could
    /// otherwise end before a restarted worker has screened anything, and a wrong pass would go
    /// unseen.
    async fn prolong_outage_until_screened(&mut self, sent: PacketIndex, cause: &str) {
        self.model.outages.last_mut().unwrap().until = NOW;
        let failure = "no worker has screened a packet that was sent during an outage";
        self.mine_until(failure, |chaos| {
            let packet = chaos.packet(sent);
            let gives_cause = |row: Value| row["reasons"].to_string().contains(cause);
            packet.is_attested()
                || packet.is_settled()
                || chaos.row(packet).is_some_and(gives_cause)
        })
        .await;
        self.model.outages.last_mut().unwrap().until = self.height;
    }

    async fn list_while_down(&mut self, route: usize) {
        self.kill_both().await;
        self.services.set(List::Remote, Availability::Stalled);
        let from = self.height;
        let transfer = self.clean_transfer(route);
        self.add_to_list(List::Remote, transfer.recipient).await;
        let sent = self.send(route, transfer).await;
        while self.services.silence(List::Remote) <= LIST_REFRESH {
            self.mine().await;
        }
        self.start_both();
        self.mine_until("a worker does not start while a list is slow", |chaos| {
            chaos.workers.have_started()
        })
        .await;
        self.mine_with_traffic(OUTAGE_BLOCKS).await;
        let until = self.height;
        self.model.outages.push(Outage {
            of: "a list that was overdue at start",
            from,
            until,
            spares_known_recipients: false,
        });
        self.prolong_outage_until_screened(sent, List::Remote.name())
            .await;
        self.services.set(List::Remote, Availability::Up);
    }

    async fn deep_reorg(&mut self, chain: usize) {
        let depth = self.random.within(CONFIRMATIONS + 1..=DEEPEST_REORG);
        for _ in 0..depth {
            self.submit_traffic(1 - chain).await;
            self.mine().await;
        }
        self.reorg(chain, depth).await;
    }

    /// Drops a packet that our DVN has attested, by a reorg. The second DVN is paused meanwhile,
    /// because a dropped packet that had been delivered could not be called back.
    async fn reorg_beneath_attestation(&mut self, route: usize) {
        self.routes[route].is_second_dvn_paused = true;
        let fork = self.height;
        self.submit_case(route, TrafficKind::MixedBatch).await;
        let sent = self.send_and_await_attestation(route).await;
        self.routes[route].reorgs_beneath_attestations += 1;
        self.reorg(route, self.height - fork).await;
        self.routes[route].is_second_dvn_paused = false;

        self.mine_with_traffic(2).await;
        let failure = "a reorg beneath an attested packet has caused no halt";
        self.mine_until(failure, |chaos| {
            chaos.routes[route].halted_since().is_some()
        })
        .await;
        let failure = "the attestation of a packet that a reorg dropped has not been revoked";
        self.mine_until(failure, |chaos| !chaos.packet(sent).is_attested())
            .await;
    }

    async fn list_after_attestation(&mut self, route: usize) {
        self.routes[route].is_second_dvn_paused = true;
        let sent = self.send_and_await_attestation(route).await;
        let list = self.random.pick(&[List::Local, List::Remote, List::Hold]);
        self.add_to_list(list, self.packet(sent).transfer.recipient)
            .await;
        let failure =
            "the attestation of a packet whose recipient was then listed has not been revoked";
        self.mine_until(failure, |chaos| !chaos.packet(sent).is_attested())
            .await;
        self.routes[route].is_second_dvn_paused = false;
    }

    async fn list_after_release(&mut self, route: usize) {
        let transfer = self.clean_transfer(route);
        let payer = self.accounts.denied_sender;
        let sent = self
            .send(
                route,
                Transfer {
                    origin: payer,
                    sender: payer,
                    payer,
                    ..transfer
                },
            )
            .await;
        self.await_review(sent).await;
        self.kill_both().await;
        self.release(sent).await;
        self.add_to_list(List::Local, transfer.recipient).await;
        // Without these blocks the model would excuse an attestation as one that was signed before
        // the listing.
        for _ in 0..GRACE {
            self.mine().await;
        }
        self.start_both();
        let failure =
            "a released packet has not been vetoed again for a listing that the reviewer never saw";
        self.mine_until(failure, |chaos| {
            let packet = chaos.packet(sent);
            packet.release_at(NOW).is_some() && packet.withheld_as() == Some(&EventKind::Vetoed)
        })
        .await;
    }

    async fn send_clean(&mut self, route: usize) -> PacketIndex {
        let transfer = self.clean_transfer(route);
        self.send(route, transfer).await
    }

    /// Returns a clean packet that our DVN has attested. While a release has overfilled the
    /// pathway's window, even the smallest packet is held, so this may take several tries.
    async fn send_and_await_attestation(&mut self, route: usize) -> PacketIndex {
        for _ in 0..MOST_TRIES {
            let sent = self.send_clean(route).await;
            self.mine_until(
                "our DVN has neither attested nor withheld a clean packet",
                |chaos| chaos.packet(sent).is_attested() || chaos.packet(sent).is_settled(),
            )
            .await;
            if self.packet(sent).is_attested() {
                return sent;
            }
        }
        panic!("our DVN has withheld {MOST_TRIES} clean packets in a row");
    }
}
