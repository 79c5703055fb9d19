// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IAccessControl} from "@openzeppelin/contracts/access/IAccessControl.sol";
import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";

import {Nilifier} from "../contracts/Nilifier.sol";
import {DevnetRoleOApp} from "../contracts/devnet/DevnetRoleOApp.sol";
import {IComplianceDVN as DVN} from "../contracts/interfaces/IComplianceDVN.sol";
import {INilifier} from "../contracts/interfaces/INilifier.sol";
import {Packet} from "./support/Fixture.sol";
import {RoleFixture} from "./support/RoleFixture.sol";

contract NilifierTest is RoleFixture {
    function test_theOAppCanHaveNoGuard() public {
        assertFalse(attempt(user, address(receiver), abi.encodeWithSignature("owner()")));
        vm.expectRevert(DevnetRoleOApp.CannotDirectlySetDelegate.selector);
        setDelegate(address(nilifier));
    }

    function test_aVetoBlocksThePathwayUntilItIsNilified() public {
        Packet memory vetoed = packetThatIs(DVN.Status.Vetoed);
        Packet memory next = send(clean);
        attest(next);
        vm.expectRevert(invalidNonce(vetoed.nonce));
        deliver(next);

        nilify(vetoed);
        deliver(next);
        assertEq(IERC20(receiver.token()).balanceOf(clean), AMOUNT);

        release(vetoed);
        attest(vetoed);
        deliver(vetoed);
        assertEq(IERC20(receiver.token()).balanceOf(listed), AMOUNT);
    }

    function testFuzz_onlyAWithheldPacketIsNilified(uint8 seed) public {
        // With a second DVN missing, a lifted hold stays unverified.
        address[] memory required = dvns(address(dst.dvn), secondDvn);
        bytes memory config = setConfigCall(dst, address(dst.receiveUln), SRC_EID, ulnConfig(CONFIRMATIONS, required));
        assertTrue(attempt(issuer, address(dst.endpoint), config));

        DVN.Status status = DVN.Status(seed % (uint8(type(DVN.Status).max) + 1));
        Packet memory packet = packetThatIs(status);
        nilify(packet);
        bool isWithheld = status == DVN.Status.Held || status == DVN.Status.Vetoed || status == DVN.Status.Rejected;
        assertEq(slotOf(packet), isWithheld ? NIL : bytes32(0));
    }

    function test_aRecordOfOneNonceDoesNotServeAnother() public {
        Packet memory vetoed = packetThatIs(DVN.Status.Vetoed);
        Packet memory other = send(clean);
        other.payloadHash = vetoed.payloadHash;
        nilify(other);
        assertEq(slotOf(other), 0);
    }

    function test_aBatchPassesOverDeliveredCommittedAndNilNonces() public {
        Packet[4] memory packets = [send(listed), send(listed), send(listed), send(listed)];
        attest(packets[0]);
        deliver(packets[0]);
        attest(packets[1]);
        DVN.Item[] memory items = new DVN.Item[](packets.length);
        for (uint256 i; i < packets.length; ++i) {
            veto(packets[i]);
            items[i] = current(packets[i]);
        }
        nilify(packets[2]);

        nilify(items);
        assertEq(slotOf(packets[0]), 0);
        assertEq(slotOf(packets[1]), packets[1].payloadHash);
        assertEq(slotOf(packets[3]), NIL);
    }

    function testFuzz_onlyAnOperatorCallsIt(address anyone) public {
        vm.assume(anyone != operator);
        DVN.Item[] memory items = batch(current(packetThatIs(DVN.Status.Vetoed)));
        address[4] memory callers = [anyone, reviewer, owner, issuer];
        for (uint256 i; i < callers.length; ++i) {
            vm.expectRevert(abi.encodeWithSelector(INilifier.NotOperator.selector, callers[i]));
            vm.prank(callers[i]);
            nilifier.nilify(pathway, items);
        }
    }

    function test_aRecordForAnotherOAppIsRefused() public {
        Packet memory packet = packetThatIs(DVN.Status.Vetoed);
        pathway.receiver = user;
        vm.expectRevert(abi.encodeWithSelector(INilifier.WrongReceiver.selector, user));
        nilify(packet);
    }

    function test_itHasNoPowerOnceItsRoleIsRevoked() public {
        Packet memory packet = packetThatIs(DVN.Status.Vetoed);
        vm.prank(issuer);
        receiver.revokeRole(NILIFIER_ROLE, address(nilifier));
        _expectMissingRole(NILIFIER_ROLE);
        nilify(packet);
    }

    function test_aRejectedPacketStaysNilUntilAChannelManagerBurnsIt() public {
        Packet memory packet = packetThatIs(DVN.Status.Rejected);
        nilify(packet);
        Packet memory next = send(clean);
        attest(next);
        deliver(next);
        vm.expectRevert(abi.encodeWithSelector(DVN.NoGuard.selector, receiver));
        dst.dvn.burn(pathway, packet.nonce);

        vm.startPrank(address(nilifier));
        _expectMissingRole(MANAGER_ROLE);
        receiver.burn(SRC_EID, pathway.sender, packet.nonce, NIL);
        _expectMissingRole(MANAGER_ROLE);
        receiver.skip(SRC_EID, pathway.sender, next.nonce + 1);

        vm.startPrank(issuer);
        receiver.grantRole(MANAGER_ROLE, issuer);
        receiver.burn(SRC_EID, pathway.sender, packet.nonce, NIL);
        assertEq(slotOf(packet), 0);
    }

    function test_itServesOnePair() public view {
        assertTrue(nilifier.serves(address(dst.dvn), address(receiver)));
        assertFalse(nilifier.serves(address(src.dvn), address(receiver)));
        assertFalse(nilifier.serves(address(dst.dvn), address(src.oft)));
    }

    function test_itsOAppAndItsDvnMustBeContracts() public {
        vm.expectRevert(abi.encodeWithSelector(INilifier.NotAContract.selector, user));
        new Nilifier(dst.endpoint, user, address(dst.dvn));
        vm.expectRevert(abi.encodeWithSelector(INilifier.NotAContract.selector, user));
        new Nilifier(dst.endpoint, address(receiver), user);
    }

    function _expectMissingRole(bytes32 role) private {
        vm.expectRevert(
            abi.encodeWithSelector(IAccessControl.AccessControlUnauthorizedAccount.selector, nilifier, role)
        );
    }
}
