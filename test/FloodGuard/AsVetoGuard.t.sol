// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {BurnTest} from "../ComplianceDVN/Burn.t.sol";
import {WithholdTest} from "../ComplianceDVN/Withhold.t.sol";
import {GuardExecuteTest} from "../VetoGuard/Execute.t.sol";
import {GuardPowersTest} from "../VetoGuard/Powers.t.sol";
import {OperatorInvariantsTest} from "../invariants/Operator.t.sol";

// A `FloodGuard` passes the suites that describe a `VetoGuard`.
// forge-lint: disable-start(multi-contract-file)

contract FloodGuardExecuteTest is GuardExecuteTest {
    constructor() {
        guardArtifact = FLOOD_GUARD;
    }
}

contract FloodGuardPowersTest is GuardPowersTest {
    constructor() {
        guardArtifact = FLOOD_GUARD;
    }
}

contract FloodGuardWithholdTest is WithholdTest {
    constructor() {
        guardArtifact = FLOOD_GUARD;
    }
}

contract FloodGuardBurnTest is BurnTest {
    constructor() {
        guardArtifact = FLOOD_GUARD;
    }
}

contract FloodGuardOperatorInvariantsTest is OperatorInvariantsTest {
    constructor() {
        guardArtifact = FLOOD_GUARD;
    }
}
// forge-lint: disable-end(multi-contract-file)
