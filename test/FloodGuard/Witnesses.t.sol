// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IFloodGuard} from "../../contracts/interfaces/IFloodGuard.sol";
import {IReceiveUln} from "../../contracts/interfaces/IReceiveUln.sol";
import {Packet} from "../support/Fixture.sol";
import {FloodFixture} from "../support/FloodFixture.sol";

/// @notice Whose attestations a skip of dust needs.
contract WitnessesTest is FloodFixture {
    /// @dev How a config says "none", since zero means LayerZero's default.
    uint8 private constant NONE = type(uint8).max;

    function test_ourOwnAttestationNeverCounts() public {
        Packet memory real = witnessed(5e6);
        attest(emptied(real));
        expectUnwitnessed(real);
        skipDust(claim(real, 0));
    }

    function test_nothingIsSkippedWhereOursIsTheOnlyDvn() public {
        configureReceiving(dst.receiveUln, CONFIRMATIONS, dvns(address(dst.dvn)));
        Packet memory packet = witnessed(0);
        vm.expectRevert(IFloodGuard.NoOtherDvn.selector);
        skipDust(claim(packet, 0));
    }

    function test_namingOursAsOptionalTooAddsNoWitness() public {
        _configure(dvns(address(dst.dvn)), dvns(address(dst.dvn)), 1);
        Packet memory packet = witnessed(0);
        vm.expectRevert(IFloodGuard.NoOtherDvn.selector);
        skipDust(claim(packet, 0));
    }

    function test_ourAttestationDoesNotHelpToReachAThreshold() public {
        _configure(dvns(secondDvn), dvns(address(dst.dvn), makeAddr("third DVN")), 1);
        Packet memory packet = send(transferOf(0));
        attest(packet);
        attestAsSecondDvn(packet);
        expectUnwitnessed(packet);
        skipDust(claim(packet, 0));
    }

    function testFuzz_anAttestationMustBeDeepEnough(uint8 required, uint8 attested) public {
        configureReceiving(dst.receiveUln, uint64(required) + 1, dvns(address(dst.dvn), secondDvn));
        Packet memory packet = send(transferOf(0));
        vm.prank(secondDvn);
        dst.receiveUln.verify(packet.header, packet.payloadHash, attested);
        if (attested <= required) expectUnwitnessed(packet);
        skipDust(claim(packet, 0));
        assertEq(checkpoint(), attested > required ? 1 : 0);
    }

    function test_anAttestationOfOneNonceDoesNotServeAnother() public {
        Packet memory real = send(clean);
        witnessed(0);
        expectUnwitnessed(real);
        skipDust(claim(real, 0));
    }

    function test_anAttestationInAReplacedLibraryDoesNotCount() public {
        Packet memory packet = witnessed(0);
        IReceiveUln next = deployReceiveUln(dst.endpoint, SRC_EID);
        configureReceiving(next, CONFIRMATIONS, dvns(address(dst.dvn), secondDvn));
        dst.endpoint.setDefaultReceiveLibrary(SRC_EID, address(next), 0);
        expectUnwitnessed(packet);
        skipDust(claim(packet, 0));
    }

    /// @dev Ours is required, at any place in the list, beside up to two required and three optional DVNs.
    /// @param attesters A bit for each of the others, the required ones first.
    function testFuzz_everyRequiredDvnAndEnoughOptionalOnesMustAttest(uint8 shape, uint8 place, uint8 attesters)
        public
    {
        address[] memory required = new address[](1 + shape % 3);
        address[] memory optional = new address[](shape / 3 % 4);
        vm.assume(required.length + optional.length > 1);
        uint8 threshold = optional.length == 0 ? 0 : uint8(1 + shape / 12 % optional.length);
        Packet memory packet = send(transferOf(0));

        bool allRequired = true;
        for (uint160 i; i < required.length; ++i) {
            required[i] = address(uint160(address(dst.dvn)) + i - uint160(place % required.length));
            if (required[i] == address(dst.dvn)) continue;
            if (attesters >> i & 1 == 1) attestAs(required[i], packet);
            else allRequired = false;
        }
        uint8 votes;
        for (uint160 i; i < optional.length; ++i) {
            optional[i] = address(0x1000 + i);
            if (attesters >> (3 + i) & 1 == 0) continue;
            attestAs(optional[i], packet);
            ++votes;
        }
        _configure(required, optional, threshold);

        bool isWitnessed = allRequired && votes >= threshold;
        if (!isWitnessed) expectUnwitnessed(packet);
        skipDust(claim(packet, 0));
        assertEq(checkpoint(), isWitnessed ? 1 : 0);
    }

    function _configure(address[] memory required, address[] memory optional, uint8 threshold) private {
        IReceiveUln.UlnConfig memory config = ulnConfig(CONFIRMATIONS, required);
        config.optionalDVNs = optional;
        config.optionalDVNCount = optional.length == 0 ? NONE : uint8(optional.length);
        config.optionalDVNThreshold = threshold;
        asIssuer(dst, setConfigCall(dst, address(dst.receiveUln), SRC_EID, config));
    }
}
