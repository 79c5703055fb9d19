//! Tests of the events' decoding and of the ledger, which need no chain.

use alloy::{
    hex,
    primitives::{Address, B256, LogData, U256, keccak256},
    sol_types::SolValue,
};

use super::{
    event::{Change, FreezeEvent, Mechanism},
    ledger::Ledger,
    presets::{PRESETS, Preset},
};
use crate::{
    config::{FreezeEventTable, FreezeMeaning},
    domain::{block::BlockRef, clock::Timestamp},
};

const ALICE: Address = Address::repeat_byte(0xa1);
const BOB: Address = Address::repeat_byte(0xb0);

fn log(signature: &str, topics: &[B256], data: Vec<u8>) -> LogData {
    LogData::new_unchecked([&[keccak256(signature)], topics].concat(), data.into())
}

fn described(signature: &str, means: FreezeMeaning) -> Result<FreezeEvent, String> {
    FreezeEvent::new(&FreezeEventTable {
        signature: signature.to_owned(),
        means,
        account: None,
        role: None,
    })
}

/// The changes that a preset finds in a log.
fn changes(preset: &str, log: &LogData) -> Vec<Change> {
    let events = Preset::named(preset).unwrap().events();
    let decode = |table| FreezeEvent::new(table).unwrap().changes(log).unwrap();
    events.iter().flat_map(decode).collect()
}

fn outcomes(changes: Vec<Change>) -> Vec<(Address, bool)> {
    changes
        .iter()
        .map(|it| (it.account, it.is_frozen))
        .collect()
}

fn block(number: u64) -> BlockRef {
    BlockRef {
        number,
        hash: B256::ZERO,
    }
}

fn change(block: u64, mechanism: Mechanism, is_frozen: bool) -> (u64, Change) {
    let change = Change {
        account: ALICE,
        mechanism,
        is_frozen,
    };
    (block, change)
}

#[test]
fn events_of_one_address_are_read_whether_or_not_it_is_indexed() {
    for (preset, freeze, unfreeze) in [
        ("usdc", "Blacklisted", "UnBlacklisted"),
        ("usdt", "AddedBlackList", "RemovedBlackList"),
        ("usdt0", "BlockPlaced", "BlockReleased"),
        ("paxos", "FreezeAddress", "UnfreezeAddress"),
        ("paxos", "AddressFrozen", "AddressUnfrozen"),
        ("frxusd", "AccountFrozen", "AccountThawed"),
    ] {
        for (name, is_frozen) in [(freeze, true), (unfreeze, false)] {
            let signature = format!("{name}(address)");
            for log in [
                log(&signature, &[ALICE.into_word()], Vec::new()),
                log(&signature, &[], ALICE.abi_encode()),
            ] {
                assert_eq!(outcomes(changes(preset, &log)), [(ALICE, is_frozen)]);
            }
        }
    }
}

#[test]
fn arrays_flags_amounts_and_roles_are_read() {
    let alice = ALICE.into_word();
    let both = vec![ALICE, BOB].abi_encode();
    for (preset, name, is_frozen) in [
        ("usdtb", "AccountsBlocked", true),
        ("usdtb", "AccountsUnblocked", false),
        ("usdy", "BlockedAddressesAdded", true),
        ("usdy", "BlockedAddressesRemoved", false),
    ] {
        let log = log(&format!("{name}(address[])"), &[], both.clone());
        let expected = [(ALICE, is_frozen), (BOB, is_frozen)];
        assert_eq!(outcomes(changes(preset, &log)), expected);
    }
    for (is_frozen, role_event) in [(true, "RoleGranted"), (false, "RoleRevoked")] {
        let flag = B256::with_last_byte(is_frozen.into());
        let amount = U256::from(if is_frozen { 500 } else { 0 }).abi_encode();
        let role_event = format!("{role_event}(bytes32,address,address)");
        let of_role = |role| {
            log(
                &role_event,
                &[keccak256(role), alice, BOB.into_word()],
                vec![],
            )
        };
        let topics = [alice, flag, BOB.into_word()];
        for (preset, log) in [
            (
                "erc3643",
                log("AddressFrozen(address,bool,address)", &topics, vec![]),
            ),
            ("erc7943", log("Frozen(address,uint256)", &[alice], amount)),
            (
                "erc20plus",
                log("BlacklistUpdated(address,bool)", &[alice], flag.to_vec()),
            ),
            ("usdtb", of_role("BLACKLISTED_ROLE")),
        ] {
            assert_eq!(outcomes(changes(preset, &log)), [(ALICE, is_frozen)]);
        }
        assert_eq!(changes("usdtb", &of_role("MINTER_ROLE")), []);
    }

    let event = described(
        "Set(string why, address[], bool[])",
        FreezeMeaning::FrozenIfFalse,
    );
    let data = ("court".to_owned(), vec![ALICE, BOB], vec![true, false]).abi_encode_params();
    let found = event
        .unwrap()
        .changes(&log("Set(string,address[],bool[])", &[], data));
    assert_eq!(outcomes(found.unwrap()), [(ALICE, false), (BOB, true)]);
}

#[test]
fn each_probe_has_the_selector_of_the_tokens_function() {
    let probes = PRESETS.iter().filter_map(|preset| preset.probe);
    let selectors: Vec<_> = probes.map(|it| hex::encode(&keccak256(it)[..4])).collect();
    assert_eq!(
        selectors.join(" "),
        "fe575a87 e47d6060 fbac3951 e5839836 91d14854 e5839836 fbac3951 e5839836 158b1a57 fe575a87"
    );
}

#[test]
fn a_log_that_does_not_fit_is_an_error() {
    let alice = ALICE.into_word();
    let flagged = described("F(address, bool)", FreezeMeaning::FrozenIfTrue).unwrap();
    for (topics, data) in [
        (vec![alice], true.abi_encode()),
        (vec![], ALICE.abi_encode()),
        (vec![], (ALICE, U256::from(2)).abi_encode()),
        (vec![], (U256::MAX, true).abi_encode()),
    ] {
        assert!(
            flagged
                .changes(&log("F(address,bool)", &topics, data))
                .is_err()
        );
    }
    let array = described("A(address[])", FreezeMeaning::Frozen).unwrap();
    for (topics, data) in [
        (vec![alice], vec![]),
        (vec![], U256::MAX.abi_encode()),
        (vec![], (U256::from(32), U256::from(u64::MAX)).abi_encode()),
        (vec![], (U256::from(32), U256::from(2), ALICE).abi_encode()),
    ] {
        assert!(array.changes(&log("A(address[])", &topics, data)).is_err());
    }
}

#[test]
fn an_unclear_description_is_refused() {
    for (signature, means, words) in [
        ("Blocked", FreezeMeaning::Frozen, "as Solidity declares"),
        ("B(address, address)", FreezeMeaning::Frozen, "`account`"),
        ("B(address, unit256)", FreezeMeaning::Frozen, "`unit256`"),
        ("B(uint8[2], address)", FreezeMeaning::Frozen, "supported"),
        ("B(address[] indexed)", FreezeMeaning::Frozen, "the hash"),
        ("B(address)", FreezeMeaning::FrozenIfTrue, "one bool"),
    ] {
        let problem = described(signature, means).unwrap_err();
        assert!(problem.contains(words), "{problem}");
    }
}

#[test]
fn an_unfreeze_undoes_only_its_own_mechanism_and_the_seed() {
    let mut ledger = Ledger::seeded(&[ALICE].into());
    let history = [
        change(1, Mechanism::Role(B256::ZERO), true),
        change(2, Mechanism::List, false),
        change(2, Mechanism::Role(B256::repeat_byte(1)), false),
    ];
    ledger.settle(&history, block(2));
    assert!(ledger.listed().is_empty(), "the history is not all read");
    ledger.confirm(Timestamp::now());
    assert_eq!(ledger.listed(), [ALICE].into());
    ledger.settle(&[change(3, Mechanism::Role(B256::ZERO), false)], block(3));
    assert!(ledger.listed().is_empty());
}

#[test]
fn a_freeze_that_a_reorg_moves_to_a_later_block_never_lapses() {
    let mut ledger = Ledger::default();
    ledger.extend_tip(&[change(5, Mechanism::List, true)], block(5));
    ledger.settle(&[], block(6));
    assert_eq!(ledger.listed(), [ALICE].into());
    ledger.extend_tip(&[change(8, Mechanism::List, true)], block(8));
    ledger.confirm(Timestamp::now());
    assert_eq!(ledger.listed(), [ALICE].into());

    ledger.settle(&[], block(8));
    ledger.confirm(Timestamp::now());
    assert!(
        ledger.listed().is_empty(),
        "the freeze was dropped for good"
    );
}
