// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {Review} from "../../contracts/interfaces/IReviewDesk.sol";
import {DeskFixture} from "../support/DeskFixture.sol";

/// @notice What a transaction of 50 releases costs, when each waives one finding.
/// forge-config: default.isolate = true
contract DeskGasTest is DeskFixture {
    uint256 private constant COUNT = 50;
    uint256 private constant BUDGET_ALONE = 68_600;
    uint256 private constant BUDGET_TO_APPROVE = 42_800;
    uint256 private constant BUDGET_TO_COMPLETE = 71_200;

    function test_fiftyReleasesByOneReviewer() public {
        requireApprovals(1);
        decide(first, RELEASED, _reviews());
        assertLe(lastGasOver(COUNT), BUDGET_ALONE);
    }

    function test_fiftyReleasesByTwoReviewers() public {
        Review[] memory reviews = _reviews();
        decide(first, RELEASED, reviews);
        assertLe(lastGasOver(COUNT), BUDGET_TO_APPROVE);
        decide(second, RELEASED, reviews);
        assertLe(lastGasOver(COUNT), BUDGET_TO_COMPLETE);
    }

    function _reviews() private returns (Review[] memory reviews) {
        reviews = new Review[](COUNT);
        for (uint256 i; i < COUNT; ++i) {
            reviews[i] = reviewOf(packetThatIs(DVN.Status.Vetoed));
            reviews[i].waived = new bytes32[](1);
            reviews[i].waived[0] = keccak256("finding");
        }
    }
}
