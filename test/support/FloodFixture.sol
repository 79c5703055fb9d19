// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {SendParam} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";

import {IFloodGuard} from "../../contracts/interfaces/IFloodGuard.sol";
import {Fixture, Packet} from "./Fixture.sol";

/// @notice A pathway with a `FloodGuard` and a second required DVN.
abstract contract FloodFixture is Fixture {
    /// @dev The token's smallest units in one unit of a message.
    uint256 internal constant UNIT = 1e12;

    IFloodGuard internal guard;

    constructor() {
        guardArtifact = FLOOD_GUARD;
    }

    function setUp() public virtual override {
        super.setUp();
        guard = IFloodGuard(address(dst.guard));
        requireSecondDvn();
    }

    /// @return A transfer to the listed recipient, in the units of a message.
    function transferOf(uint64 amount) internal view returns (SendParam memory) {
        SendParam memory transfer = transferTo(listed);
        transfer.amountLD = amount * UNIT;
        return transfer;
    }

    /// @return packet A new packet to the listed recipient, which the second DVN has attested.
    function witnessed(uint64 amount) internal returns (Packet memory packet) {
        packet = send(transferOf(amount));
        attestAsSecondDvn(packet);
    }

    function setDust(uint64 dust) internal {
        vm.prank(issuer);
        guard.setDust(dust);
    }

    function skipDust(IFloodGuard.DustPacket[] memory packets) internal {
        vm.prank(operator);
        guard.skipDust(pathway, packets);
    }

    function deferNilify(uint64 nonce) internal {
        vm.prank(operator);
        guard.deferNilify(SRC_EID, pathway.sender, nonce);
    }

    /// @dev Has both DVNs attest a packet, and delivers it.
    function pass(Packet memory packet) internal {
        attestAsSecondDvn(packet);
        attest(packet);
        deliver(packet);
    }

    /// @return packets What an operator says of a packet to the listed recipient, truly or not.
    function claim(Packet memory packet, uint64 amount)
        internal
        view
        returns (IFloodGuard.DustPacket[] memory packets)
    {
        packets = new IFloodGuard.DustPacket[](1);
        packets[0] =
            IFloodGuard.DustPacket({nonce: packet.nonce, amount: amount, to: toBytes32(listed), evidence: EVIDENCE});
    }

    /// @return The packet with an empty transfer in place of its message.
    function emptied(Packet memory packet) internal view returns (Packet memory) {
        bytes memory message = abi.encodePacked(toBytes32(listed), uint64(0));
        return Packet({
            nonce: packet.nonce,
            header: packet.header,
            guid: packet.guid,
            message: message,
            payloadHash: keccak256(abi.encodePacked(packet.guid, message))
        });
    }

    function expectUnwitnessed(Packet memory packet) internal {
        vm.expectRevert(abi.encodeWithSelector(IFloodGuard.NotAttestedByOthers.selector, packet.nonce));
    }
}
