// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IAccessControl} from "@openzeppelin/contracts/access/IAccessControl.sol";
import {Ownable, Ownable2Step} from "@openzeppelin/contracts/access/Ownable2Step.sol";

import {IPolicyRegistry} from "./interfaces/IPolicyRegistry.sol";

/// @title Global and per-OApp policies, for workers to follow
contract PolicyRegistry is IPolicyRegistry, Ownable2Step {
    /// @notice Fits in one transaction, and keeps one OApp's set from making the others too dear to read.
    uint256 public constant MAX_SET_SIZE = 16_384;
    bytes32 private constant DEFAULT_ADMIN_ROLE = 0;

    /// @inheritdoc IPolicyRegistry
    uint64 public revision;
    /// @inheritdoc IPolicyRegistry
    bytes32 public digest;

    bytes private _globalSet;
    mapping(address oapp => bytes) private _oappSets;

    constructor(address owner_) Ownable(owner_) {}

    /// @inheritdoc IPolicyRegistry
    function setGlobalPolicies(bytes calldata set) external onlyOwner {
        _advance(address(0), set);
        _globalSet = set;
        emit GlobalPoliciesSet(revision, set);
    }

    /// @inheritdoc IPolicyRegistry
    function setOAppPolicies(address oapp, bytes calldata set) external {
        if (!isOAppAdmin(oapp, msg.sender)) revert NotOAppAdmin(oapp, msg.sender);
        _advance(oapp, set);
        _oappSets[oapp] = set;
        emit OAppPoliciesSet(revision, oapp, set);
    }

    /// @inheritdoc IPolicyRegistry
    function policies(address[] calldata oapps)
        external
        view
        returns (uint64 atRevision, bytes32 atDigest, bytes memory globalSet, bytes[] memory oappSets)
    {
        oappSets = new bytes[](oapps.length);
        for (uint256 i = 0; i < oapps.length; ++i) {
            oappSets[i] = _oappSets[oapps[i]];
        }
        return (revision, digest, _globalSet, oappSets);
    }

    /// @inheritdoc IPolicyRegistry
    function isOAppAdmin(address oapp, address account) public view returns (bool) {
        (bool hasOwner, uint256 oappOwner) = _ask(oapp, abi.encodeCall(Ownable(oapp).owner, ()));
        if (hasOwner) return oappOwner == uint160(account);
        (, uint256 hasRole) = _ask(oapp, abi.encodeCall(IAccessControl.hasRole, (DEFAULT_ADMIN_ROLE, account)));
        return hasRole == 1;
    }

    function _advance(address oapp, bytes calldata set) private {
        if (set.length > MAX_SET_SIZE) revert SetTooLarge(set.length);
        ++revision;
        // forge-lint: disable-next-line(asm-keccak256)
        digest = keccak256(abi.encode(digest, oapp, set));
    }

    /// @dev A plain account, or a contract with a fallback, can succeed with no data, which `try` does not catch.
    function _ask(address oapp, bytes memory question) private view returns (bool answered, uint256 answer) {
        // slither-disable-next-line low-level-calls
        (bool ok, bytes memory data) = oapp.staticcall(question);
        answered = ok && data.length >= 32;
        if (answered) answer = abi.decode(data, (uint256));
    }
}
