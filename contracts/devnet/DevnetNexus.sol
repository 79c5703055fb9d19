// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {
    ILayerZeroEndpointV2,
    MessagingFee,
    MessagingReceipt,
    Origin
} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {OFTReceipt, SendParam} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";

import {DevnetMintable} from "./DevnetMintable.sol";
import {DevnetNexusOFT} from "./DevnetNexusOFT.sol";
import {DevnetRoleBridge} from "./DevnetRoleBridge.sol";
import {DevnetRoleOApp} from "./DevnetRoleOApp.sol";

/// @title A stand-in for LayerZero's Nexus: one OApp that carries many tokens
/// @dev A message is a 4-byte token id and then an OFT message. Users send through each token's wrapper, which is
/// also what emits `OFTSent` and `OFTReceived`.
contract DevnetNexus is DevnetRoleBridge {
    bytes32 public constant TOKEN_REGISTRAR_ROLE = keccak256("TOKEN_REGISTRAR_ROLE");

    // slither-disable-next-line unused-state (it overlooks the bounds of a slice)
    uint256 private constant TOKEN_ID_END = 4;

    mapping(uint32 tokenId => address) public getOFTAddress;
    mapping(uint32 tokenId => DevnetMintable) public getBurnerMinterAddress;
    mapping(address wrapper => uint32) public getTokenId;

    event TokenRegistered(
        uint32 indexed tokenId, address indexed oftAddress, address indexed burnerMinterAddress, address tokenAddress
    );
    event TokenDeregistered(uint32 indexed tokenId);

    error InvalidOFT(address oftAddress);
    error InvalidTokenId(uint32 tokenId);
    error TokenAlreadyRegistered(uint32 tokenId, address tokenAddress, address oftAddress);
    error TokenNotRegistered(uint32 tokenId);

    constructor(ILayerZeroEndpointV2 endpoint_, address admin) DevnetRoleOApp(endpoint_, admin) {}

    function registerToken(uint32 tokenId, address wrapper, DevnetMintable burnerMinter)
        external
        onlyRole(TOKEN_REGISTRAR_ROLE)
    {
        address token = DevnetNexusOFT(wrapper).token();
        require(tokenId != 0 && tokenId == DevnetNexusOFT(wrapper).tokenId(), InvalidTokenId(tokenId));
        require(getOFTAddress[tokenId] == address(0), TokenAlreadyRegistered(tokenId, token, wrapper));
        getOFTAddress[tokenId] = wrapper;
        getBurnerMinterAddress[tokenId] = burnerMinter;
        getTokenId[wrapper] = tokenId;
        emit TokenRegistered(tokenId, wrapper, address(burnerMinter), token);
    }

    function deregisterToken(uint32 tokenId) external onlyRole(TOKEN_REGISTRAR_ROLE) {
        require(getOFTAddress[tokenId] != address(0), TokenNotRegistered(tokenId));
        delete getTokenId[getOFTAddress[tokenId]];
        delete getOFTAddress[tokenId];
        delete getBurnerMinterAddress[tokenId];
        emit TokenDeregistered(tokenId);
    }

    function nexusSend(address from, SendParam calldata param, MessagingFee calldata, address refundTo)
        external
        payable
        returns (MessagingReceipt memory receipt, OFTReceipt memory amounts)
    {
        uint32 tokenId = _callersToken();
        amounts = _amounts(param);
        getBurnerMinterAddress[tokenId].burn(from, amounts.amountSentLD);
        receipt = _send(_packet(from, abi.encodePacked(tokenId), param), refundTo);
    }

    function nexusQuoteSend(address from, SendParam calldata param, bool) external view returns (MessagingFee memory) {
        return _quote(_packet(from, abi.encodePacked(_callersToken()), param));
    }

    /// @notice For the wrappers' `quoteOFT`. The original has `nexusQuoteOFT`, which also gives limits and fees.
    function amountsOf(SendParam calldata param) external pure returns (OFTReceipt memory) {
        return _amounts(param);
    }

    function getNexusId(uint32 tokenId, uint32 eid) external pure returns (uint256) {
        return uint64(bytes8(abi.encodePacked(tokenId, eid)));
    }

    function localDecimals() external pure returns (uint8) {
        return 18;
    }

    function _receive(Origin calldata origin, bytes32 guid, bytes calldata message) internal override {
        uint32 tokenId = uint32(bytes4(message[:TOKEN_ID_END]));
        DevnetNexusOFT wrapper = DevnetNexusOFT(getOFTAddress[tokenId]);
        require(address(wrapper) != address(0), InvalidTokenId(tokenId));
        (address to, uint256 amount, bytes memory compose) =
            _credit(getBurnerMinterAddress[tokenId], origin, message[TOKEN_ID_END:]);
        wrapper.nexusReceive(ENDPOINT, guid, origin.srcEid, to, amount, compose);
    }

    function _callersToken() private view returns (uint32 tokenId) {
        tokenId = getTokenId[msg.sender];
        require(tokenId != 0, InvalidOFT(msg.sender));
    }
}
