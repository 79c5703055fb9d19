//! Who pays and who is paid, from a packet and the transaction that sent it.

use std::fmt;

use alloy::primitives::{Address, B256, Bytes, U256, address};
use serde::{Deserialize, Serialize};

use super::{
    Bus, ChainFamily, Funding, Message, MessageFormat, MessageKind, Packet, Transaction, message,
    options, senders,
};
use crate::domain::account::Account;

/// Whom an OFT credits in place of the zero address.
const DEAD: Address = address!("000000000000000000000000000000000000dEaD");

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// The account that called the OApp, and was debited by it.
    Sender,
    /// The user whose tokens are sent. This is the sender, unless a router sends on a user's behalf.
    Payer,
    Origin,
    Recipient,
    SrcOapp,
    DstOapp,
    ComposeFrom,
    NativeDrop,
    Embedded,
    Event,
    Call,
}

impl Role {
    /// Whether the address may have nothing to do with this transfer, and only share its transaction or its bytes.
    pub fn is_circumstantial(self) -> bool {
        matches!(self, Self::Embedded | Self::Event | Self::Call)
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Party {
    pub role: Role,
    pub address: Account,
}

/// How an OApp's packets are to be read.
#[derive(Clone, Copy)]
pub struct DecodeSettings {
    /// `None` for an OApp that the deployment file lacks.
    pub format: Option<MessageFormat>,
    /// Whether the transaction's origin may stand in for a sender that no event names.
    pub origin_as_sender: bool,
    /// The source chain's endpoint, if the deployment file has that chain.
    pub endpoint: Option<Address>,
}

/// Parties that are not in the packet's own receipt.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FetchedParties {
    pub parties: Vec<Party>,
    /// Why some sender is not among them.
    pub gap: Option<String>,
}

/// What a packet and its transaction say about that one packet. The parties that the transaction's events name are
/// shared by all its packets, and are not repeated here.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DecodedTransfer {
    /// Sorted, and each once.
    pub parties: Vec<Party>,
    pub kind: MessageKind,
    /// In the OApp's shared decimals.
    pub amount: Option<u64>,
    pub token_id: Option<U256>,
    /// A compose payload, or a message that is opaque or unreadable. Any address may be embedded in it.
    pub payload: Bytes,
    /// Each reason why some party cannot be known. The parties that can be known are still listed.
    pub gaps: Vec<String>,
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
    pub fn of(
        packet: &Packet,
        options: &[u8],
        transaction: &Transaction,
        terms: DecodeSettings,
    ) -> Self {
        let pathway = packet.header.pathway;
        let src = ChainFamily::of(pathway.src);
        let dst = ChainFamily::of(pathway.dst);
        let logs = transaction.logs_about(packet.guid());
        let named_senders = senders::of(packet, logs, terms.format);
        let funding = match named_senders[..] {
            [(oft, sender)] => {
                transaction
                    .token_flows()
                    .funding(packet.guid(), terms.endpoint, oft, sender)
            }
            _ => None,
        };
        let mut senders: Vec<_> = named_senders
            .into_iter()
            .map(|(_, sender)| sender)
            .collect();
        let bus = Bus::of(packet, logs);

        // Some taxis and buses also parse as credits. Their event tells them apart, unless the OApp may leave none.
        let may_be_transfer = !senders.is_empty()
            || bus.is_some()
            || (terms.origin_as_sender && MessageFormat::Stargate.decode(&packet.message).is_ok());
        let message = match terms.format {
            Some(MessageFormat::Stargate)
                if !may_be_transfer && message::is_stargate_credits(&packet.message) =>
            {
                Ok(Message::admin())
            }
            Some(format) => format
                .decode(&packet.message)
                .map_err(|misfit| misfit.to_string()),
            None => Err("the deployment file has no OApp with these two addresses".to_owned()),
        };
        let mut gaps = Vec::from_iter(message.as_ref().err().cloned());
        // The destination may well pay out what we cannot read, so a reviewer must see any listed address in it.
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
        match (
            lacks_sender,
            terms.origin_as_sender && kind != MessageKind::Bus,
        ) {
            (true, true) => senders.push(transaction.origin),
            (true, false) => {
                gaps.push("the OApp emitted no event that names the sender".to_owned())
            }
            (false, _) => {}
        }
        let paid = if options.is_empty() {
            Some(Default::default())
        } else {
            options::decode(options)
        };
        if paid.is_none() {
            gaps.push("its options cannot be read, and may hide a native drop".to_owned());
        }

        let is_credited_to_dead = |to: &B256| {
            matches!(dst, ChainFamily::Evm | ChainFamily::Tron) && Address::from_word(*to).is_zero()
        };
        let dead = recipients
            .iter()
            .any(is_credited_to_dead)
            .then(|| DEAD.into_word());
        let here = senders
            .iter()
            .map(|sender| (Role::Sender, sender.into_word()));
        let here = here.chain([
            (Role::Origin, transaction.origin.into_word()),
            (Role::SrcOapp, pathway.sender),
        ]);
        let here = here.chain(compose_from.map(|from| (Role::ComposeFrom, from)));
        let there = recipients
            .into_iter()
            .chain(dead)
            .map(|to| (Role::Recipient, to));
        let drops = paid
            .unwrap_or_default()
            .drops
            .into_iter()
            .map(|to| (Role::NativeDrop, to));
        let there = there
            .chain([(Role::DstOapp, pathway.receiver)])
            .chain(drops);
        let party = |family: ChainFamily| {
            move |(role, word)| Party {
                role,
                address: family.read(word),
            }
        };
        let parties = here.map(party(src)).chain(there.map(party(dst)));

        // The riders of a bus paid in earlier transactions.
        let funding = funding.filter(|_| matches!(kind, MessageKind::Send | MessageKind::Compose));
        let mut reading = Self {
            parties: Vec::new(),
            kind,
            amount,
            token_id,
            payload,
            gaps,
            bus,
            funding,
        };
        reading.add(FetchedParties {
            parties: parties.collect(),
            gap: None,
        });
        reading
    }

    /// A packet about which nothing can be known.
    pub fn blank(gap: &str) -> Self {
        Self {
            gaps: vec![gap.to_owned()],
            ..Self::default()
        }
    }

    pub fn add(&mut self, found: FetchedParties) {
        self.gaps.extend(found.gap);
        self.parties.extend(found.parties);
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

    /// Every address that the payload could hold, at any offset.
    pub fn embedded(&self) -> impl Iterator<Item = Account> {
        let short = self
            .payload
            .windows(20)
            .filter_map(|bytes| Address::try_from(bytes).ok());
        let short = short
            .filter(|address| !address.is_zero())
            .flat_map(|bytes| [Account::Evm(bytes), Account::Tron(bytes)]);
        let long = self
            .payload
            .windows(32)
            .filter_map(|bytes| B256::try_from(bytes).ok())
            .map(Account::Word);
        // A padded EVM address is among the short ones.
        short.chain(long.filter(|word| word.evm().is_none()))
    }
}
