// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {ILayerZeroEndpointV2} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";
import {Address} from "@openzeppelin/contracts/utils/Address.sol";

import {IVetoGuard} from "./interfaces/IVetoGuard.sol";
import {Protocol} from "./libraries/Protocol.sol";

/// @title The delegate of one OApp, for one DVN
/// @dev It has no state and no owner of its own. The OApp's owner installs and removes it with `setDelegate`.
contract VetoGuard is IVetoGuard {
    // `forge lint` wants immutables in capitals.
    // slither-disable-start naming-convention
    ILayerZeroEndpointV2 public immutable ENDPOINT;
    address public immutable OAPP;
    address public immutable DVN;
    // slither-disable-end naming-convention

    modifier onlyDvn() {
        _requireDvn();
        _;
    }

    constructor(ILayerZeroEndpointV2 endpoint, address oapp, address dvn) {
        require(address(endpoint).code.length != 0, NotAContract(address(endpoint)));
        require(oapp.code.length != 0, NotAContract(oapp));
        require(dvn.code.length != 0, NotAContract(dvn));
        ENDPOINT = endpoint;
        OAPP = oapp;
        DVN = dvn;
    }

    /// @inheritdoc IVetoGuard
    function nilify(uint32 srcEid, bytes32 sender, uint64 nonce) public virtual onlyDvn {
        // The endpoint compares this hash with the slot, and only an unverified nonce has zero.
        ENDPOINT.nilify(OAPP, srcEid, sender, nonce, 0);
    }

    /// @inheritdoc IVetoGuard
    function burn(uint32 srcEid, bytes32 sender, uint64 nonce) public virtual onlyDvn {
        ENDPOINT.burn(OAPP, srcEid, sender, nonce, Protocol.NIL);
    }

    /// @inheritdoc IVetoGuard
    function execute(bytes calldata data) external returns (bytes memory) {
        require(msg.sender == Ownable(OAPP).owner(), NotOAppOwner(msg.sender));

        emit Executed(msg.sender, data);
        return Address.functionCall(address(ENDPOINT), data);
    }

    /// @inheritdoc IVetoGuard
    function serves(address dvn, address oapp) external view returns (bool) {
        return dvn == DVN && oapp == OAPP;
    }

    function _requireDvn() private view {
        require(msg.sender == DVN, NotDvn(msg.sender));
    }
}
