// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

/// @notice The function that LayerZero's role-based OApps open to `MESSAGE_NILIFIER_ROLE`.
interface IRoleBasedOApp {
    /// @param payloadHash What the endpoint holds for the nonce now. The call reverts if it holds anything else.
    function nilify(uint32 srcEid, bytes32 sender, uint64 nonce, bytes32 payloadHash) external;
}
