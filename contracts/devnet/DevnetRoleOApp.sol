// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {
    ILayerZeroEndpointV2,
    MessagingFee,
    MessagingParams,
    MessagingReceipt,
    Origin
} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {EnforcedOptionParam} from "@layerzerolabs/oapp-evm/contracts/oapp/interfaces/IOAppOptionsType3.sol";
import {AccessControl} from "@openzeppelin/contracts/access/AccessControl.sol";

import {IRoleBasedOApp} from "../interfaces/IRoleBasedOApp.sol";

/// @title What LayerZero's role-based OApps have in common, as a stand-in
/// @dev Function names, roles and errors were checked against LayerZero-Labs/monorepo-external at 45396bc. There is no
/// `owner()`, and the endpoint's delegate is always the one holder of `DEFAULT_ADMIN_ROLE`. Left out: the proxy, the
/// listing of a role's members, fees, pauses, rate limits and the escrow.
abstract contract DevnetRoleOApp is IRoleBasedOApp, AccessControl {
    bytes32 public constant MESSAGE_NILIFIER_ROLE = keccak256("MESSAGE_NILIFIER_ROLE");
    bytes32 public constant MESSAGING_CHANNEL_MANAGER_ROLE = keccak256("MESSAGING_CHANNEL_MANAGER_ROLE");

    // slither-disable-next-line naming-convention (`forge lint` wants immutables in capitals)
    ILayerZeroEndpointV2 internal immutable ENDPOINT;

    address public defaultAdmin;
    address public pendingDefaultAdmin;
    address public msgInspector;
    mapping(uint32 eid => bytes32) public peers;
    mapping(uint32 eid => mapping(uint16 msgType => bytes)) public enforcedOptions;

    event DefaultAdminTransferStarted(address indexed newAdmin);
    event EnforcedOptionSet(EnforcedOptionParam[] enforcedOptions);
    // slither-disable-next-line unindexed-event-address (as in the original)
    event MsgInspectorSet(address msgInspector);
    event PeerSet(uint32 eid, bytes32 peer);

    error AccessControlEnforcedDefaultAdminRules();
    error CallerNotPendingAdmin(address pendingAdmin);
    error CannotDirectlySetDelegate();
    error InvalidOptions(bytes options);
    error NoPeer(uint32 eid);
    error OnlyEndpoint(address caller);
    error OnlyPeer(uint32 eid, bytes32 sender);

    constructor(ILayerZeroEndpointV2 endpoint_, address admin) {
        ENDPOINT = endpoint_;
        _appoint(admin);
    }

    // slither-disable-start missing-zero-check (zero cancels a transfer, and removes the inspector)

    function beginDefaultAdminTransfer(address newAdmin) external onlyRole(DEFAULT_ADMIN_ROLE) {
        pendingDefaultAdmin = newAdmin;
        emit DefaultAdminTransferStarted(newAdmin);
    }

    function setMsgInspector(address inspector) external onlyRole(DEFAULT_ADMIN_ROLE) {
        msgInspector = inspector;
        emit MsgInspectorSet(inspector);
    }

    // slither-disable-end missing-zero-check

    function acceptDefaultAdminTransfer() external {
        require(msg.sender == pendingDefaultAdmin, CallerNotPendingAdmin(pendingDefaultAdmin));
        delete pendingDefaultAdmin;
        super._revokeRole(DEFAULT_ADMIN_ROLE, defaultAdmin);
        _appoint(msg.sender);
    }

    function setPeer(uint32 eid, bytes32 peer) external onlyRole(DEFAULT_ADMIN_ROLE) {
        peers[eid] = peer;
        emit PeerSet(eid, peer);
    }

    function setEnforcedOptions(EnforcedOptionParam[] calldata params) external onlyRole(DEFAULT_ADMIN_ROLE) {
        for (uint256 i; i < params.length; ++i) {
            _requireType3(params[i].options);
            enforcedOptions[params[i].eid][params[i].msgType] = params[i].options;
        }
        emit EnforcedOptionSet(params);
    }

    /// @inheritdoc IRoleBasedOApp
    function nilify(uint32 srcEid, bytes32 sender, uint64 nonce, bytes32 payloadHash)
        external
        onlyRole(MESSAGE_NILIFIER_ROLE)
    {
        ENDPOINT.nilify(address(this), srcEid, sender, nonce, payloadHash);
    }

    function skip(uint32 srcEid, bytes32 sender, uint64 nonce) external onlyRole(MESSAGING_CHANNEL_MANAGER_ROLE) {
        ENDPOINT.skip(address(this), srcEid, sender, nonce);
    }

    function burn(uint32 srcEid, bytes32 sender, uint64 nonce, bytes32 payloadHash)
        external
        onlyRole(MESSAGING_CHANNEL_MANAGER_ROLE)
    {
        ENDPOINT.burn(address(this), srcEid, sender, nonce, payloadHash);
    }

    function clear(Origin calldata origin, bytes32 guid, bytes calldata message)
        external
        onlyRole(MESSAGING_CHANNEL_MANAGER_ROLE)
    {
        ENDPOINT.clear(address(this), origin, guid, message);
    }

    function lzReceive(Origin calldata origin, bytes32 guid, bytes calldata message, address, bytes calldata)
        external
        payable
    {
        require(msg.sender == address(ENDPOINT), OnlyEndpoint(msg.sender));
        require(origin.sender == _peer(origin.srcEid), OnlyPeer(origin.srcEid, origin.sender));
        _receive(origin, guid, message);
    }

    function endpoint() external view returns (ILayerZeroEndpointV2) {
        return ENDPOINT;
    }

    function allowInitializePath(Origin calldata origin) external view returns (bool) {
        return origin.sender == peers[origin.srcEid];
    }

    /// @return Zero, since delivery is not ordered.
    function nextNonce(uint32, bytes32) external pure returns (uint64) {
        return 0;
    }

    function setDelegate(address) external pure {
        revert CannotDirectlySetDelegate();
    }

    function combineOptions(uint32 eid, uint16 msgType, bytes calldata extra) public view returns (bytes memory) {
        bytes memory enforced = enforcedOptions[eid][msgType];
        if (enforced.length == 0 || extra.length == 0) return bytes.concat(enforced, extra);
        _requireType3(extra);
        return bytes.concat(enforced, extra[2:]);
    }

    function _receive(Origin calldata origin, bytes32 guid, bytes calldata message) internal virtual;

    function _send(MessagingParams memory params, address refundTo) internal returns (MessagingReceipt memory) {
        return ENDPOINT.send{value: msg.value}(params, refundTo);
    }

    function _grantRole(bytes32 role, address account) internal override returns (bool) {
        require(role != DEFAULT_ADMIN_ROLE, AccessControlEnforcedDefaultAdminRules());
        return super._grantRole(role, account);
    }

    function _revokeRole(bytes32 role, address account) internal override returns (bool) {
        require(role != DEFAULT_ADMIN_ROLE, AccessControlEnforcedDefaultAdminRules());
        return super._revokeRole(role, account);
    }

    function _quote(MessagingParams memory params) internal view returns (MessagingFee memory) {
        return ENDPOINT.quote(params, address(this));
    }

    function _peer(uint32 eid) internal view returns (bytes32 peer) {
        peer = peers[eid];
        require(peer != 0, NoPeer(eid));
    }

    function _appoint(address admin) private {
        defaultAdmin = admin;
        super._grantRole(DEFAULT_ADMIN_ROLE, admin);
        ENDPOINT.setDelegate(admin);
    }

    function _requireType3(bytes calldata options) private pure {
        require(options.length >= 2 && bytes2(options[:2]) == 0x0003, InvalidOptions(options));
    }
}
