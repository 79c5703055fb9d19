// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {ILayerZeroEndpointV2} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";

import {VetoGuard} from "./VetoGuard.sol";
import {IAdministered} from "./interfaces/IAdministered.sol";
import {IFloodGuard} from "./interfaces/IFloodGuard.sol";
import {IReceiveUln} from "./interfaces/IReceiveUln.sol";
import {Pathway, PathwayLib} from "./libraries/Pathway.sol";
import {Protocol} from "./libraries/Protocol.sol";

/// @title A guard that can also skip dust and rejected packets
contract FloodGuard is IFloodGuard, VetoGuard {
    using PathwayLib for Pathway;
    using Protocol for ILayerZeroEndpointV2;

    // `forge lint` wants immutables in capitals.
    // slither-disable-start naming-convention
    /// @notice Whether the OApp's messages are in the OFT format. If not, nothing counts as dust.
    bool public immutable IS_OFT;
    uint32 private immutable EID;
    // slither-disable-end naming-convention

    /// @inheritdoc IFloodGuard
    uint64 public dust;

    mapping(uint32 srcEid => mapping(bytes32 sender => uint64 nonce)) private _deferred;

    modifier onlyOperator() {
        _requireOperator();
        _;
    }

    constructor(ILayerZeroEndpointV2 endpoint, address oapp, address dvn, bool isOft) VetoGuard(endpoint, oapp, dvn) {
        IS_OFT = isOft;
        EID = endpoint.eid();
    }

    /// @inheritdoc IFloodGuard
    function setDust(uint64 dust_) external {
        require(msg.sender == Ownable(OAPP).owner(), NotOAppOwner(msg.sender));

        dust = dust_;
        emit DustSet(dust_);
    }

    /// @inheritdoc IFloodGuard
    function skipDust(Pathway calldata pathway, DustPacket[] calldata packets) external onlyOperator {
        require(IS_OFT, NotAnOft());
        require(pathway.receiver == OAPP, WrongReceiver(pathway.receiver));
        _requireAttesting(pathway.srcEid);
        IReceiveUln uln = ENDPOINT.receiveUln(pathway);
        IReceiveUln.UlnConfig memory others = _withoutOurDvn(uln.getUlnConfig(OAPP, pathway.srcEid));
        uint64 checkpoint = ENDPOINT.lazyInboundNonce(OAPP, pathway.srcEid, pathway.sender);

        for (uint256 i; i < packets.length; ++i) {
            if (packets[i].nonce > checkpoint) _skipDust(pathway, packets[i], uln, others);
        }
    }

    /// @inheritdoc IFloodGuard
    function deferNilify(uint32 srcEid, bytes32 sender, uint64 nonce) external onlyOperator {
        _deferred[srcEid][sender] = nonce;
        emit NilifyDeferred(srcEid, sender, nonce, msg.sender);
    }

    /// @notice As in a `VetoGuard`, except that a nonce named in `deferNilify` is passed over once.
    function nilify(uint32 srcEid, bytes32 sender, uint64 nonce) public override onlyDvn {
        if (_deferred[srcEid][sender] == nonce) delete _deferred[srcEid][sender];
        else super.nilify(srcEid, sender, nonce);
    }

    /// @notice Closes a rejected packet's nonce for good. DVN only, which calls it for rejected packets alone.
    /// @dev A nil nonce is burned. One that was never nilified is skipped, which also moves the checkpoint.
    function burn(uint32 srcEid, bytes32 sender, uint64 nonce) public override onlyDvn {
        if (ENDPOINT.inboundPayloadHash(OAPP, srcEid, sender, nonce) == 0) ENDPOINT.skip(OAPP, srcEid, sender, nonce);
        else super.burn(srcEid, sender, nonce);
    }

    // slither-disable-start calls-loop

    /// @dev The payload hash is rebuilt here, so the amount that is checked is the one that the others attested.
    function _skipDust(
        Pathway calldata pathway,
        DustPacket calldata packet,
        IReceiveUln uln,
        IReceiveUln.UlnConfig memory others
    ) private {
        require(packet.amount <= dust, NotDust(packet.nonce, packet.amount));
        (bytes memory header, bytes32 guid) = pathway.identify(EID, packet.nonce);
        // forge-lint: disable-next-line(asm-keccak256)
        bytes32 payloadHash = keccak256(abi.encodePacked(guid, packet.to, packet.amount));
        require(uln.verifiable(others, keccak256(header), payloadHash), NotAttestedByOthers(packet.nonce));

        emit DustSkipped(guid, payloadHash, packet.evidence, msg.sender);
        ENDPOINT.skip(OAPP, pathway.srcEid, pathway.sender, packet.nonce);
    }

    // slither-disable-end calls-loop

    /// @dev A skip is as final as a delivery, so whatever stops attestations stops it too.
    function _requireAttesting(uint32 srcEid) private view {
        // slither-disable-next-line unused-return (only the flag matters)
        (bool halted,,) = IAdministered(DVN).haltOf(srcEid);
        require(!halted && !IAdministered(DVN).paused(), NotAttesting());
    }

    function _requireOperator() private view {
        require(IAdministered(DVN).roleOf(msg.sender) == IAdministered.Role.Operator, NotOperator(msg.sender));
    }

    /// @dev The threshold of optional DVNs stays as it is, so the others must reach it without us.
    function _withoutOurDvn(IReceiveUln.UlnConfig memory config) private view returns (IReceiveUln.UlnConfig memory) {
        (config.requiredDVNs, config.requiredDVNCount) = _withoutOurDvn(config.requiredDVNs);
        (config.optionalDVNs, config.optionalDVNCount) = _withoutOurDvn(config.optionalDVNs);
        require(config.requiredDVNCount != 0 || config.optionalDVNCount != 0, NoOtherDvn());
        return config;
    }

    /// @return others The other DVNs in its first `count` places, which are all that the library reads.
    function _withoutOurDvn(address[] memory dvns) private view returns (address[] memory others, uint8 count) {
        others = new address[](dvns.length);
        for (uint256 i; i < dvns.length; ++i) {
            if (dvns[i] != DVN) others[count++] = dvns[i];
        }
    }
}
