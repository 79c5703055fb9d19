//! Finding out why a committed packet is not delivered, and whether one was cleared instead.

use alloy::{
    primitives::{B256, Log},
    sol_types::{GenericRevertReason, SolCall, SolError, SolEvent},
};

use super::{
    Error, Reader,
    bindings::{Endpoint, FloodGuard},
};
use crate::domain::packet::Packet;

/// The most characters of a revert reason that are kept. The receiving OApp chooses the text.
const LONGEST_REASON: usize = 200;

alloy::sol! {
    error LZ_InvalidNonce(uint64 nonce);
    error LZ_PayloadHashNotFound(bytes32 expected, bytes32 actual);
}

/// What would happen if a packet were delivered now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SimulatedDelivery {
    Succeeds,
    /// This earlier nonce is neither committed nor nilified.
    Behind(u64),
    /// The endpoint does not hold the packet, usually because it has just been delivered.
    NotCommitted,
    /// The receiving OApp refuses the packet. The reason is untrusted text.
    Reverts(String),
}

impl Reader {
    /// Simulates a packet's delivery at a block, with no value attached.
    pub async fn simulate_delivery(
        &self,
        packet: &Packet,
        block: u64,
    ) -> Result<SimulatedDelivery, Error> {
        let call = Endpoint::lzReceiveCall::of(packet);
        match self.call(self.network.chain.endpoint, &call, block).await {
            Ok(_) => Ok(SimulatedDelivery::Succeeds),
            Err(error) if error.is_revert() => {
                Ok(classify(error.revert_data().unwrap_or_default()))
            }
            Err(error) => Err(error),
        }
    }
}

fn classify(revert_data: &[u8]) -> SimulatedDelivery {
    if let Ok(LZ_InvalidNonce { nonce }) = LZ_InvalidNonce::abi_decode(revert_data) {
        return SimulatedDelivery::Behind(nonce);
    }
    if LZ_PayloadHashNotFound::abi_decode(revert_data).is_ok() {
        return SimulatedDelivery::NotCommitted;
    }
    let reason = match GenericRevertReason::decode(revert_data) {
        _ if revert_data.is_empty() => "no reason is given".to_owned(),
        Some(GenericRevertReason::ContractError(error)) => error.to_string(),
        _ => format!("error {}", alloy::hex::encode_prefixed(revert_data)),
    };
    SimulatedDelivery::Reverts(reason.chars().take(LONGEST_REASON).collect())
}

/// Returns the GUID of the packet that the OApp's owner cleared, if a guard's log says that it did.
/// The endpoint logs `PacketDelivered` for a cleared packet too, though nobody was paid.
pub fn cleared_through_guard(log: &Log) -> Option<B256> {
    let executed = FloodGuard::Executed::decode_log(log).ok()?;
    Some(
        Endpoint::clearCall::abi_decode(&executed.data.data)
            .ok()?
            .guid,
    )
}

#[cfg(test)]
mod tests {
    use alloy::sol_types::Revert;

    use super::*;

    #[test]
    fn the_endpoints_own_errors_are_told_from_the_oapps() {
        let reverts = |reason: &str| SimulatedDelivery::Reverts(reason.to_owned());
        assert_eq!(
            classify(&LZ_InvalidNonce { nonce: 7 }.abi_encode()),
            SimulatedDelivery::Behind(7)
        );
        assert_eq!(
            classify(&Revert::from("frozen").abi_encode()),
            reverts("revert: frozen")
        );
        assert_eq!(classify(b"\xec\x44\x2f\x05"), reverts("error 0xec442f05"));
        assert_eq!(classify(b""), reverts("no reason is given"));
        let long = classify(&Revert::from("é".repeat(9000)).abi_encode());
        assert!(
            matches!(long, SimulatedDelivery::Reverts(text) if text.chars().count() == LONGEST_REASON)
        );
    }
}
