// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {
    ILayerZeroEndpointV2,
    MessagingFee,
    Origin
} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {SendParam} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";
import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";
import {Vm} from "forge-std/Vm.sol";

import {IAdministered} from "../../contracts/interfaces/IAdministered.sol";
import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {Pathway} from "../../contracts/libraries/Pathway.sol";
import {TwoChains} from "./TwoChains.sol";

/// @notice Cut from the endpoint's `PacketSent`, so that none of it comes from the code under test.
struct Packet {
    uint64 nonce;
    bytes header;
    bytes32 guid;
    bytes message;
    bytes32 payloadHash;
}

/// @notice What each party can do to a transfer from `src` to `dst`.
abstract contract Fixture is TwoChains {
    uint256 internal constant AMOUNT = 5 ether;
    bytes32 internal constant EVIDENCE = keccak256("evidence");
    string internal constant REASON = "case 17";

    address internal user = makeAddr("user");
    address internal clean = makeAddr("clean recipient");
    address internal listed = makeAddr("listed recipient");

    Pathway internal pathway;

    function setUp() public virtual override {
        super.setUp();
        pathway = Pathway({srcEid: SRC_EID, sender: toBytes32(address(src.oft)), receiver: address(dst.oft)});
        vm.deal(user, type(uint160).max);
        vm.prank(issuer);
        src.oft.mint(user, 1_000_000 ether);
    }

    // The user

    function transferTo(address to) internal pure returns (SendParam memory transfer) {
        transfer.dstEid = DST_EID;
        transfer.to = toBytes32(to);
        transfer.amountLD = AMOUNT;
        // Format 3, for the executor, 17 bytes, gas for `lzReceive`.
        transfer.extraOptions = abi.encodePacked(uint16(3), uint8(1), uint16(17), uint8(1), uint128(200_000));
    }

    function pay(address to, uint256 fee) internal {
        vm.prank(user);
        src.oft.send{value: fee}(transferTo(to), MessagingFee({nativeFee: fee, lzTokenFee: 0}), user);
    }

    function send(address to) internal returns (Packet memory) {
        return send(transferTo(to));
    }

    function send(SendParam memory transfer) internal returns (Packet memory) {
        vm.recordLogs();
        vm.prank(user);
        src.oft.send{value: FEE}(transfer, MessagingFee({nativeFee: FEE, lzTokenFee: 0}), user);
        Vm.Log[] memory logs = vm.getRecordedLogs();
        uint256 i;
        while (logs[i].topics[0] != ILayerZeroEndpointV2.PacketSent.selector) ++i;
        return this.parse(abi.decode(logs[i].data, (bytes)));
    }

    /// @dev External, because only calldata can be sliced.
    function parse(bytes calldata encoded) external pure returns (Packet memory) {
        return Packet({
            nonce: uint64(bytes8(encoded[1:9])),
            header: encoded[:81],
            guid: bytes32(encoded[81:113]),
            message: encoded[113:],
            payloadHash: keccak256(encoded[81:])
        });
    }

    /// @return Another payload under the same nonce, as after a reorg of the source chain.
    function reorged(Packet memory packet, address to) internal pure returns (Packet memory) {
        // The message counts in millionths of a token.
        bytes memory message = abi.encodePacked(toBytes32(to), uint64(5e6));
        return Packet({
            nonce: packet.nonce,
            header: packet.header,
            guid: packet.guid,
            message: message,
            payloadHash: keccak256(abi.encodePacked(packet.guid, message))
        });
    }

    // The operator and the reviewer. Given a packet, they name its current revision.

    function attest(Packet memory packet) internal {
        attest(batch(current(packet)));
    }

    function attest(DVN.Item[] memory items) internal {
        vm.prank(operator);
        dst.dvn.attest(pathway, CONFIRMATIONS, items);
    }

    function commit(DVN.Item[] memory items) internal {
        vm.prank(operator);
        dst.dvn.commit(pathway, items);
    }

    function hold(Packet memory packet) internal {
        withhold(current(packet), DVN.Status.Held);
    }

    function veto(Packet memory packet) internal {
        withhold(current(packet), DVN.Status.Vetoed);
    }

    function withhold(DVN.Item memory item, DVN.Status status) internal {
        DVN.Withholding[] memory withholdings = new DVN.Withholding[](1);
        withholdings[0] = DVN.Withholding({item: item, status: status, evidence: EVIDENCE});
        vm.prank(operator);
        dst.dvn.withhold(pathway, withholdings);
    }

    function release(Packet memory packet) internal {
        DVN.Item memory item = current(packet);
        vm.prank(reviewer);
        dst.dvn.release(pathway, item, new bytes32[](0), REASON);
    }

    function reject(Packet memory packet) internal {
        DVN.Item memory item = current(packet);
        vm.prank(reviewer);
        dst.dvn.reject(pathway, item, REASON);
    }

    /// @return packet A new packet, brought to the status by the shortest way.
    function packetThatIs(DVN.Status status) internal returns (Packet memory packet) {
        packet = send(listed);
        if (status == DVN.Status.None) return packet;
        withhold(seenAt(packet, 0), status == DVN.Status.Vetoed ? status : DVN.Status.Held);
        if (status == DVN.Status.Lifted) attest(packet);
        if (status == DVN.Status.Released) release(packet);
        if (status == DVN.Status.Rejected) reject(packet);
    }

    // Everyone else

    function attestAsSecondDvn(Packet memory packet) internal {
        attestAs(secondDvn, packet);
    }

    function attestAs(address dvn, Packet memory packet) internal {
        vm.prank(dvn);
        dst.receiveUln.verify(packet.header, packet.payloadHash, CONFIRMATIONS);
    }

    function commitAsAnyone(Packet memory packet) internal {
        dst.receiveUln.commitVerification(packet.header, packet.payloadHash);
    }

    function deliver(Packet memory packet) internal {
        dst.endpoint.lzReceive(originOf(packet), pathway.receiver, packet.guid, packet.message, "");
    }

    /// @dev For a call that may well be refused.
    function attempt(address caller, address target, bytes memory data) internal returns (bool ok) {
        vm.prank(caller);
        (ok,) = target.call(data);
    }

    function attemptDelivery(Packet memory packet) internal returns (bool) {
        bytes memory data = abi.encodeCall(
            dst.endpoint.lzReceive, (originOf(packet), pathway.receiver, packet.guid, packet.message, "")
        );
        return attempt(user, address(dst.endpoint), data);
    }

    // Reading

    function originOf(Packet memory packet) internal view returns (Origin memory) {
        return Origin({srcEid: SRC_EID, sender: pathway.sender, nonce: packet.nonce});
    }

    function recordOf(Packet memory packet) internal view returns (DVN.Record memory) {
        return dst.dvn.recordOf(packet.guid, packet.payloadHash);
    }

    function slotOf(Packet memory packet) internal view returns (bytes32) {
        return dst.endpoint.inboundPayloadHash(pathway.receiver, SRC_EID, pathway.sender, packet.nonce);
    }

    function checkpoint() internal view returns (uint64) {
        return dst.endpoint.lazyInboundNonce(pathway.receiver, SRC_EID, pathway.sender);
    }

    /// @return depth The confirmations that the receive library holds in our name.
    function attestedDepth(Packet memory packet) internal view returns (uint64 depth) {
        (, depth) = dst.receiveUln.hashLookup(keccak256(packet.header), packet.payloadHash, address(dst.dvn));
    }

    function current(Packet memory packet) internal view returns (DVN.Item memory) {
        return seenAt(packet, recordOf(packet).revision);
    }

    function seenAt(Packet memory packet, uint32 revision) internal pure returns (DVN.Item memory) {
        return DVN.Item({nonce: packet.nonce, revision: revision, payloadHash: packet.payloadHash});
    }

    function batch(DVN.Item memory item) internal pure returns (DVN.Item[] memory items) {
        items = new DVN.Item[](1);
        items[0] = item;
    }

    /// @return gas What the last call cost for each of its packets.
    function lastGasOver(uint256 count) internal returns (uint256 gas) {
        gas = vm.lastCallGas().gasTotalUsed / count;
        emit log_named_int("refund", vm.lastCallGas().gasRefunded);
        emit log_named_uint("gas a packet", gas);
    }

    // Expecting

    function assertRecord(Packet memory packet, DVN.Status status, uint32 revision) internal view {
        DVN.Record memory record = recordOf(packet);
        assertEq(uint8(record.status), uint8(status), "status");
        assertEq(record.revision, revision, "revision");
    }

    function expectItemFailed(Packet memory packet, bytes memory reason) internal {
        vm.expectEmit(address(dst.dvn));
        emit DVN.ItemFailed(packet.guid, packet.payloadHash, reason);
    }

    function expectNotOwner(address caller) internal {
        vm.expectRevert(abi.encodeWithSelector(Ownable.OwnableUnauthorizedAccount.selector, caller));
    }

    function wrongStatus(DVN.Status status) internal pure returns (bytes memory) {
        return abi.encodeWithSelector(DVN.WrongStatus.selector, status);
    }

    function staleRevision(uint32 seen, uint32 actual) internal pure returns (bytes memory) {
        return abi.encodeWithSelector(IAdministered.StaleRevision.selector, seen, actual);
    }

    function invalidNonce(uint64 nonce) internal pure returns (bytes memory) {
        return abi.encodeWithSelector(LZ_InvalidNonce.selector, nonce);
    }

    function hashNotFound(bytes32 inSlot, bytes32 given) internal pure returns (bytes memory) {
        return abi.encodeWithSelector(LZ_PayloadHashNotFound.selector, inSlot, given);
    }
}
