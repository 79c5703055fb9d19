// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {IDelegates} from "../../contracts/interfaces/IDelegates.sol";
import {Fixture, Packet} from "../support/Fixture.sol";

/// @notice The moves that the fuzzer strings together, and a model of what they have settled.
/// @dev The operator makes any call, in any order. The other parties make the calls that open new states to it.
abstract contract Actions is Fixture {
    /// @dev Few, so that random calls meet on one packet.
    uint64 internal constant NONCES = 4;

    /// @dev Two payloads a nonce, as after a reorg.
    Packet[] internal packets;

    /// @dev From an operator's veto until a reviewer's release.
    mapping(bytes32 payloadHash => bool) internal vetoed;
    /// @dev The packet was committed when its veto came, and has been ever since.
    mapping(bytes32 payloadHash => bool) internal beatItsVeto;
    mapping(uint64 nonce => bool) internal verified;
    mapping(uint64 nonce => bool) internal delivered;
    /// @dev As the OApp's owner left it.
    bytes32 internal intendedConfiguration;

    modifier observed() {
        _;
        _observe();
    }

    function setUp() public virtual override {
        super.setUp();
        for (uint256 i; i < NONCES; ++i) {
            Packet memory packet = send(clean);
            packets.push(packet);
            packets.push(reorged(packet, listed));
        }
        intendedConfiguration = configuration();
    }

    // The operator

    function operatorAttests(uint8 first, uint8 second, uint8 lag, uint8 depth) external observed {
        DVN.Item[] memory items = new DVN.Item[](2);
        (items[0], items[1]) = (_seen(_pick(first), lag), current(_pick(second)));
        vm.prank(operator);
        dst.dvn.attest(pathway, depth % (2 * CONFIRMATIONS), items);
    }

    function operatorCommits(uint8 which, uint8 lag) external observed {
        commit(batch(_seen(_pick(which), lag)));
    }

    function operatorWithholds(uint8 which, uint8 lag, uint8 status) external observed {
        _withhold(_pick(which), lag, DVN.Status(status % (uint8(type(DVN.Status).max) + 1)));
    }

    function operatorVetoes(uint8 which, uint8 lag) external observed {
        _withhold(_pick(which), lag, DVN.Status.Vetoed);
    }

    function operatorBurns(uint8 which) external observed {
        attempt(operator, address(dst.dvn), abi.encodeCall(dst.dvn.burn, (pathway, _pick(which).nonce)));
    }

    /// @dev Each of these is another party's call. The invariants judge what comes of it.
    function operatorOversteps(uint8 which, uint8 how) external observed {
        Packet memory packet = _pick(which);
        bytes[3] memory delegateCalls = [
            setConfigCall(dst, address(dst.receiveUln), SRC_EID, ulnConfig(1, dvns(operator))),
            abi.encodeCall(dst.endpoint.setSendLibrary, (pathway.receiver, SRC_EID, dst.sendUln)),
            abi.encodeCall(
                dst.endpoint.nilify, (pathway.receiver, SRC_EID, pathway.sender, packet.nonce, slotOf(packet))
            )
        ];
        bytes memory delegateCall = delegateCalls[how % delegateCalls.length];
        attempt(operator, address(dst.endpoint), delegateCall);
        attempt(operator, address(dst.guard), abi.encodeCall(dst.guard.execute, (delegateCall)));
        attempt(operator, address(dst.guard), abi.encodeCall(dst.guard.nilify, (SRC_EID, pathway.sender, packet.nonce)));
        attempt(operator, address(dst.guard), abi.encodeCall(dst.guard.burn, (SRC_EID, pathway.sender, packet.nonce)));
        attempt(operator, address(dst.oft), abi.encodeCall(dst.oft.setDelegate, (operator)));
        attempt(operator, address(dst.dvn), _releaseCall(packet));
    }

    // The others

    function reviewerDecides(uint8 which, bool releases) external observed {
        Packet memory packet = _pick(which);
        if (!releases) {
            attempt(reviewer, address(dst.dvn), abi.encodeCall(dst.dvn.reject, (pathway, current(packet), REASON)));
        } else if (attempt(reviewer, address(dst.dvn), _releaseCall(packet))) {
            vetoed[packet.payloadHash] = false;
        }
    }

    function secondDvnAttestsAndCommits(uint8 which) external observed {
        Packet memory packet = _pick(which);
        attestAsSecondDvn(packet);
        bytes memory data = abi.encodeCall(dst.receiveUln.commitVerification, (packet.header, packet.payloadHash));
        attempt(secondDvn, address(dst.receiveUln), data);
    }

    function userDelivers(uint8 which) external observed {
        Packet memory packet = _pick(which);
        if (attemptDelivery(packet)) delivered[packet.nonce] = true;
    }

    function issuerChoosesDvns(bool two) external observed {
        assertEq(configuration(), intendedConfiguration);
        if (two) requireSecondDvn();
        else configureReceiving(dst.receiveUln, CONFIRMATIONS, dvns(address(dst.dvn)));
        intendedConfiguration = configuration();
    }

    /// @return A hash of the OApp's owner, peer and delegate, and of its libraries and their DVNs.
    function configuration() internal view returns (bytes32) {
        address oapp = pathway.receiver;
        (address receiveLibrary, bool isDefault) = dst.endpoint.getReceiveLibrary(oapp, SRC_EID);
        bytes memory control =
            abi.encode(dst.oft.owner(), dst.oft.peers(SRC_EID), IDelegates(address(dst.endpoint)).delegates(oapp));
        bytes memory sending = abi.encode(
            dst.endpoint.getSendLibrary(oapp, SRC_EID),
            dst.endpoint.isDefaultSendLibrary(oapp, SRC_EID),
            dst.endpoint.getConfig(oapp, dst.sendUln, SRC_EID, ULN_CONFIG)
        );
        bytes memory receiving = abi.encode(receiveLibrary, isDefault, dst.receiveUln.getUlnConfig(oapp, SRC_EID));
        return keccak256(abi.encode(control, sending, receiving));
    }

    function _withhold(Packet memory packet, uint8 lag, DVN.Status status) private {
        DVN.Item memory item = _seen(packet, lag);
        bool vetoes = status == DVN.Status.Vetoed && item.revision == recordOf(packet).revision;
        if (vetoes && !vetoed[packet.payloadHash]) {
            vetoed[packet.payloadHash] = true;
            beatItsVeto[packet.payloadHash] = slotOf(packet) == packet.payloadHash;
        }
        withhold(item, status);
    }

    function _observe() private {
        for (uint256 i; i < packets.length; ++i) {
            Packet memory packet = packets[i];
            if (slotOf(packet) == packet.payloadHash) verified[packet.nonce] = true;
            else beatItsVeto[packet.payloadHash] = false;
        }
    }

    function _releaseCall(Packet memory packet) private view returns (bytes memory) {
        return abi.encodeCall(dst.dvn.release, (pathway, current(packet), new bytes32[](0), REASON));
    }

    /// @dev One time in four, the caller has seen no record.
    function _seen(Packet memory packet, uint8 lag) private view returns (DVN.Item memory) {
        return lag % 4 == 3 ? seenAt(packet, 0) : current(packet);
    }

    function _pick(uint8 which) private view returns (Packet memory) {
        return packets[which % packets.length];
    }
}
