// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {ToyOFT} from "../../contracts/ToyOFT.sol";
import {DevnetRoleOFT} from "../../contracts/devnet/DevnetRoleOFT.sol";
import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {INilifier} from "../../contracts/interfaces/INilifier.sol";
import {IReceiveUln} from "../../contracts/interfaces/IReceiveUln.sol";
import {Pathway} from "../../contracts/libraries/Pathway.sol";
import {Fixture, Packet} from "./Fixture.sol";

/// @notice The fixture with the Stablecoin OFT's stand-in in place of each toy, and a `Nilifier` in place of a guard.
/// @dev The stand-in keeps the toy's type in `Side`, for the functions that the two share.
abstract contract RoleFixture is Fixture {
    bytes32 internal constant NILIFIER_ROLE = keccak256("MESSAGE_NILIFIER_ROLE");
    bytes32 internal constant MANAGER_ROLE = keccak256("MESSAGING_CHANNEL_MANAGER_ROLE");

    DevnetRoleOFT internal receiver;
    INilifier internal nilifier;

    function setUp() public virtual override {
        super.setUp();
        src.oft = ToyOFT(deployCode("DevnetRoleOFT.sol:DevnetRoleOFT", abi.encode(src.endpoint, issuer)));
        dst.oft = ToyOFT(deployCode("DevnetRoleOFT.sol:DevnetRoleOFT", abi.encode(dst.endpoint, issuer)));
        connect(src, dst);
        connect(dst, src);
        src.oft.mint(user, 1_000_000 ether);

        receiver = DevnetRoleOFT(address(dst.oft));
        pathway = Pathway({srcEid: SRC_EID, sender: toBytes32(address(src.oft)), receiver: address(receiver)});
        nilifier = INilifier(deployCode("Nilifier.sol:Nilifier", abi.encode(dst.endpoint, receiver, dst.dvn)));
        vm.prank(issuer);
        receiver.grantRole(NILIFIER_ROLE, address(nilifier));
    }

    /// @dev The issuer is the delegate, and so calls the endpoint itself.
    function connect(Side storage side, Side storage remote) internal {
        vm.prank(owner);
        side.dvn.setOApp(address(side.oft), true);
        vm.prank(issuer);
        side.oft.setPeer(remote.eid, toBytes32(address(remote.oft)));
        IReceiveUln.UlnConfig memory config = ulnConfig(CONFIRMATIONS, dvns(address(side.dvn)));
        address endpoint = address(side.endpoint);
        assertTrue(attempt(issuer, endpoint, setConfigCall(side, side.sendUln, remote.eid, config)));
        assertTrue(attempt(issuer, endpoint, setConfigCall(side, address(side.receiveUln), remote.eid, config)));
    }

    function nilify(Packet memory packet) internal {
        nilify(batch(seenAt(packet, 0)));
    }

    function nilify(DVN.Item[] memory items) internal {
        vm.prank(operator);
        nilifier.nilify(pathway, items);
    }
}
