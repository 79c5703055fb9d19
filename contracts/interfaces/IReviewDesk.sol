// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {Pathway} from "../libraries/Pathway.sol";
import {IComplianceDVN} from "./IComplianceDVN.sol";

/// @notice One packet of a release or a rejection, as the reviewer saw it.
struct Review {
    Pathway pathway;
    IComplianceDVN.Item item;
    /// @dev The findings that a release waives. Two reviewers agree only if they give the same ids in the same order.
    bytes32[] waived;
}

/// @notice Holds the reviewer's role on a DVN, so that its own reviewers can decide many packets in one transaction,
/// and so that a decision can be made to need two of them.
/// @dev The DVN's current owner administers the desk. The rule of two binds only while no other account holds the
/// reviewer's role on the DVN. A batch is atomic: one packet that cannot be decided reverts it whole.
interface IReviewDesk {
    event ReviewerSet(address indexed account, bool isReviewer);
    /// @dev Every approval that was waiting is void.
    event ApprovalsRequiredSet(uint8 approvalsRequired);
    /// @notice The first of two reviewers has approved a decision.
    /// @param decision A hash of the outcome, the packet, the record's revision and the waived ids.
    /// @param revision The revision of the DVN's record that the reviewer saw.
    event Approved(
        bytes32 indexed guid,
        bytes32 indexed payloadHash,
        bytes32 decision,
        IComplianceDVN.Status outcome,
        uint32 revision,
        address reviewer,
        string reason
    );
    /// @notice Names the people behind the DVN's `Released` or `Rejected`, which is the next log and names the desk.
    /// @param firstReviewer The reviewer whose approval was waiting, or zero under the rule of one.
    event Decided(
        bytes32 indexed guid, bytes32 indexed payloadHash, bytes32 decision, address reviewer, address firstReviewer
    );

    error NotOwner(address caller);
    error NotReviewer(address caller);
    /// @notice The zero address and the DVN's operators cannot be reviewers.
    error IneligibleReviewer(address account);
    error UnsupportedRule(uint8 approvalsRequired);
    /// @notice The approval that is waiting is the caller's own.
    error AlreadyApproved(bytes32 guid, address reviewer);
    error RejectionWaives(bytes32 guid);

    /// @notice Releases packets, or under the rule of two approves each that no other reviewer has. Reviewers only.
    /// @dev An approval fails as the DVN's own `release` would: without a reason, or unless the packet is held or
    /// vetoed at the revision given. The DVN logs the reason of the reviewer who completes a decision.
    function release(Review[] calldata reviews, string calldata reason) external;

    /// @notice As `release`, for rejections. Each `waived` must be empty.
    function reject(Review[] calldata reviews, string calldata reason) external;

    /// @notice Appoints or removes a reviewer. For the DVN's owner only.
    /// @dev A removal voids the reviewer's waiting approvals, and a new appointment does not revive them.
    function setReviewer(address account, bool appointed) external;

    /// @notice Sets how many different reviewers a decision needs: 1 or 2. For the DVN's owner only.
    function setApprovalsRequired(uint8 count) external;

    /// @notice Whether the account is appointed, and is not now an operator of the DVN.
    function isReviewer(address account) external view returns (bool);

    /// @notice Every appointed account, in no order. One that has since become an operator is among them.
    function reviewers() external view returns (address[] memory);

    function approvalsRequired() external view returns (uint8);

    /// @notice The reviewer whose approval of exactly this decision is waiting and still counts, or zero.
    /// @param outcome Released or Rejected.
    function approverOf(IComplianceDVN.Status outcome, Review calldata review) external view returns (address);
}
