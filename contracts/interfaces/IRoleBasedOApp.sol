// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

/// @notice What our contracts call on LayerZero's role-based OApps.
interface IRoleBasedOApp {
    /// @notice For `MESSAGE_NILIFIER_ROLE` only.
    /// @param payloadHash What the endpoint holds for the nonce now. The call reverts if it holds anything else.
    function nilify(uint32 srcEid, bytes32 sender, uint64 nonce, bytes32 payloadHash) external;

    /// @notice The one holder of `DEFAULT_ADMIN_ROLE`, who is also the OApp's delegate on the endpoint.
    function defaultAdmin() external view returns (address);
}
