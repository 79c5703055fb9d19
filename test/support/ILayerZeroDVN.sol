// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

/// @notice The part of LayerZero's multisig `DVN.sol` that its operators use to attest.
interface ILayerZeroDVN {
    struct ExecuteParam {
        uint32 vid;
        address target;
        bytes callData;
        uint256 expiration;
        bytes signatures;
    }

    function execute(ExecuteParam[] calldata params) external;

    function hashCallData(uint32 vid, address target, bytes calldata callData, uint256 expiration)
        external
        pure
        returns (bytes32);
}
