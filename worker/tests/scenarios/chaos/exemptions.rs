//! A compliance officer who clears users, and ends their exemptions again.

use alloy::primitives::Address;

use super::{
    Chaos,
    model::{CONFIRMATIONS, EventKind, Outcome, Rules, TOKEN, Transfer},
    setup::{LARGE_NEEDS_KYC, PAYER_CAP},
    workers::Role,
};

/// The file from which the workers and the commands read the exemptions.
pub const SHEET: &str = "exemptions.csv";

impl Chaos {
    /// Clears a user whose large transfer is held, who then sends more than the cap for a payer.
    pub async fn exempt_held_user(&mut self, route: usize) {
        let user = self.accounts.ordinary[0];
        let transfer = self.large_transfer(route, user);
        let first = self.send(route, transfer).await;
        self.mine_until("a large transfer is not settled", |chaos| {
            chaos.packet(first).is_settled()
        })
        .await;
        self.change_exemptions(|rules| rules.exempt(user, &[LARGE_NEEDS_KYC, PAYER_CAP]))
            .await;
        self.restart(Role::Active).await;
        let transfer = self.large_transfer(route, user);
        let second = self.send(route, transfer).await;
        self.mine_until("an exemption has not lifted a hold", |chaos| {
            let packets = chaos.routes[route].canonical();
            [first, second]
                .map(|index| chaos.packet(index))
                .iter()
                .all(|packet| {
                    packet.has(&EventKind::Committed)
                        || matches!(
                            chaos.model.outcome(packet, &packets),
                            Ok(Outcome::HeldByCap | Outcome::Held | Outcome::Vetoed)
                        )
                })
        })
        .await;
    }

    /// Ends a user's exemption while one large transfer is confirmed, and another is not yet.
    pub async fn end_exemption(&mut self, route: usize) {
        let user = self.accounts.ordinary[1];
        self.change_exemptions(|rules| rules.exempt(user, &[LARGE_NEEDS_KYC]))
            .await;
        for blocks in [CONFIRMATIONS, 0] {
            let transfer = self.large_transfer(route, user);
            self.send(route, transfer).await;
            self.mine_with_traffic(blocks).await;
        }
        self.change_exemptions(|rules| rules.exemptions.retain(|(account, _)| *account != user))
            .await;
    }

    /// A direct transfer of a size for which a user needs an attestation.
    fn large_transfer(&mut self, route: usize, user: Address) -> Transfer {
        Transfer {
            origin: user,
            sender: user,
            payer: user,
            amount: 35 * TOKEN,
            ..self.clean_transfer(route)
        }
    }

    /// Makes a change that adds or removes exemptions, if it changes anything at all.
    async fn change_exemptions(&mut self, change: impl FnOnce(&mut Rules)) {
        self.model.begin_change(self.height, change);
        self.publish_exemptions();
        let count = self.model.rules().exemptions.len();
        self.finish_change("the exemptions", |workers| workers.have_exemptions(count))
            .await;
    }

    /// Writes the model's exemptions to the sheet. The other ordinary users get expired ones.
    pub fn publish_exemptions(&self) {
        let live = self.model.rules().exemptions.iter();
        let live = live.map(|(account, policy)| format!("{account},{policy},2999-12-31,chaos\n"));
        let expired = self
            .accounts
            .ordinary
            .map(|user| format!("{user},{LARGE_NEEDS_KYC},2020-01-01,chaos\n"));
        let rows: String = live.chain(expired).collect();
        self.world.edit(SHEET, |_| {
            format!("address,policies,expires,reason\n{rows}")
        });
    }
}
