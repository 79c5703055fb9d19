// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {MessagingParams, Origin} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {IOFT, OFTReceipt, SendParam} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";

import {ISenderInspector} from "../interfaces/ISenderInspector.sol";
import {DevnetMintable} from "./DevnetMintable.sol";
import {DevnetRoleOApp} from "./DevnetRoleOApp.sol";

/// @title How the stand-ins for the Stablecoin OFT and Nexus build an OFT message, and pay one out
abstract contract DevnetRoleBridge is DevnetRoleOApp {
    uint16 public constant SEND = 1;
    uint16 public constant SEND_AND_CALL = 2;

    /// @dev From the token's 18 decimals to the 6 of a message.
    uint256 private constant RATE = 1e12;
    /// @dev An OFT message is a 32-byte recipient, an 8-byte amount and whatever it composes.
    uint256 private constant RECIPIENT_END = 32;
    uint256 private constant AMOUNT_END = 40;

    function sharedDecimals() external pure returns (uint8) {
        return 6;
    }

    function decimalConversionRate() external pure returns (uint256) {
        return RATE;
    }

    /// @return to The recipient that the message names.
    /// @return amount What the recipient received, in the token's decimals.
    /// @return compose The message for the recipient's `lzCompose`, or no bytes.
    function _credit(DevnetMintable token, Origin calldata origin, bytes calldata message)
        internal
        returns (address to, uint256 amount, bytes memory compose)
    {
        to = address(bytes20(message[12:RECIPIENT_END]));
        amount = uint64(bytes8(message[RECIPIENT_END:AMOUNT_END])) * RATE;
        token.mint(to == address(0) ? address(0xdead) : to, amount);
        if (to == address(0)) amount = 0;
        if (message.length > AMOUNT_END) {
            compose = abi.encodePacked(origin.nonce, origin.srcEid, amount, message[AMOUNT_END:]);
        }
    }

    /// @dev Shows the inspector the whole message, with its prefix, and the account whose tokens leave.
    function _packet(address from, bytes memory prefix, SendParam calldata param)
        internal
        view
        returns (MessagingParams memory packet)
    {
        bytes memory message = abi.encodePacked(prefix, param.to, SafeCast.toUint64(param.amountLD / RATE));
        bool composes = param.composeMsg.length != 0;
        if (composes) message = bytes.concat(message, abi.encode(from), param.composeMsg);
        bytes memory options = combineOptions(param.dstEid, composes ? SEND_AND_CALL : SEND, param.extraOptions);
        // slither-disable-next-line unused-return (an inspector refuses by reverting)
        if (msgInspector != address(0)) ISenderInspector(msgInspector).inspect(from, message, options);
        return MessagingParams({
            dstEid: param.dstEid, receiver: _peer(param.dstEid), message: message, options: options, payInLzToken: false
        });
    }

    /// @dev The sender pays the whole amount, including the decimals that a message cannot carry.
    function _amounts(SendParam calldata param) internal pure returns (OFTReceipt memory) {
        uint256 received = param.amountLD - param.amountLD % RATE;
        require(received >= param.minAmountLD, IOFT.SlippageExceeded(received, param.minAmountLD));
        return OFTReceipt({amountSentLD: param.amountLD, amountReceivedLD: received});
    }
}
