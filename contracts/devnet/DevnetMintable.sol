// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title A token for a role-based OApp to burn and mint. Anyone may do either, so it is for tests only
contract DevnetMintable is ERC20 {
    constructor() ERC20("Devnet stablecoin", "DUSD") {}

    function mint(address to, uint256 amount) external {
        _mint(to, amount);
    }

    function burn(address from, uint256 amount) external {
        _burn(from, amount);
    }
}
