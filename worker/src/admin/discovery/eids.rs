//! The eids on which an OApp may have a peer. An OApp cannot list its peers, so it is asked about
//! each of these.

use std::collections::BTreeSet;

use crate::{
    config::{KnownChain, Stage},
    domain::packet::Eid,
};

/// How many eids past the newest known one are tried. LayerZero numbers new chains in order.
const NEWER_EIDS: u32 = 40;
/// How many eids on each side of a local chain's own are tried.
const LOCAL_NEIGHBOURS: u32 = 4;

/// LayerZero's chains that are not EVM chains, with the eids of each one's mainnet and testnet.
/// The address book leaves them out.
const NON_EVM: [(&str, [u32; 2]); 10] = [
    ("Aptos", [30108, 40108]),
    ("Initia", [30326, 40326]),
    ("IOTA L1", [30423, 40423]),
    ("Movement", [30325, 40325]),
    ("Solana", [30168, 40168]),
    ("Starknet", [30500, 40500]),
    ("Stellar", [30600, 40600]),
    ("Sui", [30378, 40378]),
    ("TON", [30343, 40343]),
    ("Tron", [30420, 40420]),
];

pub(super) fn non_evm_name(eid: Eid) -> Option<&'static str> {
    let found = NON_EVM.iter().find(|(_, eids)| eids.contains(&eid.0));
    found.map(|(name, _)| *name)
}

/// Returns the eids to ask about on the chain `own`, beside those of the chains that were `named`.
pub(super) fn candidates(own: Eid, named: impl Iterator<Item = Eid>) -> BTreeSet<Eid> {
    let is_same_stage = |eid: &Eid| Stage::of(*eid) == Stage::of(own);
    let known = KnownChain::all().iter().map(|known| known.eid);
    let mut eids: BTreeSet<_> = known.filter(is_same_stage).collect();
    let unlisted = match eids.last() {
        Some(newest) => newest.0..=newest.0.saturating_add(NEWER_EIDS),
        None => own.0.saturating_sub(LOCAL_NEIGHBOURS)..=own.0.saturating_add(LOCAL_NEIGHBOURS),
    };
    let non_evm = NON_EVM.iter().flat_map(|(_, eids)| *eids);
    eids.extend(unlisted.chain(non_evm).map(Eid).filter(is_same_stage));
    eids.extend(named);
    eids.remove(&own);
    eids
}
