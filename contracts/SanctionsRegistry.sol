// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

import {Ownable, Ownable2Step} from "@openzeppelin/contracts/access/Ownable2Step.sol";

import {ISanctionsRegistry} from "./interfaces/ISanctionsRegistry.sol";

/// @title A sanctions list on chain, and an OFT's message inspector
/// @dev It keeps its own set because OpenZeppelin's `EnumerableSet` needs MCOPY, which some chains lack.
contract SanctionsRegistry is ISanctionsRegistry, Ownable2Step {
    /// @dev An OFT message is a 32-byte recipient, an 8-byte amount and, if it composes, a 32-byte `composeFrom`.
    uint256 private constant RECIPIENT_END = 32;
    uint256 private constant AMOUNT_END = 40;
    uint256 private constant COMPOSE_FROM_END = 72;
    /// @dev A Nexus message is a token id and then an OFT message.
    uint256 private constant TOKEN_ID_LENGTH = 4;
    /// @dev Whom an OFT credits in place of the zero address.
    address private constant DEAD = address(0xdead);

    /// @inheritdoc ISanctionsRegistry
    mapping(address account => bool) public isUpdater;

    address[] private _accounts;
    /// @dev One more than the index in `_accounts`, so that zero means not listed.
    mapping(address account => uint256) private _positions;

    modifier onlyUpdater() {
        _requireUpdater();
        _;
    }

    constructor(address owner_) Ownable(owner_) {}

    /// @inheritdoc ISanctionsRegistry
    function setUpdater(address account, bool allowed) external onlyOwner {
        isUpdater[account] = allowed;
        emit UpdaterSet(account, allowed);
    }

    /// @inheritdoc ISanctionsRegistry
    function addToBlacklist(address[] calldata accounts) external onlyUpdater {
        _add(accounts);
    }

    /// @inheritdoc ISanctionsRegistry
    function removeFromBlacklist(address[] calldata accounts) external onlyUpdater {
        _remove(accounts);
    }

    /// @inheritdoc ISanctionsRegistry
    function updateBlacklist(address[] calldata add, address[] calldata remove) external onlyUpdater {
        _add(add);
        _remove(remove);
    }

    /// @inheritdoc ISanctionsRegistry
    function isBlacklisted(address account) external view returns (bool) {
        return _isListed(account);
    }

    /// @inheritdoc ISanctionsRegistry
    function isSanctioned(address account) external view returns (bool) {
        return _isListed(account);
    }

    /// @inheritdoc ISanctionsRegistry
    function blacklist() external view returns (address[] memory) {
        return _accounts;
    }

    /// @inheritdoc ISanctionsRegistry
    function blacklistLength() external view returns (uint256) {
        return _accounts.length;
    }

    /// @inheritdoc ISanctionsRegistry
    function blacklistPage(uint256 start, uint256 count) external view returns (address[] memory page) {
        uint256 left = start < _accounts.length ? _accounts.length - start : 0;
        page = new address[](count < left ? count : left);
        for (uint256 i; i < page.length; ++i) {
            page[i] = _accounts[start + i];
        }
    }

    /// @inheritdoc ISanctionsRegistry
    function inspect(bytes calldata message, bytes calldata) external view returns (bool valid) {
        _inspect(message);
        return true;
    }

    /// @inheritdoc ISanctionsRegistry
    function inspect(address sender, bytes calldata message, bytes calldata) external view returns (bool valid) {
        require(!_isListedCaller(sender), SanctionedSender(sender));
        _inspect(_isNexus(sender, message) ? message[TOKEN_ID_LENGTH:] : message);
        return true;
    }

    /// @dev Without an owner, an updater whose key has leaked could never be dismissed.
    function renounceOwnership() public pure override {
        revert OwnerRequired();
    }

    function _add(address[] calldata accounts) private {
        for (uint256 i; i < accounts.length; ++i) {
            address account = accounts[i];
            require(!_isListed(account), AlreadyListed(account));
            _accounts.push(account);
            _positions[account] = _accounts.length;
            emit Blacklisted(account);
        }
    }

    function _remove(address[] calldata accounts) private {
        for (uint256 i; i < accounts.length; ++i) {
            address account = accounts[i];
            uint256 position = _positions[account];
            require(position != 0, NotListed(account));
            address last = _accounts[_accounts.length - 1];
            _accounts[position - 1] = last;
            _positions[last] = position;
            // slither-disable-start costly-loop (each account has its own slots)
            _accounts.pop();
            delete _positions[account];
            // slither-disable-end costly-loop
            emit UnBlacklisted(account);
        }
    }

    function _inspect(bytes calldata message) private view {
        if (message.length >= RECIPIENT_END) {
            address recipient = _addressBefore(message, RECIPIENT_END);
            if (recipient == address(0)) recipient = DEAD;
            require(!_isListed(recipient), SanctionedRecipient(recipient));
        }
        if (message.length >= COMPOSE_FROM_END) {
            address composeFrom = _addressBefore(message, COMPOSE_FROM_END);
            require(!_isListed(composeFrom), SanctionedComposeFrom(composeFrom));
        }
        // The origin can only be refused here, never authorised.
        address origin = tx.origin;
        require(!_isListedCaller(origin), SanctionedOrigin(origin));
    }

    function _requireUpdater() private view {
        require(isUpdater[msg.sender], NotUpdater(msg.sender));
    }

    function _isListed(address account) private view returns (bool) {
        return _positions[account] != 0;
    }

    /// @dev A quote that names no caller comes from the zero address, and a list that holds that address must not
    /// break all such quotes.
    function _isListedCaller(address account) private view returns (bool) {
        return account != address(0) && _isListed(account);
    }

    /// @dev A plain send is known by its length, and one that composes by where its sender stands. A sender cannot
    /// make its message fit both layouts: only the zero address equals itself when shifted by four bytes.
    function _isNexus(address sender, bytes calldata message) private pure returns (bool) {
        if (message.length < TOKEN_ID_LENGTH + COMPOSE_FROM_END) return message.length == TOKEN_ID_LENGTH + AMOUNT_END;
        bytes32 word = bytes32(uint256(uint160(sender)));
        return bytes32(message[AMOUNT_END:]) != word && bytes32(message[TOKEN_ID_LENGTH + AMOUNT_END:]) == word;
    }

    /// @dev The low 20 bytes of the word that ends at `end`.
    function _addressBefore(bytes calldata message, uint256 end) private pure returns (address) {
        return address(bytes20(message[end - 20:end]));
    }
}
