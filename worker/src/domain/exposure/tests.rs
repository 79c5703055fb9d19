#![allow(clippy::arithmetic_side_effects, reason = "the numbers are small")]

use std::{collections::HashMap, convert::Infallible};

use alloy::primitives::{Address, B256, U256};
use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::domain::packet::{Guid, Movement};

const ALPHA: Eid = Eid(1);
const BETA: Eid = Eid(2);
const LISTED: u8 = 1;
const EXCHANGE: u8 = 99;

/// A history of transfers, each in a block of its own whose time is its number.
#[derive(Default)]
struct History {
    graph: Graph,
    amounts: HashMap<TransferKey, u64>,
    block: u64,
}

fn address(number: u8) -> Address {
    Address::with_last_byte(number)
}

fn standing(account: Address) -> Standing {
    match account.0[19] {
        LISTED => Standing::Listed,
        EXCHANGE => Standing::Stop,
        _ => Standing::Plain,
    }
}

fn units(amount: TokenAmount) -> u64 {
    amount.0.to()
}

impl History {
    fn of(transfers: &[(u8, u8, u64)]) -> Self {
        let mut history = Self::default();
        history.graph.cover(MAX_HOPS);
        for (from, to, amount) in transfers {
            history.pay(ALPHA, *from, *to, *amount);
        }
        history
    }

    fn pay(&mut self, chain: Eid, from: u8, to: u8, amount: u64) {
        let (from, to) = (address(from), address(to));
        self.add(chain, Movement::Transfer { from, to }, amount);
    }

    fn add(&mut self, chain: Eid, movement: Movement, amount: u64) {
        self.block += 1;
        let block = self.block;
        let key = TransferKey {
            chain,
            block,
            position: 0,
        };
        self.amounts.insert(key, amount);
        self.graph
            .push(chain, block, block, movement, standing)
            .unwrap();
        self.graph.mark_new();
    }

    fn query(&self, account: u8) -> Query {
        Query {
            chain: ALPHA,
            account: address(account),
            since: 0,
            block: self.block,
            hops: MAX_HOPS,
            max: None,
        }
    }

    fn search(&self, query: Query, steps: u64) -> Exposure {
        let details = |key| {
            Ok::<_, Infallible>(TransferDetails {
                amount: TokenAmount(U256::from(self.amounts[&key])),
                tx_hash: B256::ZERO,
            })
        };
        self.graph.exposure(query, steps, details).unwrap()
    }

    /// The hops and the amount that a query finds.
    fn answer(&self, query: Query) -> (Option<u8>, u64) {
        let found = self.search(query, u64::MAX);
        (found.hops, units(found.amount))
    }

    fn of_account(&self, account: u8) -> (Option<u8>, u64) {
        self.answer(self.query(account))
    }
}

#[test]
fn a_path_runs_forward_in_time() {
    let history = History::of(&[(2, 3, 10), (LISTED, 2, 10), (2, 4, 10)]);
    assert_eq!(history.of_account(3), (None, 0));
    assert_eq!(history.of_account(4), (Some(2), 10));
}

#[test]
fn dust_stays_dust_however_it_is_spread_and_repeated() {
    let mut history = History::of(&[(LISTED, 2, 1)]);
    for mule in 10..20 {
        history.pay(ALPHA, 2, mule, 500);
        history.pay(ALPHA, mule, 3, 500);
        history.pay(ALPHA, 3, 2, 500);
    }
    assert_eq!(history.of_account(3), (Some(3), 1));
    assert_eq!(history.of_account(2), (Some(1), 1));
}

#[test]
fn split_funds_add_up() {
    let mut history = History::of(&[(LISTED, 2, 100), (LISTED, 3, 7)]);
    for mule in 10..30 {
        history.pay(ALPHA, 2, mule, 5);
        history.pay(ALPHA, mule, 3, 5);
    }
    let found = history.search(history.query(3), u64::MAX);
    assert_eq!((units(found.amount), units(found.direct)), (107, 7));
    assert_eq!((found.hops, found.paths.len()), (Some(1), 10));
    assert_eq!(found.paths[0].links.len(), 1);
}

#[test]
fn paths_end_at_a_stop_and_at_the_limit_of_hops() {
    let history = History::of(&[(LISTED, 2, 9), (2, EXCHANGE, 9), (EXCHANGE, 3, 9)]);
    assert_eq!(history.of_account(EXCHANGE), (Some(2), 9));
    assert_eq!(history.of_account(3), (None, 0));
    let query = history.query(EXCHANGE);
    assert_eq!(history.answer(Query { hops: 1, ..query }), (None, 0));
}

#[test]
fn every_hop_lies_within_the_window() {
    let history = History::of(&[(LISTED, 2, 9), (LISTED, 2, 4), (2, 3, 20), (2, 3, 20)]);
    let within = |since, block| {
        history.answer(Query {
            since,
            block,
            ..history.query(3)
        })
    };
    assert_eq!(within(1, 4), (Some(2), 13));
    assert_eq!(within(2, 4), (Some(2), 4));
    assert_eq!(within(3, 4), (None, 0));
    assert_eq!(within(1, 2), (None, 0));
}

#[test]
fn a_bridged_transfer_is_one_hop_whichever_half_is_read_first() {
    let guid = Guid(B256::repeat_byte(7));
    let payer = address(2);
    let recipient = address(3);
    let arrive = |history: &mut History| {
        history.add(ALPHA, Movement::Arrival { guid, recipient }, 8);
        history.pay(ALPHA, 3, 4, 8);
    };
    let depart = |history: &mut History| {
        history.pay(BETA, LISTED, 2, 10);
        history.add(BETA, Movement::Departure { payer, guid }, 8);
    };
    for order in [[&depart as &dyn Fn(&mut _), &arrive], [&arrive, &depart]] {
        let mut history = History::of(&[]);
        order.iter().for_each(|step| step(&mut history));
        assert_eq!(history.of_account(4), (Some(3), 8));
        // The payer's account on the other chain has received nothing.
        assert_eq!(history.of_account(2), (None, 0));
        let bridged = &history.search(history.query(4), u64::MAX).paths[0].links[1];
        assert_eq!((bridged.src_eid, bridged.dst_eid), (BETA, ALPHA));

        history.graph.truncate(BETA, 0);
        assert_eq!(history.of_account(4), (None, 0));
    }
}

#[test]
fn a_listing_and_a_delisting_apply_to_past_transfers() {
    let mut history = History::of(&[(5, 2, 9), (2, 3, 9)]);
    history
        .graph
        .apply_lists(MAX_HOPS, |account| match account == address(5) {
            true => Standing::Listed,
            false => Standing::Plain,
        });
    assert_eq!(history.of_account(3), (Some(2), 9));
    history.graph.apply_lists(MAX_HOPS, standing);
    assert_eq!(history.of_account(3), (None, 0));
}

#[test]
fn a_search_that_runs_out_of_steps_says_so() {
    let history = History::of(&[(LISTED, 2, 1); 50]);
    let found = history.search(history.query(2), 200);
    assert!(found.at_least && (1..50).contains(&units(found.amount)));
    assert!(!history.search(history.query(2), 5000).at_least);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn hops_are_those_of_the_shortest_path_and_no_funds_are_made_up(
        transfers in prop::collection::vec((1_u8..9, 2_u8..9, 1_u64..50), 0..40),
        hops in 1_u8..6,
    ) {
        let transfers: Vec<_> = transfers.into_iter().filter(|it| it.0 != it.1).collect();
        let history = History::of(&transfers);
        let mut distances = HashMap::from([(LISTED, 0)]);
        for (from, to, _) in &transfers {
            if let Some(distance) = distances.get(from).map(|it| it + 1) {
                let known = distances.entry(*to).or_insert(distance);
                *known = distance.min(*known);
            }
        }
        let paid_out: u64 = transfers.iter().filter(|it| it.0 == LISTED).map(|it| it.2).sum();
        for account in 2..9 {
            let (found, amount) = history.answer(Query { hops, ..history.query(account) });
            prop_assert_eq!(found, distances.get(&account).copied().filter(|it| *it <= hops));
            prop_assert!(amount <= paid_out && (amount > 0) == found.is_some());
        }
    }

    #[test]
    fn funds_that_are_only_passed_on_are_found_in_full(
        moves in prop::collection::vec((1_u8..8, 1_u8..4, 1_u64..50), 0..60),
    ) {
        // Funds move only to higher numbers, so no path is too long, and end with account 20.
        let mut balances = HashMap::from([(LISTED, 1000)]);
        let mut history = History::of(&[]);
        let sweep = (2..11).map(|account| (account, 20 - account, u64::MAX));
        for (from, step, amount) in moves.into_iter().chain(sweep) {
            let amount = amount.min(balances.get(&from).copied().unwrap_or(0));
            if amount > 0 {
                *balances.entry(from).or_default() -= amount;
                *balances.entry(from + step).or_default() += amount;
                history.pay(ALPHA, from, from + step, amount);
            }
        }
        prop_assert_eq!(history.of_account(20).1, 1000 - balances[&LISTED]);
    }
}
