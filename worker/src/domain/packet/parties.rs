//! Finding the parties to a transfer, from its packet and the transaction that sent it.

use std::fmt;

use alloy::primitives::{Address, B256, Bytes, U256, address};
use serde::{Deserialize, Serialize};

use super::{
    Bus, ChainFamily, Funding, Message, MessageFormat, MessageKind, NexusToken, Packet,
    SenderClaim, Transaction, is_padded_number, message, options, senders,
};
use crate::domain::account::Account;

/// The address that an OFT credits when the recipient is the zero address.
const DEAD: Address = address!("000000000000000000000000000000000000dEaD");

/// The part that an account plays in a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// The account that called the OApp, and was debited by it.
    Sender,
    /// The user whose tokens are sent. This is the sender, unless a router sends on a user's
    /// behalf.
    Payer,
    /// The account that signed the source transaction. The account and the paymaster of the
    /// ERC-4337 operation that sent the packet are origins too, since they sign and pay for it.
    Origin,
    /// An account that the message pays on the destination.
    Recipient,
    /// The sending OApp.
    SrcOapp,
    /// The receiving OApp.
    DstOapp,
    /// The account that a compose message names as its sender.
    ComposeFrom,
    /// An account that the executor is paid to give native coin on the destination.
    NativeDrop,
    /// An address that appears among the bytes of a compose payload, or of a message that is opaque
    /// or unreadable.
    Embedded,
    /// An account that an event of the source transaction names.
    Event,
    /// An account that the source transaction calls: its target, or one in its call trace.
    Call,
}

impl Role {
    /// Whether the address may have nothing to do with this transfer, and only share its
    /// transaction or its bytes.
    pub fn is_circumstantial(self) -> bool {
        matches!(self, Self::Embedded | Self::Event | Self::Call)
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// An account, and its role in a transfer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Party {
    pub role: Role,
    pub address: Account,
}

/// How an OApp's packets are to be read.
#[derive(Clone, Copy)]
pub struct DecodeSettings {
    /// The OApp's message format, or `None` if the deployment file does not have the OApp.
    pub format: Option<MessageFormat>,
    /// Whether the transaction's origin may stand in for a sender that no event names.
    pub origin_as_sender: bool,
    /// The source chain's endpoint, if the deployment file has that chain.
    pub endpoint: Option<Address>,
}

/// Parties that had to be fetched because they are not in the packet's own receipt, such as a bus's
/// riders or a call trace's callees.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FetchedParties {
    pub parties: Vec<Party>,
    /// Why a party could not be found, if one is missing.
    pub gap: Option<String>,
}

/// What a packet and its transaction say about that one packet. The parties that the transaction's
/// events name are shared by all its packets, and are not repeated here.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DecodedTransfer {
    /// The parties, sorted and without duplicates.
    pub parties: Vec<Party>,
    pub kind: MessageKind,
    /// The amount in the OApp's shared decimals.
    pub amount: Option<u64>,
    /// The id of the token that an ONFT sends.
    pub token_id: Option<U256>,
    /// Which of its tokens a Nexus sends.
    pub nexus_token: Option<NexusToken>,
    /// The logs that name a Nexus packet's sender. Until [`Self::trust_wrapper`] has picked the true
    /// one, every account that they name is among the senders.
    pub sender_claims: Vec<SenderClaim>,
    /// A compose payload, or a message that is opaque or unreadable. Any address may be embedded in
    /// it.
    pub payload: Bytes,
    /// Each reason why some party cannot be known. The parties that can be known are still listed.
    pub gaps: Vec<String>,
    /// Where to find the riders, if the packet is a Stargate bus.
    pub bus: Option<Bus>,
    /// Evidence that the payer is not the sender.
    pub funding: Option<Funding>,
}

impl Party {
    pub fn new(role: Role, family: ChainFamily, address: Address) -> Self {
        Self {
            role,
            address: family.read(address.into_word()),
        }
    }
}

impl DecodedTransfer {
    /// Decodes a packet's message and options, and finds its parties. Whatever cannot be read is
    /// reported in `gaps`.
    pub fn of(
        packet: &Packet,
        options: &[u8],
        transaction: &Transaction,
        settings: DecodeSettings,
    ) -> Self {
        let pathway = packet.header.pathway;
        let src = ChainFamily::of(pathway.src);
        let dst = ChainFamily::of(pathway.dst);
        let logs = transaction.logs_about(packet.guid());
        let named_senders = senders::of(packet, logs, settings.format);
        let funding_of = |oft, sender| {
            let flows = transaction.token_flows();
            flows.funding(packet.guid(), settings.endpoint, oft, sender)
        };
        let funding = match named_senders[..] {
            [(oft, sender)] => funding_of(oft, sender),
            _ => None,
        };
        let nexus_token = settings
            .format
            .and_then(|format| format.nexus_token(&packet.message));
        let sender_claims: Vec<_> = named_senders
            .iter()
            .filter(|_| nexus_token.is_some())
            .map(|&(emitter, sender)| SenderClaim {
                emitter,
                sender,
                funding: funding_of(emitter, sender),
            })
            .collect();
        let mut senders: Vec<_> = named_senders
            .into_iter()
            .map(|(_, sender)| sender)
            .collect();
        let bus = Bus::of(packet, logs);

        // Some taxi and bus messages also parse as credit messages. The transfer's event tells them
        // apart, unless the OApp is allowed to emit none.
        let may_be_transfer = !senders.is_empty()
            || bus.is_some()
            || (settings.origin_as_sender
                && MessageFormat::Stargate.decode(&packet.message).is_ok());
        let message = match settings.format {
            Some(MessageFormat::Stargate)
                if !may_be_transfer && message::is_stargate_credits(&packet.message) =>
            {
                Ok(Message::admin())
            }
            Some(format) => format
                .decode(&packet.message)
                .map_err(|error| error.to_string()),
            None => Err("the deployment file has no OApp with these two addresses".to_owned()),
        };
        let mut gaps = Vec::from_iter(message.as_ref().err().cloned());
        // The destination may well pay out what we cannot read, so a reviewer must see any listed
        // address in it.
        let Message {
            kind,
            recipients,
            amount,
            token_id,
            compose_from,
            payload,
        } = message.unwrap_or_else(|_| Message {
            payload: packet.message.clone(),
            ..Message::default()
        });
        let bus = bus.filter(|bus| {
            kind == MessageKind::Bus && bus.tickets.clone().count() == recipients.len()
        });

        let lacks_sender = match kind {
            MessageKind::Send | MessageKind::Compose => senders.is_empty(),
            MessageKind::Bus => bus.is_none(),
            MessageKind::Admin | MessageKind::Opaque => false,
        };
        // The origin of a bus is its driver, who stands in for no rider.
        let origin_stands_in = settings.origin_as_sender && kind != MessageKind::Bus;
        if lacks_sender && origin_stands_in {
            senders.push(transaction.origin);
        } else if lacks_sender {
            gaps.push("the OApp emitted no event that names the sender".to_owned());
        }
        let executor_options = if options.is_empty() {
            Some(Default::default())
        } else {
            options::decode(options)
        };
        if executor_options.is_none() {
            gaps.push("its options cannot be read, and may hide a native drop".to_owned());
        }

        let is_credited_to_dead = |to: &B256| {
            matches!(dst, ChainFamily::Evm | ChainFamily::Tron) && Address::from_word(*to).is_zero()
        };
        let dead = recipients
            .iter()
            .any(is_credited_to_dead)
            .then(|| DEAD.into_word());
        let on_src = |role, word| Party {
            role,
            address: src.read(word),
        };
        let on_dst = |role, word| Party {
            role,
            address: dst.read(word),
        };
        let mut parties = vec![
            on_src(Role::Origin, transaction.origin.into_word()),
            on_src(Role::SrcOapp, pathway.sender),
            on_dst(Role::DstOapp, pathway.receiver),
        ];
        let smart_accounts = transaction.smart_accounts();
        for account in smart_accounts.behind_packet(packet.guid(), settings.endpoint) {
            parties.push(on_src(Role::Origin, account.into_word()));
        }
        // Most transactions go straight to the OApp or to its sender, which are parties already. A
        // sender that is only claimed may yet be dropped, and must not take the target with it.
        let is_sender = |target: &Address| sender_claims.is_empty() && senders.contains(target);
        let is_new = |target: &Address| *target != pathway.sender_address() && !is_sender(target);
        if let Some(target) = transaction.target.filter(is_new) {
            parties.push(on_src(Role::Call, target.into_word()));
        }
        for sender in senders {
            parties.push(on_src(Role::Sender, sender.into_word()));
        }
        if let Some(from) = compose_from {
            parties.push(on_src(Role::ComposeFrom, from));
        }
        for recipient in recipients.into_iter().chain(dead) {
            parties.push(on_dst(Role::Recipient, recipient));
        }
        for receiver in executor_options.unwrap_or_default().drops {
            parties.push(on_dst(Role::NativeDrop, receiver));
        }
        parties.sort();
        parties.dedup();

        // The riders of a bus paid in earlier transactions.
        let funding = funding.filter(|_| matches!(kind, MessageKind::Send | MessageKind::Compose));
        Self {
            parties,
            kind,
            amount,
            token_id,
            nexus_token,
            sender_claims,
            payload,
            gaps,
            bus,
            funding,
        }
    }

    /// Returns a transfer about which nothing can be known, for the reason `gap`.
    pub fn unknown(gap: &str) -> Self {
        Self {
            gaps: vec![gap.to_owned()],
            ..Self::default()
        }
    }

    /// Drops the senders that a contract other than the token's `wrapper` has named. If the wrapper
    /// has named none, all stay to be screened, and a gap holds the packet.
    pub fn trust_wrapper(&mut self, family: ChainFamily, wrapper: Address) {
        let mut claims = std::mem::take(&mut self.sender_claims);
        claims.retain(|claim| claim.emitter == wrapper);
        self.funding = match claims[..] {
            [claim] => claim.funding,
            _ => None,
        };
        if claims.is_empty() {
            let gap = "the token's wrapper emitted no event that names the sender";
            self.gaps.push(gap.to_owned());
            return;
        }
        let is_named = |party: &Party| {
            let mut senders = claims.iter().map(|claim| claim.sender);
            senders.any(|sender| Party::new(Role::Sender, family, sender) == *party)
        };
        self.parties
            .retain(|party| party.role != Role::Sender || is_named(party));
    }

    /// Adds parties that were fetched separately, and the reason why any is missing.
    pub fn add(&mut self, fetched: FetchedParties) {
        self.gaps.extend(fetched.gap);
        self.parties.extend(fetched.parties);
        self.parties.sort();
        self.parties.dedup();
    }

    /// The parties in the role of payer: the funder if there is one, and otherwise every sender.
    pub fn payers(&self, family: ChainFamily, funder: Option<Address>) -> Vec<Party> {
        if let Some(funder) = funder {
            return vec![Party::new(Role::Payer, family, funder)];
        }
        let senders = self
            .parties
            .iter()
            .filter(|party| party.role == Role::Sender);
        senders
            .map(|sender| Party {
                role: Role::Payer,
                address: sender.address.clone(),
            })
            .collect()
    }

    /// Every address that the payload could hold, at any offset. Numbers are left out.
    pub fn embedded(&self) -> impl Iterator<Item = Account> {
        let short = self
            .payload
            .windows(20)
            .filter_map(|bytes| Address::try_from(bytes).ok());
        let short = short
            .filter(|address| !is_padded_number(address.as_slice()))
            .flat_map(|bytes| [Account::Evm(bytes), Account::Tron(bytes)]);
        let long = self
            .payload
            .windows(32)
            .filter(|bytes| !is_padded_number(bytes))
            .filter_map(|bytes| B256::try_from(bytes).ok())
            .map(Account::Word);
        // A padded EVM address is among the short ones.
        short.chain(long.filter(|word| word.evm().is_none()))
    }
}
