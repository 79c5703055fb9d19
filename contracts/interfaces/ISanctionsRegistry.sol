// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IOAppMsgInspector} from "@layerzerolabs/oapp-evm/contracts/oapp/interfaces/IOAppMsgInspector.sol";

import {ISenderInspector} from "./ISenderInspector.sol";

/// @title A sanctions list on chain, which can also refuse an OFT transfer before its tokens move
/// @dev The `blacklist` reads, writes and events are 0xProtect's, and `isSanctioned` is Chainalysis's, so that their
/// clients work unchanged. `blacklistPage` is ours.
interface ISanctionsRegistry is IOAppMsgInspector, ISenderInspector {
    event Blacklisted(address indexed account);
    event UnBlacklisted(address indexed account);
    event UpdaterSet(address indexed account, bool allowed);

    error NotUpdater(address account);
    error AlreadyListed(address account);
    error NotListed(address account);
    error OwnerRequired();
    error SanctionedRecipient(address account);
    error SanctionedComposeFrom(address account);
    error SanctionedOrigin(address account);
    error SanctionedSender(address account);

    /// @notice The owner appoints or dismisses an updater. The owner is not one unless appointed.
    function setUpdater(address account, bool allowed) external;

    /// @notice An updater lists accounts. One that is already listed reverts the call.
    function addToBlacklist(address[] calldata accounts) external;

    /// @notice An updater delists accounts. One that is not listed reverts the call.
    function removeFromBlacklist(address[] calldata accounts) external;

    /// @notice Both of the above in one call, additions first.
    function updateBlacklist(address[] calldata add, address[] calldata remove) external;

    function isUpdater(address account) external view returns (bool);

    function isBlacklisted(address account) external view returns (bool);

    /// @notice The same as `isBlacklisted`.
    function isSanctioned(address account) external view returns (bool);

    /// @notice The whole list, in no particular order. A long one exceeds a node's gas limit for a call.
    function blacklist() external view returns (address[] memory);

    function blacklistLength() external view returns (uint256);

    /// @notice Up to `count` entries from position `start`: fewer at the end of the list, and none past it.
    /// @dev A removal moves the last entry into the gap, so read every page at the same block.
    function blacklistPage(uint256 start, uint256 count) external view returns (address[] memory);

    /// @notice Reverts, naming the account, if an OFT message's recipient or `composeFrom`, or the transaction's
    /// origin, is listed. It never returns false, since an OFT ignores what it returns.
    /// @dev The recipient is whoever an EVM chain would credit: the low 20 bytes, and the dead address for zero. A
    /// contract that sends with no compose message appears nowhere in the message, and is left to the DVN.
    function inspect(bytes calldata message, bytes calldata options) external view returns (bool valid);

    /// @notice The form that LayerZero's Stablecoin OFT and Nexus call. It also refuses a listed sender.
    /// @dev It reads both an OFT message and a Nexus message, so one registry can serve both kinds of OApp.
    function inspect(address sender, bytes calldata message, bytes calldata options) external view returns (bool valid);
}
