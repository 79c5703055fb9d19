// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title A token for an adapter to lock. Like USDT it has 6 decimals, and changes an allowance only from or to zero
contract DevnetToken is ERC20 {
    error AllowanceNotZero(uint256 allowance);

    constructor(address holder, uint256 supply) ERC20("Devnet token", "DEV") {
        _mint(holder, supply);
    }

    function approve(address spender, uint256 value) public override returns (bool) {
        uint256 allowed = allowance(msg.sender, spender);
        if (allowed != 0 && value != 0) revert AllowanceNotZero(allowed);
        return super.approve(spender, value);
    }

    function decimals() public pure override returns (uint8) {
        return 6;
    }
}
