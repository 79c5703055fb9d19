// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {SendParam} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";

import {IFloodGuard} from "../../contracts/interfaces/IFloodGuard.sol";
import {IVetoGuard} from "../../contracts/interfaces/IVetoGuard.sol";
import {Packet} from "../support/Fixture.sol";
import {FloodFixture} from "../support/FloodFixture.sol";

/// @notice What counts as dust, who may skip it, and what a skip leaves behind.
contract DustTest is FloodFixture {
    function test_anEmptyTransferIsSkippedAndTheNextIsDelivered() public {
        Packet memory empty = witnessed(0);
        vm.expectEmit(address(guard));
        emit IFloodGuard.DustSkipped(empty.guid, empty.payloadHash, EVIDENCE, operator);
        skipDust(claim(empty, 0));
        pass(send(clean));
        assertEq(dst.oft.balanceOf(clean), AMOUNT);
    }

    function test_aSkippedPacketNeverComesBack() public {
        Packet memory empty = witnessed(0);
        skipDust(claim(empty, 0));
        attest(empty);
        vm.expectRevert(LZ_PathNotVerifiable.selector);
        commitAsAnyone(empty);
    }

    function test_dustStartsAtZero() public {
        Packet memory packet = witnessed(1);
        vm.expectRevert(abi.encodeWithSelector(IFloodGuard.NotDust.selector, packet.nonce, 1));
        skipDust(claim(packet, 1));
    }

    function testFuzz_theLimitIsInclusive(uint32 dust) public {
        vm.expectEmit(address(guard));
        emit IFloodGuard.DustSet(dust);
        setDust(dust);
        skipDust(claim(witnessed(dust), dust));
        assertEq(checkpoint(), 1);

        uint64 more = uint64(dust) + 1;
        Packet memory packet = witnessed(more);
        vm.expectRevert(abi.encodeWithSelector(IFloodGuard.NotDust.selector, packet.nonce, more));
        skipDust(claim(packet, more));
    }

    function testFuzz_onlyTheOAppsOwnerSetsDust(address anyone) public {
        vm.assume(anyone != issuer);
        address[4] memory callers = [anyone, operator, owner, address(dst.dvn)];
        for (uint256 i; i < callers.length; ++i) {
            vm.expectRevert(abi.encodeWithSelector(IVetoGuard.NotOAppOwner.selector, callers[i]));
            vm.prank(callers[i]);
            guard.setDust(1);
        }
    }

    function testFuzz_onlyAnOperatorSkipsOrDefers(address anyone) public {
        vm.assume(anyone != operator);
        IFloodGuard.DustPacket[] memory packets = claim(witnessed(0), 0);
        address[4] memory callers = [anyone, reviewer, owner, issuer];
        for (uint256 i; i < callers.length; ++i) {
            bytes memory refusal = abi.encodeWithSelector(IFloodGuard.NotOperator.selector, callers[i]);
            vm.startPrank(callers[i]);
            vm.expectRevert(refusal);
            guard.skipDust(pathway, packets);
            vm.expectRevert(refusal);
            guard.deferNilify(SRC_EID, pathway.sender, 1);
            vm.stopPrank();
        }
    }

    function testFuzz_aRealTransferCannotBePassedOffAsDust(uint32 dust, uint32 excess, uint32 claimed) public {
        setDust(dust);
        Packet memory packet = witnessed(uint64(dust) + 1 + excess);
        expectUnwitnessed(packet);
        skipDust(claim(packet, claimed % (uint64(dust) + 1)));
    }

    function testFuzz_theRecipientMustBeTheAttestedOne(bytes32 to) public {
        vm.assume(to != toBytes32(listed));
        Packet memory packet = witnessed(0);
        IFloodGuard.DustPacket[] memory packets = claim(packet, 0);
        packets[0].to = to;
        expectUnwitnessed(packet);
        skipDust(packets);
    }

    function testFuzz_aTransferThatComposesIsNeverDust(bytes calldata compose) public {
        SendParam memory transfer = transferOf(0);
        transfer.composeMsg = bytes.concat("x", compose);
        Packet memory packet = send(transfer);
        attestAsSecondDvn(packet);
        expectUnwitnessed(packet);
        skipDust(claim(packet, 0));
    }

    function test_nothingIsDustInAnotherFormat() public {
        guard = IFloodGuard(deployCode(FLOOD_GUARD, abi.encode(dst.endpoint, dst.oft, dst.dvn, false)));
        setDelegate(address(guard));
        Packet memory packet = witnessed(0);
        vm.expectRevert(IFloodGuard.NotAnOft.selector);
        skipDust(claim(packet, 0));
    }

    /// @dev Whoever owns another OApp chooses its DVNs, and could vouch for anything there.
    function test_anotherOAppsPathwayIsRefused() public {
        Packet memory packet = witnessed(0);
        pathway.receiver = user;
        vm.expectRevert(abi.encodeWithSelector(IFloodGuard.WrongReceiver.selector, user));
        skipDust(claim(packet, 0));
    }

    function test_aPauseStopsSkips() public {
        Packet memory packet = witnessed(0);
        vm.prank(owner);
        dst.dvn.setPaused(true);
        vm.expectRevert(IFloodGuard.NotAttesting.selector);
        skipDust(claim(packet, 0));
    }

    function test_aHaltStopsSkipsFromItsSourceUntilItEnds() public {
        Packet memory packet = witnessed(0);
        vm.startPrank(operator);
        dst.dvn.halt(SRC_EID, 0, EVIDENCE);
        dst.dvn.halt(SRC_EID + 1, 0, EVIDENCE);
        vm.stopPrank();
        vm.expectRevert(IFloodGuard.NotAttesting.selector);
        skipDust(claim(packet, 0));

        vm.prank(owner);
        dst.dvn.resume(SRC_EID);
        skipDust(claim(packet, 0));
        assertEq(checkpoint(), packet.nonce);
    }

    function test_aReplacedGuardSkipsNothing() public {
        Packet memory packet = witnessed(0);
        setDelegate(issuer);
        vm.expectRevert(LZ_Unauthorized.selector);
        skipDust(claim(packet, 0));
    }

    function test_aSkipCannotJumpOverAnUndecidedPacket() public {
        send(clean);
        Packet memory empty = witnessed(0);
        vm.expectRevert(invalidNonce(empty.nonce));
        skipDust(claim(empty, 0));
    }

    function test_dustThatIsNilIsNotSkipped() public {
        Packet memory empty = witnessed(0);
        hold(empty);
        vm.expectRevert(invalidNonce(empty.nonce));
        skipDust(claim(empty, 0));
    }

    function test_aBatchPassesOverWhatAnotherWorkerHasSkipped() public {
        IFloodGuard.DustPacket[] memory packets = new IFloodGuard.DustPacket[](3);
        Packet memory first = witnessed(0);
        packets[0] = claim(first, 0)[0];
        packets[1] = claim(witnessed(0), 0)[0];
        packets[2] = claim(witnessed(0), 0)[0];
        skipDust(claim(first, 0));
        skipDust(packets);
        assertEq(checkpoint(), 3);
    }

    function test_earlierPacketsStayReleasableAndDeliverable() public {
        Packet memory held = witnessed(5e6);
        hold(held);
        Packet memory committed = send(clean);
        attestAsSecondDvn(committed);
        attest(committed);
        skipDust(claim(witnessed(0), 0));
        assertEq(checkpoint(), 3);

        deliver(committed);
        release(held);
        pass(held);
        assertEq(dst.oft.balanceOf(clean), AMOUNT);
        assertEq(dst.oft.balanceOf(listed), AMOUNT);
    }
}
