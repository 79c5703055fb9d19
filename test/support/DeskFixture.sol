// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IAdministered} from "../../contracts/interfaces/IAdministered.sol";
import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {IReviewDesk, Review} from "../../contracts/interfaces/IReviewDesk.sol";
import {Fixture, Packet} from "./Fixture.sol";

/// @notice A review desk on `dst` with three reviewers, under the rule of two.
abstract contract DeskFixture is Fixture {
    DVN.Status internal constant RELEASED = DVN.Status.Released;
    DVN.Status internal constant REJECTED = DVN.Status.Rejected;

    address internal first = makeAddr("first reviewer");
    address internal second = makeAddr("second reviewer");
    address internal third = makeAddr("third reviewer");

    IReviewDesk internal desk;

    function setUp() public virtual override {
        super.setUp();
        desk = IReviewDesk(deployCode("ReviewDesk.sol:ReviewDesk", abi.encode(dst.dvn)));
        requireApprovals(2);
        appoint(first, true);
        appoint(second, true);
        appoint(third, true);
        setRole(address(desk), IAdministered.Role.Reviewer);
    }

    function requireApprovals(uint8 count) internal {
        vm.prank(owner);
        desk.setApprovalsRequired(count);
    }

    function appoint(address account, bool appointed) internal {
        vm.prank(owner);
        desk.setReviewer(account, appointed);
    }

    function setRole(address account, IAdministered.Role role) internal {
        vm.prank(owner);
        dst.dvn.setRole(account, role);
    }

    /// @return A review of the packet at its current revision, which waives nothing.
    function reviewOf(Packet memory packet) internal view returns (Review memory) {
        return Review({pathway: pathway, item: current(packet), waived: new bytes32[](0)});
    }

    function alone(Review memory review) internal pure returns (Review[] memory reviews) {
        reviews = new Review[](1);
        reviews[0] = review;
    }

    function decide(address caller, DVN.Status outcome, Review memory review) internal {
        decide(caller, outcome, alone(review));
    }

    function decide(address caller, DVN.Status outcome, Review[] memory reviews) internal {
        vm.prank(caller);
        if (outcome == RELEASED) desk.release(reviews, REASON);
        else desk.reject(reviews, REASON);
    }
}
