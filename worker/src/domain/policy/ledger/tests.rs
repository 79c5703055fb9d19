//! Tests of window totals, and of who leaves room for whom.

#![allow(clippy::arithmetic_side_effects, reason = "the numbers are small")]

use std::collections::BTreeMap;

use proptest::{
    collection::vec,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use super::*;

/// Three packets share each second.
fn position(nonce: u64) -> Position {
    Position {
        time: 100 + nonce / 3,
        block: 0,
        transaction: 0,
        dst: Eid(0),
        nonce,
    }
}

fn entry() -> impl Strategy<Value = LedgerEntry> {
    let usage = select([&Usage::SUMMED[..], &[Usage::None]].concat());
    (0..60_u64, any::<u64>(), usage).prop_map(|(nonce, amount, usage)| LedgerEntry {
        position: position(nonce),
        amount,
        usage,
    })
}

/// Makes a series in which packet `n` has the amount `10^n`, so that each digit of a sum shows
/// whether one packet is in it.
fn series_of(usages: &[Usage]) -> Series {
    let mut series = Series::default();
    for (nonce, usage) in (0..).zip(usages) {
        series.set(LedgerEntry {
            position: position(nonce.into()),
            amount: 10_u64.pow(nonce),
            usage: *usage,
        });
    }
    series
}

fn total(counted: u128, undecided: u128, held: u128) -> FactValue {
    FactValue::Total {
        counted,
        undecided,
        held,
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_new_packet_is_measured_against_the_fullest_window_that_contains_it(
        changes in vec(entry(), 0..80),
        nonce in 0..60_u64,
        seconds in 1..25_u64,
    ) {
        let own = position(nonce);
        let mut series = Series::default();
        let mut latest = BTreeMap::new();
        for entry in changes.into_iter().chain([LedgerEntry { position: own, amount: 7, usage: Usage::Reserved }]) {
            series.set(entry);
            latest.insert(entry.position, entry);
        }
        let sum = |is_counted: &dyn Fn(&LedgerEntry) -> bool| {
            latest.values().filter(|entry| is_counted(entry)).map(|entry| u128::from(entry.amount)).sum::<u128>()
        };
        let is_within = |entry: &LedgerEntry, end: u64| (end - seconds + 1..=end).contains(&entry.position.time);

        let ends = own.time..own.time + seconds;
        let counted = ends.map(|end| sum(&|entry| entry.usage.has_passed() && is_within(entry, end))).max().unwrap();
        let may_pass = |entry: &LedgerEntry| matches!(entry.usage, Usage::Reserved | Usage::HeldElsewhere);
        let undecided = sum(&|entry| may_pass(entry) && entry.position < own && is_within(entry, own.time));
        prop_assert_eq!(series.total(Candidate::Sent(own), seconds), total(counted, undecided, 0));
    }
}

#[test]
fn a_passed_packet_keeps_its_room_and_a_held_one_leaves_room_for_later_ones() {
    use Usage::{Attested, Held, Passed, Released, Reserved};

    let series = series_of(&[Passed, Released, Held, Passed, Passed, Reserved]);
    let passed = Candidate::Sent(position(3));
    assert_eq!(series.total(passed, 9), total(1, 0, 0));
    let beside_all = total(11_011, 100_000, 0);
    let held = Candidate::Held(position(2), LeaveRoomFor::Queue);
    assert_eq!(series.total(held, 9), beside_all);
    assert_eq!(series.total(Candidate::Proposed { time: 0 }, 9), beside_all);

    let series = series_of(&[Passed, Released, Held, Passed, Attested, Reserved]);
    assert_eq!(series.total(passed, 9), total(10_001, 0, 0));
}

#[test]
fn a_hold_leaves_room_for_earlier_holds_and_never_for_later_ones() {
    use Usage::{Held, HeldElsewhere, Queued, Reserved};

    let others = [Reserved, Held, HeldElsewhere, Queued];
    let series = series_of(&[&others[..], &[Queued], &others].concat());
    let total_for = |others| series.total(Candidate::Held(position(4), others), 9);
    assert_eq!(total_for(LeaveRoomFor::Nobody), total(0, 0, 0));
    assert_eq!(total_for(LeaveRoomFor::Queue), total(0, 100_001, 1100));
    assert_eq!(total_for(LeaveRoomFor::EveryHold), total(0, 100_001, 1110));
}

#[test]
fn a_hold_that_is_not_on_chain_delays_other_holds_for_a_while_and_no_new_packet() {
    use Usage::{Queued, Reserved, Withholding};

    let series = series_of(&[Withholding, Queued, Withholding, Reserved]);
    let held = |others| series.total(Candidate::Held(position(1), others), 9);
    assert_eq!(held(LeaveRoomFor::EveryHold), total(0, 1000, 101));
    assert_eq!(held(LeaveRoomFor::Queue), total(0, 1000, 0));
    let new = Candidate::Sent(position(3));
    assert_eq!(series.total(new, 9), total(0, 0, 0));
}

/// Two workers can see one packet in different ways. Whichever ways those are, one of any two
/// packets that have not passed must leave room for the other.
#[test]
fn of_two_packets_that_two_workers_pass_at_once_one_has_left_room_for_the_other() {
    use Usage::{Held, HeldElsewhere, Queued, Reserved};

    let views = |has_hold_on_chain| match has_hold_on_chain {
        true => vec![Held, HeldElsewhere, Queued],
        false => vec![Reserved],
    };
    let leaves_room = |own: u64, usages: [Usage; 2]| {
        let candidate = match usages[usize::try_from(own).unwrap()] {
            Reserved => Candidate::Sent(position(own)),
            _ => Candidate::Held(position(own), LeaveRoomFor::EveryHold),
        };
        series_of(&usages).total(candidate, 9) != total(0, 0, 0)
    };
    for [first, second] in [[false, false], [false, true], [true, false], [true, true]] {
        let pairs = || {
            let with_each = |one| views(second).into_iter().map(move |other| [one, other]);
            views(first).into_iter().flat_map(with_each)
        };
        let first_always_does = pairs().all(|usages| leaves_room(0, usages));
        let second_always_does = pairs().all(|usages| leaves_room(1, usages));
        // If both always did, they would wait for each other for ever.
        assert_ne!(first_always_does, second_always_does, "{first}, {second}");
    }
}

#[test]
fn a_committed_packet_is_measured_only_against_what_is_on_chain_before_it() {
    use Usage::{Attested, Passed, Reserved};

    let series = series_of(&[Attested, Passed, Reserved, Attested, Attested]);
    let committed = Candidate::Committed(position(3));
    assert_eq!(series.total(committed, 9), total(1, 0, 0));
}
