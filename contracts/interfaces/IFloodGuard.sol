// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {Pathway} from "../libraries/Pathway.sol";

/// @notice What a `FloodGuard` can do beyond a `VetoGuard`, so that a flood of withheld packets never needs the
/// OApp's owner.
/// @dev A delivery walks every nonce since the endpoint's checkpoint, so a long run of nil nonces makes a pathway
/// undeliverable. Skipping a nonce moves the checkpoint, but destroys the packet for good. The guard therefore skips
/// only dust that the other DVNs vouch for, and packets that a reviewer has rejected (through the DVN's `burn`).
interface IFloodGuard {
    /// @notice A plain OFT send: the whole of its message is `to` and `amount`.
    struct DustPacket {
        uint64 nonce;
        /// @dev In the OFT's shared decimals.
        uint64 amount;
        bytes32 to;
        /// @dev A salted hash of the grounds for withholding the packet. The operator keeps the grounds.
        bytes32 evidence;
    }

    event DustSet(uint64 dust);
    event DustSkipped(bytes32 indexed guid, bytes32 indexed payloadHash, bytes32 evidence, address operator);
    // slither-disable-next-line unindexed-event-address (the event is rare, and nobody searches it by operator)
    event NilifyDeferred(uint32 srcEid, bytes32 sender, uint64 nonce, address operator);

    error NotOperator(address caller);
    error WrongReceiver(address receiver);
    /// @notice The OApp's messages are not in the OFT format, so the guard cannot read an amount from them.
    error NotAnOft();
    /// @notice The DVN is paused, or the source chain is halted.
    error NotAttesting();
    /// @notice The pathway has no DVN but ours, so nobody else can vouch for a payload.
    error NoOtherDvn();
    error NotDust(uint64 nonce, uint64 amount);
    /// @notice The other DVNs have not attested this payload under this nonce.
    error NotAttestedByOthers(uint64 nonce);

    /// @notice The largest amount that counts as dust, in the OFT's shared decimals. It starts at zero.
    function dust() external view returns (uint64);

    /// @notice For the OApp's current owner only.
    function setDust(uint64 dust_) external;

    /// @notice Skips packets that carry no more than `dust`. For the DVN's operators only.
    /// @dev Every other required DVN, and enough optional ones, must have attested each payload. Our own attestation
    /// never counts. A nonce at or below the checkpoint is passed over. The endpoint skips only the first nonce that
    /// is neither committed nor nil, so any other reverts the call.
    /// @param packets In ascending order of nonce.
    function skipDust(Pathway calldata pathway, DustPacket[] calldata packets) external;

    /// @notice Makes the guard pass over the DVN's next request to nilify this nonce. For the DVN's operators only.
    /// @dev The DVN nilifies whatever it records, a reviewer can reject only what is recorded, and the endpoint
    /// cannot skip a nil nonce. This call lets an operator record the packet at the end of a long run and leave it
    /// skippable. One nonce is remembered for each pathway.
    function deferNilify(uint32 srcEid, bytes32 sender, uint64 nonce) external;
}
