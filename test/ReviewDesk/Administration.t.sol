// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IAdministered} from "../../contracts/interfaces/IAdministered.sol";
import {IReviewDesk} from "../../contracts/interfaces/IReviewDesk.sol";
import {DeskFixture} from "../support/DeskFixture.sol";

contract DeskAdministrationTest is DeskFixture {
    function test_theDeskFollowsTheDvnsOwner() public {
        vm.prank(owner);
        dst.dvn.transferOwnership(issuer);
        _assertCannotAdminister(issuer);
        vm.prank(issuer);
        dst.dvn.acceptOwnership();

        _assertCannotAdminister(owner);
        _assertCannotAdminister(first);
        vm.prank(issuer);
        desk.setApprovalsRequired(1);
        assertEq(desk.approvalsRequired(), 1);
    }

    function test_anOperatorIsNeverAReviewer() public {
        vm.expectRevert(abi.encodeWithSelector(IReviewDesk.IneligibleReviewer.selector, operator));
        appoint(operator, true);

        setRole(first, IAdministered.Role.Operator);
        assertFalse(desk.isReviewer(first));
        appoint(first, false);
        assertEq(desk.reviewers().length, 2);
    }

    function test_theZeroAddressIsNeverAReviewer() public {
        vm.expectRevert(abi.encodeWithSelector(IReviewDesk.IneligibleReviewer.selector, address(0)));
        appoint(address(0), true);
    }

    function testFuzz_theRuleIsOneOrTwo(uint8 count) public {
        if (count != 1 && count != 2) {
            vm.expectRevert(abi.encodeWithSelector(IReviewDesk.UnsupportedRule.selector, count));
        }
        requireApprovals(count);
        assertEq(desk.approvalsRequired(), count == 1 ? 1 : 2);
    }

    function testFuzz_theListHasEachReviewerOnce(uint8[12] calldata changes) public {
        address[4] memory accounts = [first, second, third, user];
        for (uint256 i; i < changes.length; ++i) {
            address account = accounts[changes[i] % 4];
            appoint(account, changes[i] % 8 < 4);
            assertEq(desk.isReviewer(account), changes[i] % 8 < 4);
        }

        address[] memory reviewers = desk.reviewers();
        for (uint256 i; i < accounts.length; ++i) {
            uint256 mentions;
            for (uint256 j; j < reviewers.length; ++j) {
                if (reviewers[j] == accounts[i]) ++mentions;
            }
            assertEq(mentions, desk.isReviewer(accounts[i]) ? 1 : 0);
        }
    }

    function _assertCannotAdminister(address caller) private {
        bytes memory refusal = abi.encodeWithSelector(IReviewDesk.NotOwner.selector, caller);
        vm.startPrank(caller);
        vm.expectRevert(refusal);
        desk.setReviewer(user, true);
        vm.expectRevert(refusal);
        desk.setApprovalsRequired(1);
        vm.stopPrank();
    }
}
