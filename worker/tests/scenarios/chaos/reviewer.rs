//! A reviewer who reads a withheld packet's findings, and releases or rejects it with the real
//! commands.

use serde_json::Value;

use super::{
    Chaos, DEEPEST_REORG,
    config::COMMANDS,
    mining::PacketIndex,
    model::{EventKind, List, NOW, Packet, TOKEN, Transfer},
    traffic::TrafficKind,
};

impl Chaos {
    /// Releases a packet with a party that a list, the look-up or a `denylist` names.
    pub async fn release_listed(&mut self, route: usize) {
        let is_listed = |chaos: &Self, packet: &Packet| {
            chaos
                .model
                .violations(packet)
                .iter()
                .any(|it| it.is_listing)
        };
        let chosen = self
            .choose_packet(route, TrafficKind::BetweenDenied, is_listed)
            .await;
        self.await_review(chosen).await;
        self.release(chosen).await;
    }

    /// Releases a packet that is over the cap for its payer, who then sends more within the same
    /// window.
    pub async fn release_over_cap(&mut self, route: usize) {
        let payer = self.random.pick(&self.accounts.verified);
        let direct = Transfer {
            origin: payer,
            sender: payer,
            payer,
            ..self.clean_transfer(route)
        };
        let sent = self
            .send(
                route,
                Transfer {
                    amount: 90 * TOKEN,
                    ..direct
                },
            )
            .await;
        self.await_review(sent).await;
        self.release(sent).await;
        self.mine_until("a released packet has not been settled", |chaos| {
            chaos.packet(sent).is_settled()
        })
        .await;
        let recipient = self.random.address();
        self.send(
            route,
            Transfer {
                recipient,
                amount: TOKEN,
                ..direct
            },
        )
        .await;
    }

    pub async fn reject(&mut self, route: usize) {
        // The hold of a packet that a policy alone stops cannot lift while the command runs, as one
        // for a cap could.
        let is_stopped = |chaos: &Self, packet: &Packet| !chaos.model.violations(packet).is_empty();
        let chosen = self
            .choose_packet(route, TrafficKind::ToListed(List::Vendor), is_stopped)
            .await;
        self.await_review(chosen).await;
        while self.height <= self.packet(chosen).block + DEEPEST_REORG {
            self.mine().await;
        }
        let outcome = self
            .run_command(
                COMMANDS,
                &format!("reject {} --reason chaos", self.packet(chosen).guid),
            )
            .await;
        let packet = self.packet(chosen);
        assert!(
            packet.has(&EventKind::Rejected),
            "the reviewer cannot reject {packet}\n{}",
            outcome.stderr
        );
    }

    /// Releases a withheld packet, with `--force` only after the command has refused to do without.
    pub async fn release(&mut self, index: PacketIndex) {
        let is_listed = self
            .model
            .violations(self.packet(index))
            .iter()
            .any(|violation| violation.is_listing);
        let release = format!("release {} --reason chaos", self.packet(index).guid);
        self.read_findings(index);
        let mut outcome = self.run_command(COMMANDS, &release).await;
        assert!(
            !is_listed || outcome.code == 1,
            "a listed party was released without --force: {}",
            self.packet(index)
        );
        if outcome.code == 1 {
            outcome = self
                .run_command(COMMANDS, &format!("{release} --force"))
                .await;
        }
        // The worker may have added a finding between the first reading and the command.
        self.read_findings(index);
        let packet = self.packet(index);
        assert!(
            packet.release_at(NOW).is_some(),
            "the reviewer cannot release {packet}\n{}",
            outcome.stderr
        );
    }

    /// Waits until the packet is withheld as the model says, and the active worker shows that with
    /// no fact missing.
    pub async fn await_review(&mut self, index: PacketIndex) {
        self.mine_while(|chaos| {
            let packet = chaos.packet(index);
            if chaos
                .model
                .outcome(packet, &chaos.routes[index.route].canonical())
                .is_err()
            {
                return Some(format!("there is no hold or veto to review for {packet}"));
            }
            let row = chaos.row(packet).unwrap_or_default();
            let has_findings = row["findings"].get(0).is_some();
            let is_ready = row["state"] == "withheld"
                && has_findings
                && !row["findings"].to_string().contains("deadline");
            (!is_ready).then(|| format!("the worker does not offer for review {packet}\n{row}"))
        })
        .await;
    }

    /// Picks a packet that meets the condition and has had no review. If there is none, it first
    /// sends the given case.
    async fn choose_packet(
        &mut self,
        route: usize,
        case: TrafficKind,
        condition: fn(&Self, &Packet) -> bool,
    ) -> PacketIndex {
        loop {
            let mut candidates = self.find_packets(|packet| {
                let is_reviewed = !packet.shown.is_empty() || packet.has(&EventKind::Rejected);
                packet.withheld_as().is_some()
                    && !packet.is_attested()
                    && !is_reviewed
                    && condition(self, packet)
            });
            self.random.shuffle(&mut candidates);
            if let Some(chosen) = candidates.first() {
                return *chosen;
            }
            self.submit_case(route, case).await;
            self.mine().await;
            self.catch_up_to(self.height).await;
        }
    }

    /// Notes the findings that `packets GUID` shows. The model honours no waiver of any other.
    fn read_findings(&mut self, index: PacketIndex) {
        let row = self.row(self.packet(index)).unwrap();
        let shown = &mut self.routes[index.route].packets[index.place].shown;
        for finding in row["findings"].as_array().unwrap() {
            let id = finding["id"].as_str().unwrap().parse().unwrap();
            shown.insert(id, finding["reason"].as_str().unwrap().to_owned());
        }
    }

    /// Returns the packet's row in `packets GUID`, if the active worker has seen the packet.
    pub fn row(&self, packet: &Packet) -> Option<Value> {
        let rows = self
            .query(COMMANDS, &format!("packets {} --json", packet.guid))
            .rows();
        rows.into_iter()
            .find(|row| row["payload_hash"] == packet.payload_hash.to_string())
    }
}
