// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {ComplianceDVN} from "./ComplianceDVN.sol";
import {IAdministered} from "./interfaces/IAdministered.sol";
import {IComplianceDVN} from "./interfaces/IComplianceDVN.sol";
import {IReviewDesk, Review} from "./interfaces/IReviewDesk.sol";
import {Pathway, PathwayLib} from "./libraries/Pathway.sol";

/// @title The holder of one DVN's reviewer role, for batches and for decisions by two people
/// @dev It has no owner of its own. The DVN's owner installs it with `setRole`.
contract ReviewDesk is IReviewDesk {
    using PathwayLib for Pathway;

    struct Approval {
        address reviewer;
        /// @dev The desk's `_epoch` when the approval was given.
        uint64 epoch;
    }

    // `forge lint` wants immutables in capitals.
    // slither-disable-start naming-convention
    ComplianceDVN public immutable DVN;
    uint32 private immutable EID;
    // slither-disable-end naming-convention

    /// @inheritdoc IReviewDesk
    uint8 public approvalsRequired = 1;
    /// @dev Counts appointments and changes of the rule, so that an approval can be told to be older than one.
    uint64 private _epoch;
    uint64 private _ruleEpoch;
    /// @dev The epoch that a reviewer's appointment began, or zero for any other account.
    mapping(address account => uint64 epoch) private _appointedIn;
    /// @dev OpenZeppelin's enumerable collections need Cancun's MCOPY, which some of LayerZero's chains lack.
    address[] private _reviewers;
    /// @dev Kept by decision and not by packet, so that no reviewer's approval can displace or block another's.
    mapping(bytes32 decision => Approval) private _approvals;

    modifier onlyOwner() {
        _requireOwner();
        _;
    }

    constructor(ComplianceDVN dvn) {
        DVN = dvn;
        EID = dvn.EID();
    }

    /// @inheritdoc IReviewDesk
    function release(Review[] calldata reviews, string calldata reason) external {
        _reviewAll(IComplianceDVN.Status.Released, reviews, reason);
    }

    /// @inheritdoc IReviewDesk
    function reject(Review[] calldata reviews, string calldata reason) external {
        _reviewAll(IComplianceDVN.Status.Rejected, reviews, reason);
    }

    /// @inheritdoc IReviewDesk
    function setReviewer(address account, bool appointed) external onlyOwner {
        require(!appointed || (account != address(0) && !_isOperator(account)), IneligibleReviewer(account));
        if (appointed == (_appointedIn[account] != 0)) return;

        _appointedIn[account] = appointed ? ++_epoch : 0;
        if (appointed) _reviewers.push(account);
        else _unlist(account);
        emit ReviewerSet(account, appointed);
    }

    /// @inheritdoc IReviewDesk
    function setApprovalsRequired(uint8 count) external onlyOwner {
        require(count == 1 || count == 2, UnsupportedRule(count));
        if (count == approvalsRequired) return;

        approvalsRequired = count;
        _ruleEpoch = ++_epoch;
        emit ApprovalsRequiredSet(count);
    }

    /// @inheritdoc IReviewDesk
    function reviewers() external view returns (address[] memory) {
        return _reviewers;
    }

    /// @inheritdoc IReviewDesk
    function approverOf(IComplianceDVN.Status outcome, Review calldata review) external view returns (address) {
        (bytes32 guid, bytes32 decision) = _identify(outcome, review);
        bool isCurrent = DVN.recordOf(guid, review.item.payloadHash).revision == review.item.revision;
        return isCurrent ? _approverOf(decision) : address(0);
    }

    /// @inheritdoc IReviewDesk
    function isReviewer(address account) public view returns (bool) {
        return _appointedIn[account] != 0 && !_isOperator(account);
    }

    // Every call in a batch goes to the DVN, whose reads, releases and rejections call nothing in turn.
    // slither-disable-start calls-loop

    function _reviewAll(IComplianceDVN.Status outcome, Review[] calldata reviews, string calldata reason) private {
        require(isReviewer(msg.sender), NotReviewer(msg.sender));
        require(bytes(reason).length != 0, IComplianceDVN.ReasonRequired());

        for (uint256 i; i < reviews.length; ++i) {
            _review(outcome, reviews[i], reason);
        }
    }

    function _review(IComplianceDVN.Status outcome, Review calldata review, string calldata reason) private {
        (bytes32 guid, bytes32 decision) = _identify(outcome, review);
        bool isRelease = outcome == IComplianceDVN.Status.Released;
        require(isRelease || review.waived.length == 0, RejectionWaives(guid));

        address first = address(0);
        if (approvalsRequired == 2) {
            first = _approverOf(decision);
            if (first == address(0)) return _approve(guid, decision, outcome, review.item, reason);
            require(first != msg.sender, AlreadyApproved(guid, first));
            delete _approvals[decision];
        }

        emit Decided(guid, review.item.payloadHash, decision, msg.sender, first);
        if (isRelease) DVN.release(review.pathway, review.item, review.waived, reason);
        else DVN.reject(review.pathway, review.item, reason);
    }

    /// @dev The record must be open to review now. Otherwise a reviewer could approve a veto that is yet to come.
    function _approve(
        bytes32 guid,
        bytes32 decision,
        IComplianceDVN.Status outcome,
        IComplianceDVN.Item calldata item,
        string calldata reason
    ) private {
        _requireOpen(guid, item);
        _approvals[decision] = Approval({reviewer: msg.sender, epoch: _epoch});
        emit Approved(guid, item.payloadHash, decision, outcome, item.revision, msg.sender, reason);
    }

    function _requireOpen(bytes32 guid, IComplianceDVN.Item calldata item) private view {
        IComplianceDVN.Record memory record = DVN.recordOf(guid, item.payloadHash);
        require(item.revision == record.revision, IAdministered.StaleRevision(item.revision, record.revision));
        require(
            record.status == IComplianceDVN.Status.Held || record.status == IComplianceDVN.Status.Vetoed,
            IComplianceDVN.WrongStatus(record.status)
        );
    }

    function _isOperator(address account) private view returns (bool) {
        return DVN.roleOf(account) == IAdministered.Role.Operator;
    }

    // slither-disable-end calls-loop

    /// @dev Zero unless the approval was given under the present rule, by a reviewer who has been one ever since.
    function _approverOf(bytes32 decision) private view returns (address) {
        Approval memory approval = _approvals[decision];
        if (approval.epoch < _ruleEpoch || !isReviewer(approval.reviewer)) return address(0);
        return approval.epoch < _appointedIn[approval.reviewer] ? address(0) : approval.reviewer;
    }

    function _identify(IComplianceDVN.Status outcome, Review calldata review)
        private
        view
        returns (bytes32 guid, bytes32 decision)
    {
        // slither-disable-next-line unused-return (the header is not needed)
        (, guid) = review.pathway.identify(EID, review.item.nonce);
        decision = keccak256(abi.encode(outcome, guid, review.item.payloadHash, review.item.revision, review.waived));
    }

    function _unlist(address account) private {
        uint256 place = 0;
        while (_reviewers[place] != account) ++place;
        _reviewers[place] = _reviewers[_reviewers.length - 1];
        _reviewers.pop();
    }

    function _requireOwner() private view {
        require(msg.sender == DVN.owner(), NotOwner(msg.sender));
    }
}
