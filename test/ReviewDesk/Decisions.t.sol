// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IAdministered} from "../../contracts/interfaces/IAdministered.sol";
import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {IReviewDesk, Review} from "../../contracts/interfaces/IReviewDesk.sol";
import {DeskFixture} from "../support/DeskFixture.sol";
import {Packet} from "../support/Fixture.sol";

contract DeskDecisionsTest is DeskFixture {
    Packet private packet;
    Review private review;

    function setUp() public override {
        super.setUp();
        packet = packetThatIs(DVN.Status.Vetoed);
        review = reviewOf(packet);
    }

    function testFuzz_twoReviewersReleaseAPacketAndBothAreNamed(bytes32[] calldata waived) public {
        review.waived = waived;
        bytes32 decision = keccak256(abi.encode(RELEASED, packet.guid, packet.payloadHash, 1, waived));
        vm.expectEmit(address(desk));
        emit IReviewDesk.Approved(packet.guid, packet.payloadHash, decision, RELEASED, 1, first, REASON);
        decide(first, RELEASED, review);
        assertRecord(packet, DVN.Status.Vetoed, 1);
        assertEq(desk.approverOf(RELEASED, review), first);

        vm.expectEmit(address(desk));
        emit IReviewDesk.Decided(packet.guid, packet.payloadHash, decision, second, first);
        vm.expectEmit(address(dst.dvn));
        emit DVN.Released(packet.guid, packet.payloadHash, 2, address(desk), waived, "agreed");
        vm.prank(second);
        desk.release(alone(review), "agreed");
        assertEq(desk.approverOf(RELEASED, review), address(0));

        attest(packet);
        deliver(packet);
        assertEq(dst.oft.balanceOf(listed), AMOUNT);
    }

    function test_underTheRuleOfOneABatchIsDecidedAtOnce() public {
        requireApprovals(1);
        Packet memory held = packetThatIs(DVN.Status.Held);
        decide(first, REJECTED, _pair(review, reviewOf(held)));
        assertRecord(packet, REJECTED, 2);
        assertRecord(held, REJECTED, 2);
    }

    function test_oneBatchCompletesSomeDecisionsAndBeginsOthers() public {
        Review memory other = reviewOf(packetThatIs(DVN.Status.Held));
        decide(first, REJECTED, review);
        decide(second, REJECTED, _pair(review, other));
        assertRecord(packet, REJECTED, 2);
        assertEq(desk.approverOf(REJECTED, other), second);
    }

    function test_nobodyIsTheirOwnSecond() public {
        bytes memory refusal = abi.encodeWithSelector(IReviewDesk.AlreadyApproved.selector, packet.guid, first);
        vm.expectRevert(refusal);
        decide(first, RELEASED, _pair(review, review));
        decide(first, RELEASED, review);
        vm.expectRevert(refusal);
        decide(first, RELEASED, review);
    }

    function testFuzz_aDissenterNeitherCompletesNorBlocksADecision(bytes32 finding) public {
        Review memory wider = review;
        wider.waived = new bytes32[](1);
        wider.waived[0] = finding;
        decide(first, RELEASED, review);
        decide(third, REJECTED, review);
        decide(third, RELEASED, wider);
        assertRecord(packet, DVN.Status.Vetoed, 1);

        decide(second, RELEASED, review);
        assertRecord(packet, RELEASED, 2);
        assertEq(recordOf(packet).waived.length, 0);
        assertEq(desk.approverOf(REJECTED, review), address(0));
    }

    function test_anApprovalOfAHoldDoesNotCountForTheVetoThatFollowed() public {
        Packet memory held = packetThatIs(DVN.Status.Held);
        Review memory stale = reviewOf(held);
        decide(first, RELEASED, stale);
        veto(held);

        assertEq(desk.approverOf(RELEASED, stale), address(0));
        vm.expectRevert(staleRevision(1, 2));
        decide(second, RELEASED, stale);
        decide(second, RELEASED, reviewOf(held));
        assertRecord(held, DVN.Status.Vetoed, 2);
    }

    function test_aVetoThatIsYetToComeCannotBeApproved() public {
        Review memory early = reviewOf(send(listed));
        vm.expectRevert(wrongStatus(DVN.Status.None));
        decide(first, RELEASED, early);
        early.item.revision = 1;
        vm.expectRevert(staleRevision(1, 0));
        decide(first, RELEASED, early);
    }

    function testFuzz_aRemovedReviewersApprovalIsVoidForGood(bool reappointed) public {
        decide(first, RELEASED, review);
        appoint(first, false);
        appoint(first, reappointed);
        _assertApprovalIsVoid();
    }

    function test_theApprovalOfAReviewerTurnedOperatorDoesNotCount() public {
        decide(first, RELEASED, review);
        setRole(first, IAdministered.Role.Operator);
        _assertApprovalIsVoid();
    }

    function test_aChangeOfTheRuleVoidsApprovals() public {
        decide(first, RELEASED, review);
        requireApprovals(1);
        requireApprovals(2);
        _assertApprovalIsVoid();
    }

    function test_otherAdministrationLeavesAnApprovalStanding() public {
        decide(first, RELEASED, review);
        appoint(first, true);
        appoint(third, false);
        appoint(user, true);
        requireApprovals(2);
        assertEq(desk.approverOf(RELEASED, review), first);
    }

    function testFuzz_aBadCallChangesNothingUnderEitherRule(bool needsTwo) public {
        requireApprovals(needsTwo ? 2 : 1);
        Review memory closed = reviewOf(packetThatIs(REJECTED));
        vm.expectRevert(wrongStatus(REJECTED));
        decide(first, RELEASED, _pair(review, closed));

        vm.expectRevert(DVN.ReasonRequired.selector);
        vm.prank(first);
        desk.release(alone(review), "");

        vm.expectRevert(abi.encodeWithSelector(IReviewDesk.NotReviewer.selector, owner));
        decide(owner, RELEASED, review);

        review.waived.push(EVIDENCE);
        vm.expectRevert(abi.encodeWithSelector(IReviewDesk.RejectionWaives.selector, packet.guid));
        decide(first, REJECTED, review);
    }

    function _assertApprovalIsVoid() private {
        assertEq(desk.approverOf(RELEASED, review), address(0));
        decide(second, RELEASED, review);
        assertRecord(packet, DVN.Status.Vetoed, 1);
        decide(third, RELEASED, review);
        assertRecord(packet, RELEASED, 2);
    }

    function _pair(Review memory one, Review memory other) private pure returns (Review[] memory reviews) {
        reviews = new Review[](2);
        reviews[0] = one;
        reviews[1] = other;
    }
}
