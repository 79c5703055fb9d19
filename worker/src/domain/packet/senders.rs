//! Finding a packet's senders. A plain transfer's message does not name its sender, but the events
//! around it do.

use std::ops::Range;

use alloy::primitives::{Address, B256, Log, U256};

use super::{
    Eid, Funding, MessageFormat, MessageKind, Packet,
    events::{BusDriven, BusRode, OFTSent, ONFTSent, decoded},
};

/// A Stargate bus, which carries several users' transfers in one packet. The riders paid in earlier
/// transactions, and are found by their tickets.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Bus {
    pub oapp: Address,
    pub src: Eid,
    pub dst: Eid,
    /// The ids of the riders' tickets.
    pub tickets: Range<u128>,
}

impl Bus {
    /// Reads the bus from the `BusDriven` log that the packet's OApp emitted for it, if there is
    /// one.
    pub(super) fn of(packet: &Packet, logs: &[Log]) -> Option<Self> {
        let pathway = packet.header.pathway;
        let guid = packet.guid().0;
        let (oapp, driven) = decoded::<BusDriven>(logs).find(|(emitter, driven)| {
            *emitter == pathway.sender_address() && driven.guid == guid
        })?;
        let first: u128 = driven.startTicketId.to();
        Some(Self {
            oapp,
            src: pathway.src,
            dst: pathway.dst,
            tickets: first..first.saturating_add(driven.count.into()),
        })
    }

    /// Returns the ticket that a `BusRode` log issues, if the ticket is for this bus.
    pub fn ticket(&self, log: &Log) -> Option<u128> {
        let (emitter, rode) = decoded::<BusRode>(std::slice::from_ref(log)).next()?;
        let is_ours = emitter == self.oapp && rode.dstEid == self.dst.0;
        Some(rode.ticketId.to()).filter(|ticket| is_ours && self.tickets.contains(ticket))
    }

    /// Returns the accounts that may have bought a ticket, from the logs of the transaction that
    /// issued it.
    ///
    /// A rider's `OFTSent` comes after its ticket and has no guid. Nothing ties the two more
    /// closely, and a refund lets the rider emit look-alikes in between, so every such event
    /// counts.
    pub fn riders(&self, logs: &[Log], ticket: u128) -> Vec<Address> {
        let issued = logs.iter().position(|log| self.ticket(log) == Some(ticket));
        let after = decoded::<OFTSent>(
            issued
                .and_then(|issued| logs.get(issued..))
                .unwrap_or_default(),
        );
        after
            .filter(|(_, sent)| sent.guid == B256::ZERO && sent.dstEid == self.dst.0)
            .map(|(_, sent)| sent.from)
            .collect()
    }
}

/// What one `OFTSent` log says about a Nexus packet. Any contract can emit such a log, so the claim
/// is true only if its emitter is the wrapper that the Nexus has for the packet's token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SenderClaim {
    pub emitter: Address,
    pub sender: Address,
    /// Evidence that the payer is not this sender.
    pub funding: Option<Funding>,
}

/// Returns each sender of a packet, as a pair of the contract that names the sender and the sender
/// itself.
///
/// Any contract can emit `OFTSent` or `ONFTSent`, so only the OApp's own events count. In Stargate
/// and Nexus the event comes from a pool or a wrapper that the header does not name, so every
/// emitter counts. A look-alike then adds a sender, and cannot hide the real one.
pub(super) fn of(
    packet: &Packet,
    logs: &[Log],
    format: Option<MessageFormat>,
) -> Vec<(Address, Address)> {
    let oapp = packet.header.pathway.sender_address();
    let guid = packet.guid().0;
    let fungible = decoded::<OFTSent>(logs).map(|(emitter, sent)| (emitter, sent.guid, sent.from));
    let unique = decoded::<ONFTSent>(logs).map(|(emitter, sent)| (emitter, sent.guid, sent.from));
    let has_fronts = matches!(format, Some(MessageFormat::Stargate | MessageFormat::Nexus));
    let counts = |emitter| emitter == oapp || has_fronts;
    fungible
        .chain(unique)
        .filter(|(emitter, named, _)| *named == guid && counts(*emitter))
        .map(|(emitter, _, from)| (emitter, from))
        .collect()
}

impl MessageFormat {
    /// Guesses a packet's message format from the logs. The guess is for display only.
    pub fn infer(packet: &Packet, logs: &[Log]) -> Self {
        let oapp = packet.header.pathway.sender_address();
        let guid = packet.guid().0;
        let read = |format: Self| format.decode(&packet.message).ok();
        let fungible = || decoded::<OFTSent>(logs).filter(|(_, sent)| sent.guid == guid);

        let guess = if let Some((_, sent)) = fungible().find(|(emitter, _)| *emitter == oapp) {
            // These layouts overlap from 72 bytes on. The right one gives the event's amount, up to
            // a power of ten.
            let layouts = [Self::Oft, Self::Usdt0Legacy, Self::OftV1];
            let agrees = |format: &Self| {
                let amount = read(*format)
                    .and_then(|message| message.amount)
                    .map(U256::from);
                let mut scaled =
                    std::iter::successors(amount, |amount| amount.checked_mul(U256::from(10)))
                        .take(37);
                scaled.any(|amount| amount == sent.receivedLD)
            };
            layouts
                .into_iter()
                .find(agrees)
                .or(layouts.into_iter().find(|format| read(*format).is_some()))
        } else if decoded::<ONFTSent>(logs)
            .any(|(emitter, sent)| emitter == oapp && sent.guid == guid)
        {
            Some(Self::Onft)
        } else {
            let is_bus =
                read(Self::Stargate).is_some_and(|message| message.kind == MessageKind::Bus);
            let is_shown = if is_bus {
                Bus::of(packet, logs).is_some()
            } else {
                fungible().next().is_some()
            };
            // A Stargate message begins with its type, and a token id in use with a zero byte.
            let layouts = [Self::Stargate, Self::Nexus];
            layouts
                .into_iter()
                .find(|format| is_shown && read(*format).is_some())
        };
        guess
            .filter(|format| read(*format).is_some())
            .unwrap_or(Self::Opaque)
    }
}
