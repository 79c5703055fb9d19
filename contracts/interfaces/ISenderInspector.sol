// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

/// @notice The message inspector of LayerZero's role-based OApps, which is also told who sends.
interface ISenderInspector {
    /// @notice Refuses a send by reverting. The OApp ignores what it returns.
    /// @param sender The account whose tokens leave. On a Nexus that is the wrapper's caller.
    /// @param message The whole message. On a Nexus it begins with the 4-byte token id.
    function inspect(address sender, bytes calldata message, bytes calldata options) external view returns (bool valid);
}
