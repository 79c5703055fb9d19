// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {SendParam} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";

import {IComplianceDVN as DVN} from "../../contracts/interfaces/IComplianceDVN.sol";
import {Packet} from "../support/Fixture.sol";
import {FloodFixture} from "../support/FloodFixture.sol";

/// @notice What a stolen operator key cannot do with a `FloodGuard`, beside an honest second DVN.
/// @dev The thief makes any call about any payload. The second DVN and the reviewer know only the packets that were
/// sent. Most moves aim at the one nonce that the endpoint would skip, since a random one is nearly always refused.
contract FloodInvariantsTest is FloodFixture {
    uint64 private constant DUST = 10;
    uint64 private constant COMPOSING_NONCE = 4;

    uint64[6] private amounts = [0, DUST + 1, DUST, 0, 5e6, 1];
    Packet[] private packets;
    mapping(uint64 nonce => bool) private rejected;
    mapping(uint64 nonce => bool) private delivered;

    function setUp() public override {
        super.setUp();
        setDust(DUST);
        for (uint256 i; i < amounts.length; ++i) {
            SendParam memory transfer = transferOf(amounts[i]);
            if (i + 1 == COMPOSING_NONCE) transfer.composeMsg = "x";
            packets.push(send(transfer));
        }

        bytes4[] memory actions = new bytes4[](8);
        actions[0] = this.thiefSkips.selector;
        actions[1] = this.thiefAttests.selector;
        actions[2] = this.thiefWithholds.selector;
        actions[3] = this.thiefBurns.selector;
        actions[4] = this.thiefOversteps.selector;
        actions[5] = this.reviewerDecides.selector;
        actions[6] = this.secondDvnAttests.selector;
        actions[7] = this.userDelivers.selector;
        targetContract(address(this));
        targetSelector(FuzzSelector({addr: address(this), selectors: actions}));
    }

    function thiefSkips(uint8 which, bool lies) external {
        Packet memory packet = _pick(which);
        uint64 amount = lies ? 0 : amounts[packet.nonce - 1];
        attempt(operator, address(guard), abi.encodeCall(guard.skipDust, (pathway, claim(packet, amount))));
    }

    function thiefAttests(uint8 which, bool forges) external {
        attest(forges ? emptied(_pick(which)) : _pick(which));
    }

    function thiefWithholds(uint8 which, bool forges, bool defers) external {
        Packet memory packet = _pick(which);
        if (defers) deferNilify(packet.nonce);
        veto(forges ? emptied(packet) : packet);
    }

    function thiefBurns(uint8 which) external {
        attempt(operator, address(dst.dvn), abi.encodeCall(dst.dvn.burn, (pathway, _pick(which).nonce)));
    }

    function thiefOversteps(uint8 which) external {
        Packet memory packet = _pick(which);
        bytes memory skip = abi.encodeCall(dst.endpoint.skip, (pathway.receiver, SRC_EID, pathway.sender, packet.nonce));
        attempt(operator, address(guard), abi.encodeCall(guard.setDust, (type(uint64).max)));
        attempt(operator, address(guard), abi.encodeCall(dst.guard.execute, (skip)));
        attempt(operator, address(guard), abi.encodeCall(dst.guard.burn, (SRC_EID, pathway.sender, packet.nonce)));
        attempt(operator, address(dst.endpoint), skip);
        attempt(operator, address(dst.dvn), abi.encodeCall(dst.dvn.reject, (pathway, current(packet), REASON)));
    }

    function reviewerDecides(uint8 which, bool releases) external {
        Packet memory packet = _pick(which);
        DVN.Item memory item = current(packet);
        bytes memory data = releases
            ? abi.encodeCall(dst.dvn.release, (pathway, item, new bytes32[](0), REASON))
            : abi.encodeCall(dst.dvn.reject, (pathway, item, REASON));
        if (attempt(reviewer, address(dst.dvn), data) && !releases) rejected[packet.nonce] = true;
    }

    function secondDvnAttests(uint8 which) external {
        attestAsSecondDvn(_pick(which));
    }

    function userDelivers(uint8 which) external {
        Packet memory packet = packets[which % packets.length];
        if (attemptDelivery(packet)) delivered[packet.nonce] = true;
    }

    function invariant_onlyAReviewerDestroysATransferAboveDust() public view {
        for (uint256 i; i < packets.length; ++i) {
            Packet memory packet = packets[i];
            bool isDust = amounts[i] <= DUST && packet.nonce != COMPOSING_NONCE;
            assertTrue(!_isDestroyed(packet) || isDust || rejected[packet.nonce], "destroyed");
        }
    }

    function invariant_noForgedPayloadIsCommitted() public view {
        for (uint256 i; i < packets.length; ++i) {
            bytes32 slot = slotOf(packets[i]);
            assertTrue(slot == 0 || slot == NIL || slot == packets[i].payloadHash, "forged");
        }
    }

    /// @dev Refused calls pass in silence, so a mistake in an action could leave the invariants nothing to check.
    function test_theActionsReachTheStatesThatMatter() public {
        uint8 next = 1;
        this.secondDvnAttests(next);
        this.thiefSkips(next, false);
        this.thiefWithholds(next, false, true);
        this.reviewerDecides(next, false);
        this.thiefBurns(next);
        this.secondDvnAttests(next);
        this.thiefAttests(next, false);
        this.userDelivers(2);

        assertTrue(_isDestroyed(packets[0]));
        assertTrue(_isDestroyed(packets[1]) && rejected[2]);
        assertTrue(delivered[3]);
    }

    /// @dev Behind the checkpoint, the endpoint takes a commit only into a slot that is not empty.
    function _isDestroyed(Packet memory packet) private view returns (bool) {
        return packet.nonce <= checkpoint() && slotOf(packet) == 0 && !delivered[packet.nonce];
    }

    function _pick(uint8 which) private view returns (Packet memory) {
        uint64 skippable = dst.endpoint.inboundNonce(pathway.receiver, SRC_EID, pathway.sender);
        return packets[(which % 4 == 0 ? which / 4 : skippable) % packets.length];
    }
}
