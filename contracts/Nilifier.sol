// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {ILayerZeroEndpointV2} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";

import {IAdministered} from "./interfaces/IAdministered.sol";
import {IComplianceDVN} from "./interfaces/IComplianceDVN.sol";
import {INilifier} from "./interfaces/INilifier.sol";
import {IRoleBasedOApp} from "./interfaces/IRoleBasedOApp.sol";
import {Pathway, PathwayLib} from "./libraries/Pathway.sol";
import {Protocol} from "./libraries/Protocol.sol";

/// @title The holder of one role-based OApp's `MESSAGE_NILIFIER_ROLE`, for one DVN
/// @dev It has no state and no owner of its own. The OApp's admin installs it with `grantRole`.
contract Nilifier is INilifier {
    using PathwayLib for Pathway;
    using Protocol for ILayerZeroEndpointV2;

    // `forge lint` wants immutables in capitals.
    // slither-disable-start naming-convention
    ILayerZeroEndpointV2 public immutable ENDPOINT;
    address public immutable OAPP;
    address public immutable DVN;
    uint32 private immutable EID;
    // slither-disable-end naming-convention

    constructor(ILayerZeroEndpointV2 endpoint, address oapp, address dvn) {
        require(oapp.code.length != 0, NotAContract(oapp));
        require(dvn.code.length != 0, NotAContract(dvn));
        ENDPOINT = endpoint;
        OAPP = oapp;
        DVN = dvn;
        EID = endpoint.eid();
    }

    // slither-disable-start calls-loop

    /// @inheritdoc INilifier
    function nilify(Pathway calldata pathway, IComplianceDVN.Item[] calldata items) external {
        require(IAdministered(DVN).roleOf(msg.sender) == IAdministered.Role.Operator, NotOperator(msg.sender));
        require(pathway.receiver == OAPP, WrongReceiver(pathway.receiver));
        uint64 checkpoint = ENDPOINT.lazyInboundNonce(OAPP, pathway.srcEid, pathway.sender);

        for (uint256 i; i < items.length; ++i) {
            uint64 nonce = items[i].nonce;
            bool isUnverified = nonce > checkpoint && ENDPOINT.slot(pathway, nonce) == 0;
            if (!isUnverified || !_isWithheld(pathway, items[i])) continue;

            IRoleBasedOApp(OAPP).nilify(pathway.srcEid, pathway.sender, nonce, 0);
        }
    }

    /// @inheritdoc INilifier
    function serves(address dvn, address oapp) external view returns (bool) {
        return dvn == DVN && oapp == OAPP;
    }

    function _isWithheld(Pathway calldata pathway, IComplianceDVN.Item calldata item) private view returns (bool) {
        // slither-disable-next-line unused-return (the header is not needed)
        (, bytes32 guid) = pathway.identify(EID, item.nonce);
        IComplianceDVN.Status status = IComplianceDVN(DVN).recordOf(guid, item.payloadHash).status;
        return status == IComplianceDVN.Status.Held || status == IComplianceDVN.Status.Vetoed
            || status == IComplianceDVN.Status.Rejected;
    }

    // slither-disable-end calls-loop
}
