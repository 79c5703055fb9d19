// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {ILayerZeroEndpointV2} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {IMessageLibManager} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/IMessageLibManager.sol";
import {IOAppCore} from "@layerzerolabs/oapp-evm/contracts/oapp/interfaces/IOAppCore.sol";
import {IOFT} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Script} from "forge-std/Script.sol";

import {ComplianceDVN} from "../contracts/ComplianceDVN.sol";
import {FloodGuard} from "../contracts/FloodGuard.sol";
import {ReviewDesk} from "../contracts/ReviewDesk.sol";
import {ToyOFT} from "../contracts/ToyOFT.sol";
import {IAdministered} from "../contracts/interfaces/IAdministered.sol";

/// @notice Deploys one chain's DVN and review desk, and a guard for one OApp. `docs/contracts.md` lists the settings.
/// @dev It never changes an existing OApp: installing the guard and requiring the DVN are its owner's decisions.
contract Deploy is Script {
    using SafeCast for uint256;

    struct Settings {
        ILayerZeroEndpointV2 endpoint;
        address operator;
        address reviewer;
        uint32[] remoteEids;
        uint128 fee;
        /// @dev Zero for a new ToyOFT.
        address oapp;
        /// @dev Zero to leave the DVN with the deployer.
        address owner;
    }

    error BadSetting(string name, string problem);

    function run() external returns (ComplianceDVN dvn, address oapp, FloodGuard guard, ReviewDesk desk) {
        return deploy(_fromEnvironment());
    }

    function deploy(Settings memory settings)
        public
        returns (ComplianceDVN dvn, address oapp, FloodGuard guard, ReviewDesk desk)
    {
        _check(settings);
        vm.startBroadcast();
        (, address deployer,) = vm.readCallers();

        bool toy = settings.oapp == address(0);
        oapp = toy ? address(new ToyOFT("Toy", "TOY", address(settings.endpoint), deployer)) : settings.oapp;
        dvn = new ComplianceDVN(settings.endpoint, deployer);
        guard = new FloodGuard(settings.endpoint, oapp, address(dvn), _isOft(oapp));
        if (toy) {
            _pinLibraries(oapp, settings);
            IOAppCore(oapp).setDelegate(address(guard));
        }

        _configure(dvn, oapp, settings);
        desk = new ReviewDesk(dvn);
        desk.setReviewer(settings.reviewer, true);
        dvn.setRole(address(desk), IAdministered.Role.Reviewer);
        if (settings.owner != address(0)) dvn.transferOwnership(settings.owner);
        vm.stopBroadcast();
    }

    function _configure(ComplianceDVN dvn, address oapp, Settings memory settings) private {
        dvn.setRole(settings.operator, IAdministered.Role.Operator);
        dvn.setRole(settings.reviewer, IAdministered.Role.Reviewer);
        dvn.setOApp(oapp, true);
        for (uint256 i; i < settings.remoteEids.length; ++i) {
            uint32 eid = settings.remoteEids[i];
            address sendLibrary = settings.endpoint.getSendLibrary(oapp, eid);
            if (!dvn.isSendLibrary(sendLibrary)) dvn.setSendLibrary(sendLibrary, true);
            dvn.setDestination(eid, true, settings.fee);
        }
    }

    /// @dev DVNs are set for each library, so an OApp that follows LayerZero's default loses ours when that changes.
    function _pinLibraries(address oapp, Settings memory settings) private {
        IMessageLibManager endpoint = settings.endpoint;
        for (uint256 i; i < settings.remoteEids.length; ++i) {
            uint32 eid = settings.remoteEids[i];
            (address receiveLibrary, bool isDefault) = endpoint.getReceiveLibrary(oapp, eid);
            // An eid may be listed twice.
            if (!isDefault) continue;
            endpoint.setReceiveLibrary(oapp, eid, receiveLibrary, 0);
            endpoint.setSendLibrary(oapp, eid, endpoint.getSendLibrary(oapp, eid));
        }
    }

    /// @dev Only the standard OFT's messages have the layout in which the guard looks for dust.
    function _isOft(address oapp) private view returns (bool) {
        (bool ok, bytes memory version) = oapp.staticcall(abi.encodeCall(IOFT.oftVersion, ()));
        return ok && keccak256(version) == keccak256(abi.encode(type(IOFT).interfaceId, 1));
    }

    function _check(Settings memory settings) private view {
        ILayerZeroEndpointV2 endpoint = settings.endpoint;
        require(address(endpoint).code.length != 0, BadSetting("LZ_ENDPOINT", "no contract on this chain"));
        require(settings.operator != address(0), BadSetting("DVN_OPERATOR", "the zero address"));
        require(settings.reviewer != address(0), BadSetting("DVN_REVIEWER", "the zero address"));
        require(settings.reviewer != settings.operator, BadSetting("DVN_REVIEWER", "the same as DVN_OPERATOR"));
        require(settings.remoteEids.length != 0, BadSetting("REMOTE_EIDS", "empty"));
        for (uint256 i; i < settings.remoteEids.length; ++i) {
            uint32 eid = settings.remoteEids[i];
            require(
                endpoint.isSupportedEid(eid),
                BadSetting("REMOTE_EIDS", string.concat("the endpoint has no route to ", vm.toString(eid)))
            );
        }
        if (settings.oapp == address(0)) return;
        require(settings.oapp.code.length != 0, BadSetting("OAPP", "no contract on this chain"));
        require(IOAppCore(settings.oapp).endpoint() == endpoint, BadSetting("OAPP", "on another endpoint"));
    }

    /// @dev `envOr` would take a mistyped value for a missing one, and deploy a toy in place of the OApp.
    function _fromEnvironment() private view returns (Settings memory settings) {
        settings.endpoint = ILayerZeroEndpointV2(vm.envAddress("LZ_ENDPOINT"));
        settings.operator = vm.envAddress("DVN_OPERATOR");
        settings.reviewer = vm.envAddress("DVN_REVIEWER");
        if (vm.envExists("DVN_FEE")) settings.fee = vm.envUint("DVN_FEE").toUint128();
        if (vm.envExists("DVN_OWNER")) settings.owner = vm.envAddress("DVN_OWNER");
        if (vm.envExists("OAPP")) settings.oapp = vm.envAddress("OAPP");

        uint256[] memory eids = vm.envUint("REMOTE_EIDS", ",");
        settings.remoteEids = new uint32[](eids.length);
        for (uint256 i; i < eids.length; ++i) {
            settings.remoteEids[i] = eids[i].toUint32();
        }
    }
}
