// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {IFloodGuard} from "../../contracts/interfaces/IFloodGuard.sol";
import {Packet} from "../support/Fixture.sol";
import {FloodFixture} from "../support/FloodFixture.sol";
import {ILayerZeroDVN} from "../support/ILayerZeroDVN.sol";

/// @notice What a whole transaction costs beside LayerZero's own DVN, on a pathway that has delivered before.
/// forge-config: default.isolate = true
contract SecondDvnGasTest is FloodFixture {
    string private constant LAYERZERO_DVN =
        "node_modules/@layerzerolabs/lz-evm-messagelib-v2/artifacts/contracts/uln/dvn/DVN.sol/DVN.json";
    uint32 private constant VID = DST_EID % 30_000;

    uint256 private constant ATTEST_LAST_ALONE = 100_000;
    uint256 private constant ATTEST_LAST_IN_BATCH = 60_000;
    uint256 private constant SKIP_IN_BATCH = 25_000;

    uint256 private signerKey;

    function setUp() public override {
        address signer;
        (signer, signerKey) = makeAddrAndKey("signer of LayerZero's DVN");
        bytes memory args = abi.encode(DST_EID, VID, new address[](0), address(0), dvns(signer), 1, dvns(address(this)));
        secondDvn = deployCode(LAYERZERO_DVN, args);
        super.setUp();

        Packet memory packet = _attestedByLayerZero(send(clean));
        attest(packet);
        deliver(packet);
    }

    function test_attestingLastAlone() public {
        assertLe(_gasPerAttestation(1), ATTEST_LAST_ALONE);
    }

    function test_attestingLastInABatchOf50() public {
        assertLe(_gasPerAttestation(50), ATTEST_LAST_IN_BATCH);
    }

    function test_skippingDustInABatchOf20() public {
        assertLt(_gasPerSkip(20), SKIP_IN_BATCH);
    }

    function test_skippingDustInABatchOf100() public {
        assertLt(_gasPerSkip(100), SKIP_IN_BATCH);
    }

    function _gasPerAttestation(uint256 count) private returns (uint256 gas) {
        Packet memory packet;
        DVN.Item[] memory items = new DVN.Item[](count);
        for (uint256 i; i < count; ++i) {
            packet = _attestedByLayerZero(send(clean));
            items[i] = seenAt(packet, 0);
        }
        attest(items);
        gas = lastGasOver(count);
        assertEq(slotOf(packet), packet.payloadHash);
    }

    function _gasPerSkip(uint256 count) private returns (uint256 gas) {
        IFloodGuard.DustPacket[] memory packets = new IFloodGuard.DustPacket[](count);
        for (uint256 i; i < count; ++i) {
            packets[i] = claim(_attestedByLayerZero(send(transferOf(0))), 0)[0];
        }
        skipDust(packets);
        gas = lastGasOver(count);
        assertEq(checkpoint(), 1 + count);
    }

    function _attestedByLayerZero(Packet memory packet) private returns (Packet memory) {
        ILayerZeroDVN.ExecuteParam[] memory calls = new ILayerZeroDVN.ExecuteParam[](1);
        ILayerZeroDVN.ExecuteParam memory verify = calls[0];
        verify.vid = VID;
        verify.target = address(dst.receiveUln);
        verify.callData = abi.encodeCall(dst.receiveUln.verify, (packet.header, packet.payloadHash, CONFIRMATIONS));
        verify.expiration = type(uint256).max;

        bytes32 hash = ILayerZeroDVN(secondDvn).hashCallData(VID, verify.target, verify.callData, verify.expiration);
        (uint8 v, bytes32 r, bytes32 s) =
            vm.sign(signerKey, keccak256(abi.encodePacked("\x19Ethereum Signed Message:\n32", hash)));
        verify.signatures = abi.encodePacked(r, s, v);
        ILayerZeroDVN(secondDvn).execute(calls);
        return packet;
    }
}
