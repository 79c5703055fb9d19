//! The logs that a send leaves in its receipt.

use alloy::{
    primitives::{Address, Bytes, Log, address},
    sol_types::SolEvent,
};

use super::Packet;

/// The emitter of the `Transfer` logs that stand for transfers of the native coin, on a chain that
/// has EIP-7708. They have the layout of an ERC-20's.
pub const NATIVE_COIN_EMITTER: Address = address!("0xfffffffffffffffffffffffffffffffffffffffe");

alloy::sol! {
    event PacketSent(bytes encodedPayload, bytes options, address sendLibrary);
    event OFTSent(bytes32 indexed guid, uint32 dstEid, address indexed from, uint256 sentLD, uint256 receivedLD);
    event OFTReceived(bytes32 indexed guid, uint32 srcEid, address indexed to, uint256 receivedLD);
    event ONFTSent(bytes32 indexed guid, uint32 dstEid, address indexed from, uint256 tokenId);
    event BusRode(uint32 dstEid, uint72 ticketId, uint80 fare, bytes passenger);
    event BusDriven(uint32 dstEid, uint72 startTicketId, uint8 count, bytes32 guid);
    event Transfer(address indexed from, address indexed to, uint256 value);

    // The events of ERC-4337's EntryPoint.
    event BeforeExecution();
    event UserOperationEvent(
        bytes32 indexed userOpHash, address indexed sender, address indexed paymaster, uint256 nonce,
        bool success, uint256 actualGasCost, uint256 actualGasUsed
    );

    // The events of a Safe.
    event ExecutionSuccess(bytes32 indexed txHash, uint256 payment);
    event ExecutionFromModuleSuccess(address indexed module);
}

/// A decoded `PacketSent` log: a packet as it left its source chain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacketSentLog {
    pub packet: Packet,
    /// The options for the executor. The payload hash does not cover them.
    pub options: Bytes,
    pub send_library: Address,
    /// The contract that emitted the log. Any contract can emit one, so the log proves nothing
    /// until this is compared with the real endpoint.
    pub endpoint: Address,
}

/// Returns each well-formed `PacketSent` log of a receipt, in order.
pub fn packets_sent(logs: &[Log]) -> impl Iterator<Item = PacketSentLog> {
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

/// Decodes each log that is an event `E`, and returns it with the contract that emitted it.
pub fn decoded<E: SolEvent>(logs: &[Log]) -> impl Iterator<Item = (Address, E)> {
    let named = logs
        .iter()
        .filter(|log| log.topics().first() == Some(&E::SIGNATURE_HASH));
    named.filter_map(|log| Some((log.address, E::decode_log_data(&log.data).ok()?)))
}
