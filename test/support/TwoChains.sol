// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {ILayerZeroEndpointV2} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {
    IMessageLibManager,
    SetConfigParam
} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/IMessageLibManager.sol";

import {ComplianceDVN} from "../../contracts/ComplianceDVN.sol";
import {ToyOFT} from "../../contracts/ToyOFT.sol";
import {VetoGuard} from "../../contracts/VetoGuard.sol";
import {IAdministered} from "../../contracts/interfaces/IAdministered.sol";
import {IReceiveUln} from "../../contracts/interfaces/IReceiveUln.sol";
import {LayerZero} from "./LayerZero.sol";

/// @notice Two chains in one EVM, each with the protocol, a DVN, an OFT and its guard, wired both ways.
abstract contract TwoChains is LayerZero {
    struct Side {
        uint32 eid;
        ILayerZeroEndpointV2 endpoint;
        address sendUln;
        IReceiveUln receiveUln;
        ComplianceDVN dvn;
        ToyOFT oft;
        VetoGuard guard;
    }

    uint32 internal constant SRC_EID = 40_245;
    uint32 internal constant DST_EID = 40_232;
    uint32 internal constant ULN_CONFIG = 2;
    uint64 internal constant CONFIRMATIONS = 2;
    uint128 internal constant FEE = 0.001 ether;
    string internal constant FLOOD_GUARD = "FloodGuard.sol:FloodGuard";

    address internal owner = makeAddr("DVN owner");
    address internal operator = makeAddr("operator");
    address internal reviewer = makeAddr("reviewer");
    address internal issuer = makeAddr("OFT owner");
    /// @dev To a receive library, a DVN is any address that calls `verify`.
    address internal secondDvn = makeAddr("second DVN");

    /// @dev A suite that tests the other guard sets this in its constructor.
    string internal guardArtifact = "VetoGuard.sol:VetoGuard";

    Side internal src;
    Side internal dst;

    function setUp() public virtual {
        _deploy(src, SRC_EID, DST_EID);
        _deploy(dst, DST_EID, SRC_EID);
        _wire(src, dst);
        _wire(dst, src);
    }

    function requireSecondDvn() internal {
        configureReceiving(dst.receiveUln, CONFIRMATIONS, dvns(address(dst.dvn), secondDvn));
    }

    function configureReceiving(IReceiveUln uln, uint64 confirmations, address[] memory required) internal {
        asIssuer(dst, setConfigCall(dst, address(uln), SRC_EID, ulnConfig(confirmations, required)));
    }

    function setDelegate(address delegate) internal {
        vm.prank(issuer);
        dst.oft.setDelegate(delegate);
    }

    function asIssuer(Side storage side, bytes memory endpointCall) internal returns (bytes memory) {
        vm.prank(issuer);
        return side.guard.execute(endpointCall);
    }

    function setConfigCall(Side storage side, address uln, uint32 remoteEid, IReceiveUln.UlnConfig memory config)
        internal
        view
        returns (bytes memory)
    {
        SetConfigParam[] memory params = new SetConfigParam[](1);
        params[0] = SetConfigParam({eid: remoteEid, configType: ULN_CONFIG, config: abi.encode(config)});
        return abi.encodeCall(IMessageLibManager.setConfig, (address(side.oft), uln, params));
    }

    function toBytes32(address account) internal pure returns (bytes32) {
        return bytes32(uint256(uint160(account)));
    }

    /// @dev `deployCode` keeps the bytecode out of every test contract, which shortens the build.
    function _deploy(Side storage side, uint32 eid, uint32 remoteEid) private {
        side.eid = eid;
        (side.endpoint, side.sendUln, side.receiveUln) = deployProtocol(eid, remoteEid);
        side.dvn = ComplianceDVN(deployCode("ComplianceDVN.sol:ComplianceDVN", abi.encode(side.endpoint, owner)));
        side.oft = ToyOFT(deployCode("ToyOFT.sol:ToyOFT", abi.encode("Toy", "TOY", side.endpoint, issuer)));
        // The last argument says that the OApp is an OFT. A `VetoGuard` does not read it.
        side.guard = VetoGuard(deployCode(guardArtifact, abi.encode(side.endpoint, side.oft, side.dvn, true)));
    }

    function _wire(Side storage side, Side storage remote) private {
        vm.startPrank(owner);
        side.dvn.setRole(operator, IAdministered.Role.Operator);
        side.dvn.setRole(reviewer, IAdministered.Role.Reviewer);
        side.dvn.setSendLibrary(side.sendUln, true);
        side.dvn.setOApp(address(side.oft), true);
        side.dvn.setDestination(remote.eid, true, FEE);

        vm.startPrank(issuer);
        side.oft.setPeer(remote.eid, toBytes32(address(remote.oft)));
        side.oft.setDelegate(address(side.guard));
        vm.stopPrank();

        IReceiveUln.UlnConfig memory config = ulnConfig(CONFIRMATIONS, dvns(address(side.dvn)));
        asIssuer(side, setConfigCall(side, side.sendUln, remote.eid, config));
        asIssuer(side, setConfigCall(side, address(side.receiveUln), remote.eid, config));
    }
}
