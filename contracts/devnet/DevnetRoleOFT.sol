// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {
    ILayerZeroEndpointV2,
    MessagingFee,
    MessagingReceipt,
    Origin
} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {OFTFeeDetail, OFTLimit, OFTReceipt, SendParam} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";

import {DevnetOFTFront} from "./DevnetOFTFront.sol";
import {DevnetRoleBridge} from "./DevnetRoleBridge.sol";
import {DevnetRoleOApp} from "./DevnetRoleOApp.sol";

/// @title A stand-in for LayerZero's Stablecoin OFT, which burns and mints a separate token
contract DevnetRoleOFT is DevnetRoleBridge, DevnetOFTFront {
    constructor(ILayerZeroEndpointV2 endpoint_, address admin) DevnetRoleOApp(endpoint_, admin) {}

    // slither-disable-start reentrancy-events (the events follow the calls in the original too)

    function send(SendParam calldata param, MessagingFee calldata, address refundTo)
        external
        payable
        returns (MessagingReceipt memory receipt, OFTReceipt memory amounts)
    {
        amounts = _amounts(param);
        TOKEN.burn(msg.sender, amounts.amountSentLD);
        receipt = _send(_packet(msg.sender, "", param), refundTo);
        emit OFTSent(receipt.guid, param.dstEid, msg.sender, amounts.amountSentLD, amounts.amountReceivedLD);
    }

    function quoteSend(SendParam calldata param, bool) external view returns (MessagingFee memory) {
        return _quote(_packet(msg.sender, "", param));
    }

    function quoteOFT(SendParam calldata param)
        external
        pure
        returns (OFTLimit memory, OFTFeeDetail[] memory, OFTReceipt memory)
    {
        return (_noLimit(), new OFTFeeDetail[](0), _amounts(param));
    }

    function _receive(Origin calldata origin, bytes32 guid, bytes calldata message) internal override {
        (address to, uint256 amount, bytes memory compose) = _credit(TOKEN, origin, message);
        if (compose.length != 0) ENDPOINT.sendCompose(to, guid, 0, compose);
        emit OFTReceived(guid, origin.srcEid, to, amount);
    }

    // slither-disable-end reentrancy-events
}
