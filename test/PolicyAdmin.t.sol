// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IPolicyRegistry as Registry} from "../contracts/interfaces/IPolicyRegistry.sol";
import {OwnedRoleOApp} from "./support/OwnedRoleOApp.sol";
import {RoleFixture} from "./support/RoleFixture.sol";
import {SilentRoleOApp} from "./support/SilentRoleOApp.sol";

/// @notice Who may write the policies of an OApp that has roles.
contract PolicyAdminTest is RoleFixture {
    Registry private registry;

    function setUp() public override {
        super.setUp();
        registry = Registry(deployCode("PolicyRegistry.sol:PolicyRegistry", abi.encode(owner)));
    }

    function testFuzz_onlyTheDefaultAdminWrites(address anyone) public {
        vm.assume(anyone != issuer);
        vm.prank(issuer);
        receiver.grantRole(MANAGER_ROLE, anyone);
        _assertWrites(address(receiver), anyone, false);
        _assertWrites(address(receiver), owner, false);
        _assertWrites(address(receiver), issuer, true);
    }

    function test_theRightMovesOnlyWhenTheNewAdminAccepts() public {
        vm.prank(issuer);
        receiver.beginDefaultAdminTransfer(user);
        _assertWrites(address(receiver), user, false);
        vm.prank(user);
        receiver.acceptDefaultAdminTransfer();
        _assertWrites(address(receiver), user, true);
        _assertWrites(address(receiver), issuer, false);
    }

    function test_whereThereIsAnOwnerTheRoleCountsForNothing() public {
        OwnedRoleOApp oapp = new OwnedRoleOApp(user, issuer);
        _assertWrites(address(oapp), issuer, true);
        _assertWrites(address(oapp), user, false);
        vm.prank(issuer);
        oapp.renounceOwnership();
        _assertWrites(address(oapp), user, false);
    }

    function testFuzz_starvingTheCallToOwnerGainsNothing(uint16 gas) public {
        address oapp = address(new OwnedRoleOApp(user, issuer));
        vm.prank(user);
        (bool ok,) = address(registry).call{gas: uint256(gas) * 2}(abi.encodeCall(registry.setOAppPolicies, (oapp, "")));
        assertFalse(ok);
    }

    function test_anEmptyAnswerIsNoOwner() public {
        _assertWrites(address(new SilentRoleOApp(issuer)), issuer, true);
    }

    function test_anAccountWithNeitherHasNoAdmin() public {
        _assertWrites(user, user, false);
        _assertWrites(user, address(0), false);
        _assertWrites(address(nilifier), issuer, false);
    }

    function _assertWrites(address oapp, address caller, bool may) private {
        assertEq(registry.isOAppAdmin(oapp, caller), may);
        if (!may) vm.expectRevert(abi.encodeWithSelector(Registry.NotOAppAdmin.selector, oapp, caller));
        vm.prank(caller);
        registry.setOAppPolicies(oapp, "set");
    }
}
