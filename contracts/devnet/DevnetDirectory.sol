// SPDX-License-Identifier: MIT
pragma solidity 0.8.28;

/// @title Stands in for Coinbase's attestation indexer and for an ERC-8004 identity registry. Anyone may write to it.
contract DevnetDirectory {
    mapping(address recipient => mapping(bytes32 schema => bytes32)) public getAttestationUid;
    mapping(uint256 agentId => address) public getAgentWallet;
    mapping(uint256 agentId => mapping(string key => bytes)) public getMetadata;

    function index(address recipient, bytes32 schema, bytes32 uid) external {
        getAttestationUid[recipient][schema] = uid;
    }

    function setAgent(uint256 agentId, address wallet, string calldata key, bytes calldata value) external {
        getAgentWallet[agentId] = wallet;
        getMetadata[agentId][key] = value;
    }
}
