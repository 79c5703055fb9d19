// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {AccessControl} from "@openzeppelin/contracts/access/AccessControl.sol";
import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";

contract OwnedRoleOApp is AccessControl, Ownable {
    constructor(address admin, address owner_) Ownable(owner_) {
        _grantRole(DEFAULT_ADMIN_ROLE, admin);
    }
}
