// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {Review} from "../../contracts/interfaces/IReviewDesk.sol";
import {DeskFixture} from "../support/DeskFixture.sol";
import {Packet} from "../support/Fixture.sol";

/// @notice Under the rule of two, a decision is made exactly when a second sitting reviewer asks for it.
contract DeskInvariantsTest is DeskFixture {
    uint256 private constant NONCES = 2;

    Packet[] private packets;
    address[] private people;
    /// @dev Counts a person's appointments and removals, so it is odd while the person is a reviewer.
    mapping(address person => uint256) private term;
    /// @dev The term in which a person last asked for a decision, while its packet was open to review.
    mapping(bytes32 decision => mapping(address person => uint256)) private askedIn;
    uint256 private decisions;
    uint256 private decidedWithoutTwo;
    uint256 private undecidedWithTwo;

    function setUp() public override {
        super.setUp();
        for (uint256 i; i < NONCES; ++i) {
            packets.push(packetThatIs(DVN.Status.Held));
        }
        people = [first, second, third, user];
        (term[first], term[second], term[third]) = (1, 1, 1);

        // Decisions are listed several times, so that most calls are decisions.
        bytes4[] memory actions = new bytes4[](6);
        actions[0] = this.ownerAppointsOrRemoves.selector;
        actions[1] = this.operatorWithholds.selector;
        for (uint256 i = 2; i < actions.length; ++i) {
            actions[i] = this.someoneDecides.selector;
        }
        targetContract(address(this));
        targetSelector(FuzzSelector({addr: address(this), selectors: actions}));
    }

    function ownerAppointsOrRemoves(uint8 who) external {
        address person = people[who % people.length];
        appoint(person, ++term[person] % 2 == 1);
    }

    function operatorWithholds(uint8 which, bool vetoing) external {
        withhold(current(packets[which % NONCES]), vetoing ? DVN.Status.Vetoed : DVN.Status.Held);
    }

    /// @param variant Chooses a rejection, a stale revision, a waiver, or most often a plain release.
    function someoneDecides(uint8 who, uint8 which, uint8 variant) external {
        address caller = people[who % people.length];
        Packet memory packet = packets[which % NONCES];
        DVN.Record memory before = recordOf(packet);
        Review memory review = reviewOf(packet);
        if (variant % 8 == 6) review.item.revision -= 1;
        if (variant % 8 == 5) review.waived = new bytes32[](1);
        bytes memory data = variant % 8 == 7
            ? abi.encodeCall(desk.reject, (alone(review), REASON))
            : abi.encodeCall(desk.release, (alone(review), REASON));

        bool isOpen = before.status == DVN.Status.Held || before.status == DVN.Status.Vetoed;
        bool hasTwo;
        if (isOpen && review.item.revision == before.revision) {
            askedIn[keccak256(data)][caller] = term[caller];
            hasTwo = _supporters(keccak256(data)) >= 2;
        }
        attempt(caller, address(desk), data);

        bool isDecided = recordOf(packet).revision != before.revision;
        if (isDecided) ++decisions;
        if (isDecided && !hasTwo) ++decidedWithoutTwo;
        if (!isDecided && hasTwo) ++undecidedWithTwo;
    }

    function invariant_noDecisionHasFewerThanTwoPeople() public view {
        assertEq(decidedWithoutTwo, 0);
    }

    function invariant_twoPeopleWhoAgreeAreNeverStopped() public view {
        assertEq(undecidedWithTwo, 0);
    }

    /// @dev Refused calls pass in silence, so a mistake in an action could leave the invariants nothing to check.
    function test_theActionsReachDecisions() public {
        this.someoneDecides(0, 0, 0);
        this.someoneDecides(1, 0, 0);
        this.operatorWithholds(0, true);
        this.ownerAppointsOrRemoves(3);
        this.someoneDecides(2, 0, 7);
        this.someoneDecides(3, 0, 7);
        assertEq(decisions, 2);
        assertRecord(packets[0], REJECTED, 4);
    }

    /// @return count The reviewers who have asked for the decision during their present appointment.
    function _supporters(bytes32 decision) private view returns (uint256 count) {
        for (uint256 i; i < people.length; ++i) {
            uint256 present = term[people[i]];
            if (present % 2 == 1 && askedIn[decision][people[i]] == present) ++count;
        }
    }
}
