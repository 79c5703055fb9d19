// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {
    ILayerZeroEndpointV2,
    MessagingFee,
    MessagingReceipt
} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {OFTFeeDetail, OFTLimit, OFTReceipt, SendParam} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";

import {DevnetNexus} from "./DevnetNexus.sol";
import {DevnetOFTFront} from "./DevnetOFTFront.sol";

/// @title A stand-in for the wrapper that makes one token of a Nexus look like an OFT. It is not an OApp
contract DevnetNexusOFT is DevnetOFTFront {
    // `forge lint` wants immutables in capitals.
    // slither-disable-start naming-convention
    DevnetNexus private immutable NEXUS;
    uint32 private immutable TOKEN_ID;
    // slither-disable-end naming-convention

    error OnlyNexus();

    constructor(DevnetNexus nexus_, uint32 tokenId_) {
        NEXUS = nexus_;
        TOKEN_ID = tokenId_;
    }

    function send(SendParam calldata param, MessagingFee calldata fee, address refundTo)
        external
        payable
        returns (MessagingReceipt memory receipt, OFTReceipt memory amounts)
    {
        (receipt, amounts) = NEXUS.nexusSend{value: msg.value}(msg.sender, param, fee, refundTo);
        // slither-disable-next-line reentrancy-events (the event needs the packet's guid)
        emit OFTSent(receipt.guid, param.dstEid, msg.sender, amounts.amountSentLD, amounts.amountReceivedLD);
    }

    function nexusReceive(
        ILayerZeroEndpointV2 endpoint,
        bytes32 guid,
        uint32 srcEid,
        address to,
        uint256 amount,
        bytes calldata compose
    ) external {
        require(msg.sender == address(NEXUS), OnlyNexus());
        emit OFTReceived(guid, srcEid, to, amount);
        if (compose.length != 0) endpoint.sendCompose(to, guid, 0, compose);
    }

    function quoteSend(SendParam calldata param, bool payInLzToken) external view returns (MessagingFee memory) {
        return NEXUS.nexusQuoteSend(msg.sender, param, payInLzToken);
    }

    function quoteOFT(SendParam calldata param)
        external
        view
        returns (OFTLimit memory, OFTFeeDetail[] memory, OFTReceipt memory)
    {
        return (_noLimit(), new OFTFeeDetail[](0), NEXUS.amountsOf(param));
    }

    function sharedDecimals() external view returns (uint8) {
        return NEXUS.sharedDecimals();
    }

    function nexus() external view returns (address) {
        return address(NEXUS);
    }

    function tokenId() external view returns (uint32) {
        return TOKEN_ID;
    }
}
