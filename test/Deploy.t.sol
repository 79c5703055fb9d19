// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IMessageLibManager} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/IMessageLibManager.sol";

import {ComplianceDVN} from "../contracts/ComplianceDVN.sol";
import {FloodGuard} from "../contracts/FloodGuard.sol";
import {ReviewDesk} from "../contracts/ReviewDesk.sol";
import {ToyOFT} from "../contracts/ToyOFT.sol";
import {IAdministered} from "../contracts/interfaces/IAdministered.sol";
import {IDelegates} from "../contracts/interfaces/IDelegates.sol";
import {Deploy} from "../script/Deploy.s.sol";
import {Fixture, Packet} from "./support/Fixture.sol";

contract DeployTest is Fixture {
    Deploy private script;
    Deploy.Settings private settings;

    function setUp() public override {
        super.setUp();
        script = Deploy(deployCode("Deploy.s.sol:Deploy"));
        settings.endpoint = dst.endpoint;
        settings.operator = operator;
        settings.reviewer = reviewer;
        settings.remoteEids.push(SRC_EID);
        settings.fee = FEE;
    }

    function test_aToyComesWithItsGuardInstalled() public {
        (ComplianceDVN dvn, address oapp, FloodGuard guard, ReviewDesk desk) = script.deploy(settings);

        _assertConfigured(dvn, oapp, guard);
        assertTrue(desk.isReviewer(reviewer));
        assertTrue(dvn.roleOf(address(desk)) == IAdministered.Role.Reviewer);
        assertEq(_delegateOf(oapp), address(guard));
        assertEq(ToyOFT(oapp).owner(), DEFAULT_SENDER);
        assertEq(dvn.owner(), DEFAULT_SENDER);
        assertEq(dvn.pendingOwner(), address(0));
    }

    function test_aToyKeepsItsLibrariesWhenTheDefaultsChange() public {
        settings.remoteEids.push(SRC_EID);
        (, address oapp,,) = script.deploy(settings);
        _changeDefaultReceiveLibrary();

        (address receiveLibrary,) = dst.endpoint.getReceiveLibrary(oapp, SRC_EID);
        assertEq(receiveLibrary, address(dst.receiveUln));
        assertFalse(dst.endpoint.isDefaultSendLibrary(oapp, SRC_EID));
    }

    function test_onlyAStandardOftsGuardLooksForDust() public {
        (,, FloodGuard guard,) = script.deploy(settings);
        assertTrue(guard.IS_OFT());

        settings.oapp = deployCode("DevnetONFT.sol:DevnetONFT", abi.encode(dst.endpoint, issuer));
        (,, guard,) = script.deploy(settings);
        assertFalse(guard.IS_OFT());
    }

    /// @dev Follows the owner's steps in `docs/contracts.md`.
    function test_anExistingOAppIsUntouchedUntilItsOwnerAdoptsTheDvn() public {
        settings.oapp = address(dst.oft);
        setDelegate(issuer);
        (dst.dvn,, dst.guard,) = script.deploy(settings);
        assertEq(_delegateOf(address(dst.oft)), issuer);

        setDelegate(address(dst.guard));
        configureReceiving(dst.receiveUln, CONFIRMATIONS, dvns(address(dst.dvn)));
        asIssuer(
            dst,
            abi.encodeCall(
                IMessageLibManager.setReceiveLibrary, (address(dst.oft), SRC_EID, address(dst.receiveUln), 0)
            )
        );
        _changeDefaultReceiveLibrary();
        veto(send(listed));
        Packet memory next = send(clean);
        attest(next);
        deliver(next);
        assertEq(dst.oft.balanceOf(clean), AMOUNT);
    }

    /// @dev Tests run side by side in one environment, so no other may set it.
    function test_settingsComeFromTheEnvironment() public {
        _set("LZ_ENDPOINT", vm.toString(address(dst.endpoint)));
        _set("DVN_OPERATOR", vm.toString(operator));
        _set("DVN_REVIEWER", vm.toString(reviewer));
        _set("DVN_OWNER", vm.toString(owner));
        _set("DVN_FEE", vm.toString(FEE));
        _set("REMOTE_EIDS", vm.toString(SRC_EID));
        _set("OAPP", vm.toString(address(dst.oft)));
        (ComplianceDVN dvn, address oapp, FloodGuard guard,) = script.run();

        assertEq(oapp, address(dst.oft));
        _assertConfigured(dvn, oapp, guard);
        assertEq(dvn.pendingOwner(), owner);

        _set("OAPP", "0x12");
        vm.expectRevert();
        script.run();
    }

    function test_eachBadSettingIsNamed() public {
        Deploy.Settings memory bad = settings;
        bad.oapp = address(src.oft);
        _assertRefused(bad, "OAPP", "on another endpoint");
        bad.oapp = user;
        _assertRefused(bad, "OAPP", "no contract on this chain");
        bad.remoteEids[0] = 7;
        _assertRefused(bad, "REMOTE_EIDS", "the endpoint has no route to 7");
        delete bad.remoteEids;
        _assertRefused(bad, "REMOTE_EIDS", "empty");
        bad.reviewer = operator;
        _assertRefused(bad, "DVN_REVIEWER", "the same as DVN_OPERATOR");
        delete bad.reviewer;
        _assertRefused(bad, "DVN_REVIEWER", "the zero address");
        delete bad.operator;
        _assertRefused(bad, "DVN_OPERATOR", "the zero address");
        delete bad.endpoint;
        _assertRefused(bad, "LZ_ENDPOINT", "no contract on this chain");
    }

    function _changeDefaultReceiveLibrary() private {
        dst.endpoint.setDefaultReceiveLibrary(SRC_EID, address(deployReceiveUln(dst.endpoint, SRC_EID)), 0);
    }

    function _set(string memory name, string memory value) private {
        // The script's settings are environment variables, and nothing else reads these.
        // forge-lint: disable-next-line(unsafe-cheatcode)
        vm.setEnv(name, value);
    }

    function _assertRefused(Deploy.Settings memory bad, string memory name, string memory problem) private {
        vm.expectRevert(abi.encodeWithSelector(Deploy.BadSetting.selector, name, problem));
        script.deploy(bad);
    }

    function _assertConfigured(ComplianceDVN dvn, address oapp, FloodGuard guard) private view {
        assertTrue(dvn.roleOf(operator) == IAdministered.Role.Operator);
        assertTrue(dvn.roleOf(reviewer) == IAdministered.Role.Reviewer);
        assertTrue(dvn.isSendLibrary(dst.sendUln));
        assertEq(dvn.getFee(SRC_EID, CONFIRMATIONS, oapp, ""), FEE);
        assertTrue(guard.serves(address(dvn), oapp));
    }

    function _delegateOf(address oapp) private view returns (address) {
        return IDelegates(address(dst.endpoint)).delegates(oapp);
    }
}
