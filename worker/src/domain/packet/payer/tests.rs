//! Tests of finding the payer behind routers, relayers and pools.

use alloy::primitives::{Bytes, LogData};

use super::*;
use crate::domain::packet::{Eid, EventRules, Header, Packet, Pathway, events::PacketSent};

const TOKEN: Address = Address::repeat_byte(1);
const OTHER_TOKEN: Address = Address::repeat_byte(2);
const ENDPOINT: Address = Address::repeat_byte(3);
const ROUTER: Address = Address::repeat_byte(4);
const POOL: Address = Address::repeat_byte(5);
const RELAYER: Address = Address::repeat_byte(6);
const ANN: Address = Address::repeat_byte(7);
const BOB: Address = Address::repeat_byte(8);

fn transfer_of(token: Address, from: Address, to: Address, value: u64) -> Log {
    Log {
        address: token,
        data: Transfer {
            from,
            to,
            value: U256::from(value),
        }
        .encode_log_data(),
    }
}

fn transfer(from: Address, to: Address, value: u64) -> Log {
    transfer_of(TOKEN, from, to, value)
}

fn packet(nonce: u64) -> Packet {
    let pathway = Pathway {
        src: Eid(1),
        sender: TOKEN.into_word(),
        dst: Eid(2),
        receiver: TOKEN.into_word(),
    };
    Packet {
        header: Header { nonce, pathway },
        message: Bytes::new(),
    }
}

fn packet_sent(emitter: Address, nonce: u64) -> Log {
    let event = PacketSent {
        encodedPayload: packet(nonce).encode().into(),
        options: Bytes::new(),
        sendLibrary: POOL,
    };
    Log {
        address: emitter,
        data: event.encode_log_data(),
    }
}

/// The logs of the router's send of a packet.
fn send(nonce: u64, value: u64) -> Vec<Log> {
    vec![
        transfer(ROUTER, Address::ZERO, value),
        packet_sent(ENDPOINT, nonce),
    ]
}

fn payer_of(nonce: u64, origin: Address, logs: &[Log]) -> Address {
    let funding = TokenFlows::follow(origin, logs).funding(
        packet(nonce).guid(),
        Some(ENDPOINT),
        TOKEN,
        ROUTER,
    );
    funding
        .filter(|funding| funding.is_self_evident())
        .map_or(ROUTER, |funding| funding.payer)
}

/// The payer of a send of 100 that follows these logs.
fn payer(origin: Address, before: &[Log]) -> Address {
    payer_of(1, origin, &[before, &send(1, 100)].concat())
}

#[test]
fn the_payer_is_found_through_routers_fees_and_relayers() {
    assert_eq!(payer(ANN, &[transfer(ANN, ROUTER, 100)]), ANN);
    assert_eq!(
        payer(
            RELAYER,
            &[transfer(ANN, ROUTER, 103), transfer(ROUTER, RELAYER, 3)]
        ),
        ANN
    );
    assert_eq!(
        payer(ANN, &[transfer(POOL, ANN, 100), transfer(ANN, ROUTER, 100)]),
        ANN,
        "a withdrawal is the signer's"
    );
    assert_eq!(
        payer(ANN, &[transfer(ANN, BOB, 100), transfer(BOB, ROUTER, 100)]),
        ANN
    );
    assert_eq!(
        payer(ANN, &[transfer(ANN, ROUTER, 99)]),
        ANN,
        "the router's leftovers hide nobody"
    );
}

#[test]
fn logs_of_the_native_coin_change_no_payer_but_name_parties() {
    let coin = |from, to| transfer_of(NATIVE_COIN_EMITTER, from, to, 5);
    let refunded = [
        vec![coin(RELAYER, ROUTER), transfer(ANN, ROUTER, 100)],
        vec![coin(ROUTER, TOKEN)],
        send(1, 100),
        vec![coin(ENDPOINT, ANN)],
    ];
    assert_eq!(payer_of(1, RELAYER, &refunded.concat()), ANN);

    let only_coin = [
        coin(ANN, ROUTER),
        coin(ROUTER, TOKEN),
        packet_sent(ENDPOINT, 1),
    ];
    let flows = TokenFlows::follow(ANN, &only_coin);
    let funding = flows.funding(packet(1).guid(), Some(ENDPOINT), TOKEN, ROUTER);
    assert_eq!(funding, None);

    let named: Vec<_> = EventRules::default().parties(&coin(ANN, BOB)).collect();
    assert_eq!(named, [ANN, BOB]);
}

#[test]
fn a_pool_is_not_the_payer() {
    let swap = [
        transfer_of(OTHER_TOKEN, ANN, POOL, 7),
        transfer(POOL, ROUTER, 100),
    ];
    assert_eq!(payer(ANN, &swap), ROUTER);

    let event = Log {
        address: POOL,
        data: LogData::new_unchecked(vec![SWAP_EVENTS[0]], Bytes::new()),
    };
    assert_eq!(payer(ANN, &[event, transfer(POOL, ROUTER, 100)]), ROUTER);

    let bought = [
        transfer_of(OTHER_TOKEN, ANN, POOL, 7),
        transfer(POOL, ANN, 100),
        transfer(ANN, ROUTER, 100),
    ];
    assert_eq!(payer(ANN, &bought), ANN);
    assert_eq!(payer(ANN, &[transfer(Address::ZERO, ROUTER, 100)]), ROUTER);
}

#[test]
fn staged_logs_neither_borrow_an_identity_nor_shed_one() {
    assert_eq!(payer(ANN, &[transfer(BOB, ROUTER, 0)]), ROUTER);
    assert_eq!(payer(ANN, &[transfer(BOB, ROUTER, 1)]), ROUTER);
    assert_eq!(
        payer(ANN, &[transfer_of(OTHER_TOKEN, BOB, ROUTER, 100)]),
        ROUTER
    );

    let noise = [
        transfer_of(OTHER_TOKEN, BOB, ANN, 100),
        transfer(BOB, ROUTER, 1),
        packet_sent(BOB, 1),
    ];
    assert_eq!(
        payer(ANN, &[&noise[..], &[transfer(ANN, ROUTER, 100)]].concat()),
        ANN
    );

    let afterwards = [send(1, 100), vec![transfer(BOB, ROUTER, 100)]].concat();
    assert_eq!(payer_of(1, ANN, &afterwards), ROUTER);
}

#[test]
fn each_send_of_a_batch_has_its_own_payer_unless_their_funds_are_mixed() {
    let in_turn = [
        vec![transfer(ANN, ROUTER, 101)],
        send(1, 100),
        vec![transfer(BOB, ROUTER, 100)],
        send(2, 100),
    ];
    assert_eq!(
        [1, 2].map(|nonce| payer_of(nonce, RELAYER, &in_turn.concat())),
        [ANN, BOB]
    );

    let pulled_once = [
        vec![transfer(ANN, ROUTER, 200)],
        send(1, 100),
        send(2, 100),
        send(3, 100),
    ];
    assert_eq!(
        [1, 2, 3].map(|nonce| payer_of(nonce, ANN, &pulled_once.concat())),
        [ANN, ANN, ROUTER]
    );

    assert_eq!(
        payer(
            RELAYER,
            &[transfer(ANN, ROUTER, 100), transfer(BOB, ROUTER, 100)]
        ),
        ROUTER
    );
}
