// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {Pathway} from "../libraries/Pathway.sol";
import {IComplianceDVN} from "./IComplianceDVN.sol";

/// @notice Holds `MESSAGE_NILIFIER_ROLE` on an OApp that cannot have a guard as its delegate, such as LayerZero's
/// Stablecoin OFT and Nexus.
/// @dev The role can nilify any nonce, even a committed one. This contract narrows it to unverified nonces that our
/// DVN has withheld. The role cannot burn or skip.
interface INilifier {
    error NotOperator(address caller);
    error NotAContract(address account);
    error WrongReceiver(address receiver);

    /// @notice Marks withheld nonces as nil, so that later ones can be delivered. For the DVN's operators only.
    /// @dev An item is passed over unless our DVN records it as held, vetoed or rejected, and its nonce is still
    /// unverified. A later commit overwrites the mark. The items' revisions are ignored.
    function nilify(Pathway calldata pathway, IComplianceDVN.Item[] calldata items) external;

    /// @notice Whether this contract lets `dvn` act for `oapp`.
    function serves(address dvn, address oapp) external view returns (bool);
}
