//! The logs that a send leaves in its receipt.

use alloy::{
    primitives::{Address, Bytes, Log},
    sol_types::SolEvent,
};

use super::Packet;

alloy::sol! {
    event PacketSent(bytes encodedPayload, bytes options, address sendLibrary);
    event OFTSent(bytes32 indexed guid, uint32 dstEid, address indexed from, uint256 sentLD, uint256 receivedLD);
    event ONFTSent(bytes32 indexed guid, uint32 dstEid, address indexed from, uint256 tokenId);
    event BusRode(uint32 dstEid, uint72 ticketId, uint80 fare, bytes passenger);
    event BusDriven(uint32 dstEid, uint72 startTicketId, uint8 count, bytes32 guid);
    event Transfer(address indexed from, address indexed to, uint256 value);
}

/// A packet as it left its source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacketSentLog {
    pub packet: Packet,
    /// For the executor. They are outside the payload hash.
    pub options: Bytes,
    pub send_library: Address,
    /// Who emitted it. Any contract can, so this proves nothing until it is compared with the real endpoint.
    pub endpoint: Address,
}

/// Each well-formed packet in a receipt, in order.
pub fn dispatches(logs: &[Log]) -> impl Iterator<Item = PacketSentLog> {
    decoded::<PacketSent>(logs).filter_map(|(endpoint, sent)| {
        let packet = Packet::decode(&sent.encodedPayload).ok()?;
        Some(PacketSentLog {
            packet,
            options: sent.options,
            send_library: sent.sendLibrary,
            endpoint,
        })
    })
}

/// Each log that is an `E`, beside its emitter.
pub fn decoded<E: SolEvent>(logs: &[Log]) -> impl Iterator<Item = (Address, E)> {
    let named = logs
        .iter()
        .filter(|log| log.topics().first() == Some(&E::SIGNATURE_HASH));
    named.filter_map(|log| Some((log.address, E::decode_log_data(&log.data).ok()?)))
}
