//! The chains that `init` knows, with the addresses that LayerZero publishes for them.

use alloy::primitives::{Address, address};

use super::{deployment::Chain, error::nearest};
use crate::domain::packet::Eid;

const MAINNET_ENDPOINT: Address = address!("0x1a44076050125825900e736c501f859c50fE728c");
const TESTNET_ENDPOINT: Address = address!("0x6EDCE65403992e310A62460808c4b910D972f10f");

/// A chain whose LayerZero addresses are built in.
pub struct KnownChain {
    pub name: &'static str,
    /// The suggested block confirmations for pathways from this chain. On a mainnet, this is
    /// LayerZero V1's default.
    pub confirmations: u64,
    eid: u32,
    chain_id: u64,
    send_uln: Address,
    receive_uln: Address,
    executor: Address,
    explorer: &'static str,
}

static CHAINS: [KnownChain; 8] = [
    KnownChain {
        name: "base-sepolia",
        confirmations: 2,
        eid: 40245,
        chain_id: 84532,
        send_uln: address!("0xC1868e054425D378095A003EcbA3823a5D0135C9"),
        receive_uln: address!("0x12523de19dc41c91F7d2093E0CFbB76b17012C8d"),
        executor: address!("0x8A3D588D9f6AC041476b094f97FF94ec30169d3D"),
        explorer: "https://sepolia.basescan.org",
    },
    KnownChain {
        name: "optimism-sepolia",
        confirmations: 2,
        eid: 40232,
        chain_id: 11155420,
        send_uln: address!("0xB31D2cb502E25B30C651842C7C3293c51Fe6d16f"),
        receive_uln: address!("0x9284fd59B95b9143AF0b9795CAC16eb3C723C9Ca"),
        executor: address!("0xDc0D68899405673b932F0DB7f8A49191491A5bcB"),
        explorer: "https://sepolia-optimism.etherscan.io",
    },
    KnownChain {
        name: "sepolia",
        confirmations: 2,
        eid: 40161,
        chain_id: 11155111,
        send_uln: address!("0xcc1ae8Cf5D3904Cef3360A9532B477529b177cCE"),
        receive_uln: address!("0xdAf00F5eE2158dD58E0d3857851c432E34A3A851"),
        executor: address!("0x718B92b5CB0a5552039B593faF724D182A881eDA"),
        explorer: "https://sepolia.etherscan.io",
    },
    KnownChain {
        name: "arbitrum-sepolia",
        confirmations: 2,
        eid: 40231,
        chain_id: 421614,
        send_uln: address!("0x4f7cd4DA19ABB31b0eC98b9066B9e857B1bf9C0E"),
        receive_uln: address!("0x75Db67CDab2824970131D5aa9CECfC9F69c69636"),
        executor: address!("0x5Df3a1cEbBD9c8BA7F8dF51Fd632A9aef8308897"),
        explorer: "https://sepolia.arbiscan.io",
    },
    KnownChain {
        name: "ethereum",
        confirmations: 15,
        eid: 30101,
        chain_id: 1,
        send_uln: address!("0xbB2Ea70C9E858123480642Cf96acbcCE1372dCe1"),
        receive_uln: address!("0xc02Ab410f0734EFa3F14628780e6e695156024C2"),
        executor: address!("0x173272739Bd7Aa6e4e214714048a9fE699453059"),
        explorer: "https://etherscan.io",
    },
    KnownChain {
        name: "base",
        confirmations: 10,
        eid: 30184,
        chain_id: 8453,
        send_uln: address!("0xB5320B0B3a13cC860893E2Bd79FCd7e13484Dda2"),
        receive_uln: address!("0xc70AB6f32772f59fBfc23889Caf4Ba3376C84bAf"),
        executor: address!("0x2CCA08ae69E0C44b18a57Ab2A87644234dAebaE4"),
        explorer: "https://basescan.org",
    },
    KnownChain {
        name: "optimism",
        confirmations: 20,
        eid: 30111,
        chain_id: 10,
        send_uln: address!("0x1322871e4ab09Bc7f5717189434f97bBD9546e95"),
        receive_uln: address!("0x3c4962Ff6258dcfCafD23a814237B7d6Eb712063"),
        executor: address!("0x2D2ea0697bdbede3F01553D2Ae4B8d0c486B666e"),
        explorer: "https://optimistic.etherscan.io",
    },
    KnownChain {
        name: "arbitrum",
        confirmations: 20,
        eid: 30110,
        chain_id: 42161,
        send_uln: address!("0x975bcD720be66659e3EB3C0e4F1866a3020E493A"),
        receive_uln: address!("0x7B9E184e07a6EE1aC23eAe0fe8D6Be2f663f05e6"),
        executor: address!("0x31CAe3B7fB82d847621859fb1585353c5720660D"),
        explorer: "https://arbiscan.io",
    },
];

impl KnownChain {
    /// Finds a known chain by its name, in any letter case.
    pub fn named(name: &str) -> Result<&'static Self, String> {
        let name = name.to_lowercase();
        CHAINS.iter().find(|known| known.name == name).ok_or_else(|| {
            let names = CHAINS.each_ref().map(|known| known.name);
            format!(
                "`{name}` is not a known chain; the nearest is `{}`, of {}. For any other EVM chain, start with known \
                 ones, then add its eid, chain id and LayerZero addresses under `chains` in layerzero.config.json, \
                 and its nodes under [chains.NAME] in the TOML file",
                nearest(&name, names.into_iter()).unwrap_or_default(),
                names.join(", ")
            )
        })
    }

    /// Whether the chain is a testnet. LayerZero numbers its mainnets from 30000 and its testnets
    /// from 40000.
    pub fn is_testnet(&self) -> bool {
        self.eid >= 40_000
    }

    /// Returns the chain's entry for a deployment file, with none of our contracts on it yet.
    pub fn chain(&self) -> Chain {
        Chain {
            name: self.name.to_owned(),
            eid: Eid(self.eid),
            chain_id: self.chain_id,
            endpoint: if self.is_testnet() {
                TESTNET_ENDPOINT
            } else {
                MAINNET_ENDPOINT
            },
            send_uln: self.send_uln,
            receive_uln: self.receive_uln,
            executor: Some(self.executor),
            explorer: Some(self.explorer.to_owned()),
            dvn: None,
            sanctions_registry: None,
            policy_registry: None,
        }
    }
}
