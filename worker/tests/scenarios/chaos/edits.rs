//! Changes to the lists and the policies, made in the model and in the workers' sources together.

use std::time::Instant;

use alloy::primitives::Address;
use compliance_dvn::devnet::POLL;

use super::{
    Chaos,
    config::PUBLISHED,
    mining::PATIENCE,
    model::{List, Packet, Rules, TOKEN, Template},
    services::plain_list,
    setup::{ALLOWED_SENDERS, DENIED_PARTIES, PAYER_CAP, TRANSFER_SIZE},
    workers::Workers,
};

/// An edit of one policy. Applying an edit a second time undoes it, except for
/// `DenyRecentRecipient`.
#[derive(Clone, Copy, Debug)]
pub enum PolicyEdit {
    DenyRecentRecipient,
    AllowUnknownSender,
    LowerTransferSize,
    RaisePayerCap,
}

impl Chaos {
    /// Puts the model's version of a list where the workers read it. Freezes are only submitted,
    /// each to one of the two chains, and take effect with the next block.
    pub async fn publish_list(&self, list: List) {
        let addresses = &self.model.rules().lists[&list];
        match list {
            List::Local | List::Hold => self
                .world
                .edit(&format!("{}.txt", list.name()), |_| plain_list(addresses)),
            List::Remote | List::Flag | List::Vendor => self.services.publish(list, addresses),
            List::Frozen => {
                for address in addresses {
                    let route = &self.routes[usize::from(address[0] % 2)];
                    let freezing = route.contracts.freezing_token.freezing(*address);
                    route.src.node.submit(&freezing).await.unwrap();
                }
            }
        }
    }

    pub async fn add_to_list(&mut self, list: List, address: Address) {
        self.accounts
            .listed_recipients
            .get_mut(&list)
            .unwrap()
            .push(address);
        self.model.begin_change(self.height, |rules| {
            _ = rules.lists.get_mut(&list).unwrap().insert(address)
        });
        self.publish_list(list).await;
        if list == List::Frozen {
            self.restore_providers();
            self.mine().await;
        }
        self.finish_change("a new listing", |workers| {
            workers.have_listing(list, address, true)
        })
        .await;
    }

    /// Delists a recipient, if possible one whose packets are withheld. A remote list must keep at
    /// least one address.
    pub async fn remove_from_list(&mut self, list: List) {
        let mut listed = self.accounts.listed_recipients[&list].clone();
        listed.retain(|address| self.model.rules().lists[&list].contains(address));
        if listed.len() == 1 {
            let replacement = self.random.address();
            self.add_to_list(list, replacement).await;
        }
        let withheld = self.find_packets(|packet| packet.withheld_as().is_some());
        let mut recipients = withheld
            .into_iter()
            .map(|index| self.packet(index).transfer.recipient);
        let address = recipients
            .find(|recipient| listed.contains(recipient))
            .unwrap_or(listed[0]);

        self.model.begin_change(self.height, |rules| {
            _ = rules.lists.get_mut(&list).unwrap().remove(&address)
        });
        self.publish_list(list).await;
        self.finish_change("a delisting", |workers| {
            workers.have_listing(list, address, false)
        })
        .await;
    }

    /// Edits a policy in the config files, and has the owner publish the same edit to the other
    /// route's registry.
    pub async fn edit_policy(&mut self, edit: PolicyEdit) {
        let recipient = self.recent_recipient();
        let unknown_sender = self.accounts.unknown_sender;
        self.model.begin_change(self.height, |rules| {
            edit.apply(rules, recipient, unknown_sender)
        });
        self.configs
            .write(&self.world, &self.routes, self.model.rules());
        self.restore_providers();
        let outcome = self.run_command(PUBLISHED, "policy publish").await;
        assert_eq!(
            outcome.code, 0,
            "the owner cannot publish the policies: {}",
            outcome.stderr
        );
        let markers = self.configs.markers();
        self.finish_change("the edited policies", |workers| {
            workers.have_policies(&markers)
        })
        .await;
    }

    /// Returns the recipient of a clean packet that is still under way, or a new address if there
    /// is no such packet.
    pub fn recent_recipient(&mut self) -> Address {
        let is_clean = |packet: &Packet| self.model.rules().violations(packet).is_empty();
        let mut open = self.find_packets(|packet| {
            packet.transfer.is_new_recipient && !packet.is_settled() && is_clean(packet)
        });
        self.random.shuffle(&mut open);
        let fallback = self.random.address();
        open.first()
            .map_or(fallback, |index| self.packet(*index).transfer.recipient)
    }

    /// Mines no block until the running workers have loaded the change, so that it binds from an
    /// exact height.
    pub async fn finish_change(&mut self, what: &str, is_loaded: impl Fn(&Workers) -> bool) {
        let start = Instant::now();
        while !is_loaded(&self.workers) {
            self.workers.expect_alive();
            assert!(start.elapsed() < PATIENCE, "a worker has not loaded {what}");
            tokio::time::sleep(POLL).await;
        }
        self.model.finish_change(self.height);
    }
}

impl PolicyEdit {
    fn apply(self, rules: &mut Rules, recipient: Address, unknown_sender: Address) {
        let name = match self {
            Self::DenyRecentRecipient => DENIED_PARTIES,
            Self::AllowUnknownSender => ALLOWED_SENDERS,
            Self::LowerTransferSize => TRANSFER_SIZE,
            Self::RaisePayerCap => PAYER_CAP,
        };
        let alternate = |max: &mut u64, [first, second]: [u64; 2]| {
            *max = TOKEN * if *max == first * TOKEN { second } else { first };
        };
        match rules.template_mut(name) {
            Template::Denylist { addresses, .. } => addresses.push(recipient),
            Template::Allowlist { senders } if senders.last() == Some(&unknown_sender) => {
                _ = senders.pop()
            }
            Template::Allowlist { senders } => senders.push(unknown_sender),
            Template::Volume { max } => alternate(max, [55, 45]),
            Template::PeriodicVolume(cap) => alternate(&mut cap.max, [60, 85]),
            other => unreachable!("no edit applies to {other:?}"),
        }
    }
}
