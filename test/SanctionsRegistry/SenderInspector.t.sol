// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {MessagingFee} from "@layerzerolabs/lz-evm-protocol-v2/contracts/interfaces/ILayerZeroEndpointV2.sol";
import {IOFT, SendParam} from "@layerzerolabs/oft-evm/contracts/interfaces/IOFT.sol";

import {ToyOFT} from "../../contracts/ToyOFT.sol";
import {DevnetMintable} from "../../contracts/devnet/DevnetMintable.sol";
import {DevnetNexus} from "../../contracts/devnet/DevnetNexus.sol";
import {ISanctionsRegistry as Registry} from "../../contracts/interfaces/ISanctionsRegistry.sol";
import {RoleFixture} from "../support/RoleFixture.sol";

/// @notice The three-argument `inspect`, as the Stablecoin OFT and a Nexus call it. Each test tries both.
contract SenderInspectorTest is RoleFixture {
    Registry private registry;
    /// @dev The Stablecoin OFT, and the wrapper of a Nexus token.
    IOFT[2] private fronts;

    function setUp() public override {
        super.setUp();
        registry = Registry(deployCode("SanctionsRegistry.sol:SanctionsRegistry", abi.encode(this)));
        registry.setUpdater(address(this), true);
        _list(listed);
        vm.prank(issuer);
        src.oft.setMsgInspector(address(registry));
        fronts[0] = IOFT(address(src.oft));

        DevnetNexus nexus = DevnetNexus(deployCode("DevnetNexus.sol:DevnetNexus", abi.encode(src.endpoint, issuer)));
        fronts[1] = IOFT(deployCode("DevnetNexusOFT.sol:DevnetNexusOFT", abi.encode(nexus, 7)));
        DevnetMintable token = DevnetMintable(fronts[1].token());
        token.mint(user, 1_000_000 ether);
        src.oft = ToyOFT(address(nexus));
        connect(src, dst);
        vm.startPrank(issuer);
        nexus.grantRole(nexus.TOKEN_REGISTRAR_ROLE(), issuer);
        nexus.registerToken(7, address(fronts[1]), token);
        nexus.setMsgInspector(address(registry));
        vm.stopPrank();
    }

    function testFuzz_aCleanTransferIsSent(uint32 amount, bytes calldata compose) public {
        // Read in the other layout, a low address would look like zero, which stands for the dead address.
        _list(address(0xdead));
        SendParam memory transfer = transferTo(address(0x1234));
        transfer.amountLD = uint256(amount) * 1e12;
        transfer.composeMsg = compose;
        for (uint256 i; i < fronts.length; ++i) {
            DevnetMintable token = DevnetMintable(fronts[i].token());
            uint256 before = token.balanceOf(user);
            vm.prank(user);
            fronts[i].send{value: FEE}(transfer, MessagingFee({nativeFee: FEE, lzTokenFee: 0}), user);
            assertEq(token.balanceOf(user), before - transfer.amountLD);
        }
    }

    function testFuzz_aListedRecipientIsRefused(uint96 junk, uint32 amount, bytes calldata compose) public {
        SendParam memory transfer = transferTo(listed);
        transfer.to |= bytes32(uint256(junk) << 160);
        transfer.amountLD = uint256(amount) * 1e12;
        _expectRefusal(transfer, user, Registry.SanctionedRecipient.selector, listed);
        transfer.composeMsg = bytes.concat("x", compose);
        _expectRefusal(transfer, user, Registry.SanctionedRecipient.selector, listed);
    }

    function test_aPayloadCannotMakeOneLayoutLookLikeTheOther() public {
        SendParam memory transfer = transferTo(listed);
        transfer.amountLD = 0;
        bytes memory twice = abi.encode(user, user);
        for (uint256 padding; padding <= 32; padding += 4) {
            transfer.composeMsg = bytes.concat(new bytes(padding), twice);
            _expectRefusal(transfer, user, Registry.SanctionedRecipient.selector, listed);
        }
    }

    function test_aZeroRecipientIsTheDeadAddress() public {
        _list(address(0xdead));
        _expectRefusal(transferTo(address(0)), user, Registry.SanctionedRecipient.selector, address(0xdead));
    }

    function test_aListedSenderIsRefusedThoughNoMessageNamesIt() public {
        _list(user);
        _expectRefusal(transferTo(clean), clean, Registry.SanctionedSender.selector, user);
    }

    function test_aListedOriginIsRefused() public {
        _expectRefusal(transferTo(clean), listed, Registry.SanctionedOrigin.selector, listed);
    }

    function test_aQuoteWithNoCallerIsJudgedByItsRecipient() public {
        _list(address(0));
        SendParam memory transfer = transferTo(listed);
        transfer.composeMsg = new bytes(32);
        vm.startPrank(address(0), address(0));
        for (uint256 i; i < fronts.length; ++i) {
            assertEq(fronts[i].quoteSend(transferTo(clean), false).nativeFee, FEE);
            vm.expectRevert(abi.encodeWithSelector(Registry.SanctionedRecipient.selector, listed));
            fronts[i].quoteSend(transfer, false);
        }
    }

    function test_aMessageThatNamesAnotherSenderIsReadAsAnOfts() public {
        bytes memory message = abi.encodePacked(toBytes32(clean), uint64(1), toBytes32(listed), "payload");
        vm.expectRevert(abi.encodeWithSelector(Registry.SanctionedComposeFrom.selector, listed));
        registry.inspect(user, message, "");
    }

    function _expectRefusal(SendParam memory transfer, address origin, bytes4 selector, address account) private {
        vm.startPrank(user, origin);
        for (uint256 i; i < fronts.length; ++i) {
            vm.expectRevert(abi.encodeWithSelector(selector, account));
            fronts[i].quoteSend(transfer, false);
            vm.expectRevert(abi.encodeWithSelector(selector, account));
            fronts[i].send{value: FEE}(transfer, MessagingFee({nativeFee: FEE, lzTokenFee: 0}), user);
        }
        vm.stopPrank();
    }

    function _list(address account) private {
        address[] memory accounts = new address[](1);
        accounts[0] = account;
        registry.addToBlacklist(accounts);
    }
}
