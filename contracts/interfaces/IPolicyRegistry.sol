// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

/// @title The policies for packets that leave one chain
/// @notice The global set and the sending OApp's set both apply, so an OApp's admin can only tighten.
/// @dev A set is `abi.encode(Policy[])`, or no bytes for no policies. Only the worker decodes it.
interface IPolicyRegistry {
    /// @notice A zero or an empty list does not narrow the policy. In an OApp's set, `oapp` is ignored.
    struct Scope {
        address oapp;
        uint32 dstEid;
        uint8[] kinds;
    }

    /// @notice `docs/policies.md` gives each template's parameters, and the numbers of kinds and actions.
    struct Policy {
        string name;
        string template;
        bytes parameters;
        Scope scope;
        uint8 action;
        bool shadow;
    }

    event GlobalPoliciesSet(uint64 indexed revision, bytes set);
    event OAppPoliciesSet(uint64 indexed revision, address indexed oapp, bytes set);

    error NotOAppAdmin(address oapp, address caller);
    error SetTooLarge(uint256 size);

    /// @notice Replaces the global set. Only the registry's owner, the policy admin, may.
    function setGlobalPolicies(bytes calldata set) external;

    /// @notice Replaces an OApp's set. Only the OApp's admin may.
    function setOAppPolicies(address oapp, bytes calldata set) external;

    /// @notice Whether an account is the OApp's `owner()` or, if the OApp has no such function, holds its
    /// `DEFAULT_ADMIN_ROLE`.
    function isOAppAdmin(address oapp, address account) external view returns (bool);

    /// @notice Rises with each change.
    function revision() external view returns (uint64);

    /// @notice A hash of every change so far. Unlike the revision, it differs between two forks.
    function digest() external view returns (bytes32);

    /// @notice The global set and those of these OApps. Anyone can own an OApp, so there is no list of them all.
    function policies(address[] calldata oapps)
        external
        view
        returns (uint64 atRevision, bytes32 atDigest, bytes memory globalSet, bytes[] memory oappSets);
}
