// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {IPolicyRegistry} from "../../contracts/interfaces/IPolicyRegistry.sol";
import {Packet} from "../support/Fixture.sol";
import {RoleFixture} from "../support/RoleFixture.sol";

/// @notice What no sequence of calls can do to a role-based OApp's nonces, or to its policies.
contract RoleBasedInvariantsTest is RoleFixture {
    uint256 private constant NONCES = 3;

    IPolicyRegistry private registry;
    Packet[] private packets;
    mapping(uint64 nonce => bool) private withheld;
    mapping(uint64 nonce => bool) private committed;
    mapping(uint64 nonce => bool) private delivered;
    /// @dev As the OApp's admin of the day left it.
    bytes private intendedSet;

    function setUp() public override {
        super.setUp();
        registry = IPolicyRegistry(deployCode("PolicyRegistry.sol:PolicyRegistry", abi.encode(owner)));
        for (uint256 i; i < NONCES; ++i) {
            packets.push(send(clean));
        }

        bytes4[] memory actions = new bytes4[](8);
        actions[0] = this.operatorAttests.selector;
        actions[1] = this.operatorHolds.selector;
        actions[2] = this.operatorNilifies.selector;
        actions[3] = this.operatorOversteps.selector;
        actions[4] = this.userDelivers.selector;
        actions[5] = this.adminOffersItsRole.selector;
        actions[6] = this.someoneAcceptsTheRole.selector;
        actions[7] = this.someoneSetsPolicies.selector;
        targetContract(address(this));
        targetSelector(FuzzSelector({addr: address(this), selectors: actions}));
    }

    function operatorAttests(uint8 which) external {
        Packet memory packet = packets[which % NONCES];
        attest(packet);
        if (slotOf(packet) == packet.payloadHash) committed[packet.nonce] = true;
    }

    function operatorHolds(uint8 which) external {
        Packet memory packet = packets[which % NONCES];
        hold(packet);
        if (recordOf(packet).status == DVN.Status.Held) withheld[packet.nonce] = true;
    }

    function operatorNilifies(uint8 which) external {
        nilify(packets[which % NONCES]);
    }

    function operatorOversteps(uint8 which) external {
        Packet memory packet = packets[which % NONCES];
        (address oapp, bytes32 sender, uint64 nonce) = (pathway.receiver, pathway.sender, packet.nonce);
        attempt(operator, oapp, abi.encodeCall(receiver.grantRole, (MANAGER_ROLE, operator)));
        attempt(operator, oapp, abi.encodeCall(receiver.nilify, (SRC_EID, sender, nonce, slotOf(packet))));
        attempt(operator, oapp, abi.encodeCall(receiver.skip, (SRC_EID, sender, nonce)));
        attempt(operator, oapp, abi.encodeCall(receiver.burn, (SRC_EID, sender, nonce, slotOf(packet))));
        attempt(operator, oapp, abi.encodeCall(receiver.clear, (originOf(packet), packet.guid, packet.message)));
    }

    function userDelivers(uint8 which) external {
        Packet memory packet = packets[which % NONCES];
        if (attemptDelivery(packet)) delivered[packet.nonce] = true;
    }

    function adminOffersItsRole(uint8 who) external {
        vm.prank(receiver.defaultAdmin());
        receiver.beginDefaultAdminTransfer(_account(who));
    }

    function someoneAcceptsTheRole(uint8 who) external {
        attempt(_account(who), pathway.receiver, abi.encodeCall(receiver.acceptDefaultAdminTransfer, ()));
    }

    function someoneSetsPolicies(uint8 who, bytes4 set) external {
        if (_account(who) == receiver.defaultAdmin()) intendedSet = bytes.concat(set);
        bytes memory data = abi.encodeCall(registry.setOAppPolicies, (pathway.receiver, bytes.concat(set)));
        attempt(_account(who), address(registry), data);
    }

    function invariant_onlyAWithheldUnverifiedNonceIsNil() public view {
        for (uint256 i; i < NONCES; ++i) {
            uint64 nonce = packets[i].nonce;
            assertTrue(slotOf(packets[i]) != NIL || (withheld[nonce] && !committed[nonce]), "nilified");
        }
    }

    function invariant_noPacketIsDestroyed() public view {
        for (uint256 i; i < NONCES; ++i) {
            uint64 nonce = packets[i].nonce;
            assertTrue(nonce > checkpoint() || slotOf(packets[i]) != 0 || delivered[nonce], "destroyed");
        }
    }

    function invariant_exactlyTheCurrentAdminSetsPolicies() public view {
        address[] memory oapps = new address[](1);
        oapps[0] = pathway.receiver;
        (,,, bytes[] memory sets) = registry.policies(oapps);
        assertEq(sets[0], intendedSet);
    }

    /// @dev Refused calls pass in silence, so a mistake in an action could leave the invariants nothing to check.
    function test_theActionsReachTheStatesThatMatter() public {
        this.operatorHolds(0);
        this.operatorNilifies(0);
        this.operatorAttests(1);
        this.userDelivers(1);
        this.adminOffersItsRole(1);
        this.someoneAcceptsTheRole(1);
        this.someoneSetsPolicies(1, "caps");

        assertEq(slotOf(packets[0]), NIL);
        assertTrue(committed[2] && delivered[2]);
        assertEq(receiver.defaultAdmin(), user);
        assertEq(registry.revision(), 1);
    }

    function _account(uint8 who) private view returns (address) {
        return [issuer, user, owner][who % 3];
    }
}
