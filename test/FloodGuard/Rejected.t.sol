// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {IFloodGuard} from "../../contracts/interfaces/IFloodGuard.sol";
import {Packet} from "../support/Fixture.sol";
import {FloodFixture} from "../support/FloodFixture.sol";

/// @notice How a reviewer ends a run of nil nonces: `deferNilify`, `withhold`, `reject` and the DVN's `burn`.
contract RejectedTest is FloodFixture {
    function test_aDeferredPacketIsRecordedAndNotNilified() public {
        Packet memory packet = send(listed);
        vm.expectEmit(address(guard));
        emit IFloodGuard.NilifyDeferred(SRC_EID, pathway.sender, packet.nonce, operator);
        deferNilify(packet.nonce);
        veto(packet);
        assertRecord(packet, DVN.Status.Vetoed, 1);
        assertEq(slotOf(packet), 0);
    }

    function test_aDeferralServesOnce() public {
        Packet memory packet = _deferredVeto();
        veto(packet);
        assertEq(slotOf(packet), NIL);
    }

    function testFuzz_aDeferralTouchesNoOtherNonceOrPathway(uint64 nonce, uint32 srcEid, bytes32 sender) public {
        vm.assume(nonce != 1 && (srcEid != SRC_EID || sender != pathway.sender));
        deferNilify(nonce);
        vm.startPrank(operator);
        guard.deferNilify(srcEid, sender, 1);
        guard.deferNilify(SRC_EID + 1, pathway.sender, 1);
        guard.deferNilify(SRC_EID, 0, 1);
        vm.stopPrank();
        assertEq(slotOf(packetThatIs(DVN.Status.Vetoed)), NIL);
    }

    function test_aDeferredPacketCanStillBeReleased() public {
        Packet memory packet = _deferredVeto();
        release(packet);
        pass(packet);
        assertEq(dst.oft.balanceOf(listed), AMOUNT);
    }

    function testFuzz_anyoneSkipsARejectedNonceAndTheRunBeforeItStaysReleasable(address caller) public {
        Packet memory earlier = packetThatIs(DVN.Status.Vetoed);
        Packet memory last = _deferredVeto();
        reject(last);
        vm.prank(caller);
        dst.dvn.burn(pathway, last.nonce);
        assertEq(checkpoint(), last.nonce);

        release(earlier);
        pass(earlier);
        assertEq(dst.oft.balanceOf(listed), AMOUNT);
        vm.expectRevert(invalidNonce(last.nonce));
        dst.dvn.burn(pathway, last.nonce);
    }

    function test_aSkipOfARejectedNonceNeedsNoOtherDvn() public {
        configureReceiving(dst.receiveUln, CONFIRMATIONS, dvns(address(dst.dvn)));
        Packet memory packet = _deferredVeto();
        reject(packet);
        dst.dvn.burn(pathway, packet.nonce);
        assertEq(checkpoint(), packet.nonce);
    }

    function testFuzz_onlyARejectedNonceIsSkipped(uint8 seed) public {
        DVN.Status status = DVN.Status(seed % uint8(DVN.Status.Rejected));
        deferNilify(1);
        Packet memory packet = packetThatIs(status);
        assertEq(slotOf(packet), 0);
        vm.expectRevert(wrongStatus(status));
        dst.dvn.burn(pathway, packet.nonce);
    }

    function test_aSkipCannotJumpOverAnUndecidedPacket() public {
        send(clean);
        Packet memory packet = _deferredVeto();
        reject(packet);
        vm.expectRevert(invalidNonce(packet.nonce));
        dst.dvn.burn(pathway, packet.nonce);
    }

    function _deferredVeto() private returns (Packet memory packet) {
        packet = send(listed);
        deferNilify(packet.nonce);
        veto(packet);
    }
}
