// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {OFTLimit} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";

import {DevnetMintable} from "./DevnetMintable.sol";

/// @title The token, getters and events of a contract through which users send: an OFT, or a Nexus token's wrapper
abstract contract DevnetOFTFront {
    // slither-disable-next-line naming-convention (`forge lint` wants immutables in capitals)
    DevnetMintable internal immutable TOKEN = new DevnetMintable();

    event OFTSent(
        bytes32 indexed guid, uint32 dstEid, address indexed fromAddress, uint256 amountSentLD, uint256 amountReceivedLD
    );
    event OFTReceived(bytes32 indexed guid, uint32 srcEid, address indexed toAddress, uint256 amountReceivedLD);

    /// @notice For tests. The originals have no such function.
    function mint(address to, uint256 amount) external {
        TOKEN.mint(to, amount);
    }

    function token() external view returns (address) {
        return address(TOKEN);
    }

    function approvalRequired() external pure returns (bool) {
        return false;
    }

    function _noLimit() internal pure returns (OFTLimit memory) {
        return OFTLimit({minAmountLD: 0, maxAmountLD: type(uint256).max});
    }
}
