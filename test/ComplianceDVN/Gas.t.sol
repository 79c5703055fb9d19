// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {Fixture, Packet} from "../support/Fixture.sol";

/// @notice What `attest` and `withhold` cost as a whole transaction, on a pathway that has delivered before.
/// forge-config: default.isolate = true
contract GasTest is Fixture {
    uint256 private constant BUDGET_ALONE = 97_000;
    uint256 private constant BUDGET_IN_BATCH = 55_400;
    uint256 private constant VETO_BUDGET_ALONE = 162_000;
    uint256 private constant VETO_BUDGET_IN_BATCH = 111_000;

    function setUp() public override {
        super.setUp();
        Packet memory packet = send(clean);
        attest(packet);
        deliver(packet);
    }

    function test_aPacketAlone() public {
        assertLe(_gasPerPacket(1), BUDGET_ALONE);
    }

    function test_aPacketInABatchOf50() public {
        assertLe(_gasPerPacket(50), BUDGET_IN_BATCH);
    }

    function test_aVetoAlone() public {
        assertLe(_gasPerVeto(1), VETO_BUDGET_ALONE);
    }

    function test_aVetoInABatchOf50() public {
        assertLe(_gasPerVeto(50), VETO_BUDGET_IN_BATCH);
    }

    function _gasPerPacket(uint256 count) private returns (uint256 gas) {
        Packet memory packet;
        DVN.Item[] memory items = new DVN.Item[](count);
        for (uint256 i; i < count; ++i) {
            packet = send(clean);
            items[i] = seenAt(packet, 0);
        }
        attest(items);
        gas = lastGasOver(count);
        assertEq(slotOf(packet), packet.payloadHash);
    }

    function _gasPerVeto(uint256 count) private returns (uint256 gas) {
        Packet memory packet;
        DVN.Withholding[] memory vetoes = new DVN.Withholding[](count);
        for (uint256 i; i < count; ++i) {
            packet = send(listed);
            vetoes[i] = DVN.Withholding({item: seenAt(packet, 0), status: DVN.Status.Vetoed, evidence: EVIDENCE});
        }
        vm.prank(operator);
        dst.dvn.withhold(pathway, vetoes);
        gas = lastGasOver(count);
        assertEq(slotOf(packet), NIL);
    }
}
