//! Tests of decoding packets and finding their parties.

use alloy::{
    primitives::{Address, B256, Log, U256},
    sol_types::SolEvent,
};
use proptest::{
    collection::vec,
    prelude::*,
    test_runner::{Config, RngSeed},
};

use super::{events::OFTSent, *};

const OAPP: Address = Address::repeat_byte(1);
const USER: Address = Address::repeat_byte(2);

fn packet(dst: u32, message: Vec<u8>) -> Packet {
    let pathway = Pathway {
        src: Eid(30101),
        sender: OAPP.into_word(),
        dst: Eid(dst),
        receiver: OAPP.into_word(),
    };
    Packet {
        header: Header { nonce: 1, pathway },
        message: message.into(),
    }
}

fn sent(emitter: Address, packet: &Packet, from: Address) -> Log {
    let event = OFTSent {
        guid: packet.guid().0,
        dstEid: 0,
        from,
        sentLD: U256::ZERO,
        receivedLD: U256::ZERO,
    };
    Log {
        address: emitter,
        data: event.encode_log_data(),
    }
}

fn read(packet: &Packet, logs: Vec<Log>) -> DecodedTransfer {
    read_as(MessageFormat::Oft, packet, logs)
}

fn read_as(format: MessageFormat, packet: &Packet, logs: Vec<Log>) -> DecodedTransfer {
    let settings = DecodeSettings {
        format: Some(format),
        origin_as_sender: false,
        endpoint: None,
    };
    DecodedTransfer::of(
        packet,
        &[],
        &Transaction::new(Address::repeat_byte(3), logs),
        settings,
    )
}

fn with(transfer: &DecodedTransfer, role: Role) -> Vec<String> {
    transfer
        .parties
        .iter()
        .filter(|party| party.role == role)
        .map(|party| party.address.to_string())
        .collect()
}

#[test]
fn only_the_oapps_own_event_for_this_packet_names_the_sender() {
    let ours = packet(30110, vec![7; 40]);
    let other = Packet {
        header: Header {
            nonce: 2,
            ..ours.header
        },
        ..ours.clone()
    };
    let decoys = vec![
        sent(USER, &ours, Address::ZERO),
        sent(OAPP, &other, Address::ZERO),
    ];
    assert!(read(&ours, decoys.clone()).gaps[0].contains("names the sender"));

    let transfer = read(&ours, [decoys, vec![sent(OAPP, &ours, USER)]].concat());
    assert_eq!(
        (with(&transfer, Role::Sender), transfer.gaps),
        (vec![format!("{USER:#x}")], vec![])
    );
}

#[test]
fn a_taxi_that_is_shaped_like_credits_is_still_a_taxi() {
    // One batch of six credits, or a composed taxi whose recipient has a 6 in its first byte.
    let message = [&[1, 0, 1, 6][..], &[0; 11], &USER[..], &[0; 41]].concat();
    let packet = packet(30110, message);
    assert_eq!(
        read_as(MessageFormat::Stargate, &packet, Vec::new()).kind,
        MessageKind::Admin
    );
    let taxi = read_as(
        MessageFormat::Stargate,
        &packet,
        vec![sent(Address::repeat_byte(9), &packet, USER)],
    );
    assert_eq!(with(&taxi, Role::Recipient), [format!("{USER:#x}")]);
}

#[test]
fn a_rule_is_checked_and_its_bypass_exempts_one_log() {
    let add = |selector: &str, index: u8, equals: &str| {
        let rule = serde_json::json!({
            "event": "Transfer(address indexed from, address indexed to, uint256 value)", "selector": selector,
            "topicAddresses": [1, index], "bypass": {"topicIndex": 2, "equals": equals},
        });
        let mut rules = EventRules::none();
        rules
            .add(&serde_json::from_value(rule).unwrap())
            .map(|()| rules)
    };
    assert!(
        add("0xddf252ae", 2, "0x0")
            .unwrap_err()
            .contains("must be 0xddf252ad")
    );
    assert!(
        add("0xddf252ad", 4, "0x0")
            .unwrap_err()
            .contains("1, 2 or 3")
    );
    assert!(
        add("0xddf252ad", 2, "")
            .unwrap_err()
            .contains("not an address")
    );

    let rules = add("0xDDF252AD", 3, "0x0").unwrap();
    let transfer = |to: Address| {
        let topics = vec![
            alloy::primitives::keccak256("Transfer(address,address,uint256)"),
            USER.into_word(),
            to.into_word(),
        ];
        rules
            .parties(&Log::new_unchecked(OAPP, topics, Default::default()))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        (transfer(Address::ZERO), transfer(OAPP)),
        (vec![], vec![USER])
    );
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_packet_decodes_to_what_was_encoded(
        (nonce, src, dst, sender, receiver) in any::<(u64, u32, u32, [u8; 32], [u8; 32])>(),
        message in vec(any::<u8>(), 0..200),
    ) {
        let pathway = Pathway { src: Eid(src), sender: sender.into(), dst: Eid(dst), receiver: receiver.into() };
        let packet = Packet { header: Header { nonce, pathway }, message: message.into() };
        prop_assert_eq!(packet.header.encode().len(), 81);
        prop_assert_eq!(Packet::decode(&packet.encode()), Ok(packet));
    }

    #[test]
    fn a_cut_or_changed_header_is_refused(place in 0_usize..113, flip in 1_u8..) {
        let mut encoded = packet(30110, vec![7; 40]).encode();
        prop_assert_eq!(Packet::decode(&encoded[..place]), Err(MalformedPacket::TooShort(place)));
        encoded[place] ^= flip;
        prop_assert!(Packet::decode(&encoded).is_err());
    }

    #[test]
    fn an_oft_message_is_plain_or_composed_or_a_misfit(message in vec(any::<u8>(), 0..120)) {
        let packet = packet(30110, message.clone());
        let transfer = read(&packet, vec![sent(OAPP, &packet, USER)]);
        prop_assert_eq!(transfer.gaps.is_empty(), message.len() == 40 || message.len() >= 72);
        if transfer.gaps.is_empty() {
            let low = |start: usize| format!("{:#x}", Address::from_slice(&message[start..][12..32]));
            prop_assert_eq!(transfer.amount, Some(u64::from_be_bytes(message[32..40].try_into().unwrap())));
            prop_assert_eq!(with(&transfer, Role::Recipient), [low(0)]);
            prop_assert_eq!(with(&transfer, Role::ComposeFrom), Vec::from_iter((message.len() > 40).then(|| low(40))));
        }
    }

    #[test]
    fn each_format_fits_only_its_own_lengths(length in 0_usize..200, filler in any::<u8>()) {
        let fits = |format: MessageFormat, start: &[u8]| {
            format.decode(&start.iter().copied().chain(std::iter::repeat(filler)).take(length).collect::<Vec<_>>()).is_ok()
        };
        prop_assert_eq!(fits(MessageFormat::Onft, &[]), length == 64 || length >= 96);
        prop_assert_eq!(fits(MessageFormat::OftV1, &[0]), length == 41);
        prop_assert_eq!(fits(MessageFormat::OftV1, &[1]), length >= 81);
        prop_assert_eq!(fits(MessageFormat::Stargate, &[1]), length == 43 || length >= 75);
        prop_assert_eq!(fits(MessageFormat::Stargate, &[2]), length > 33 && length % 43 == 33);
        prop_assert_eq!(fits(MessageFormat::Usdt0Legacy, &[0, 2]), length == 42 || length >= 74);
        prop_assert!(!fits(MessageFormat::OftV1, &[2]) && !fits(MessageFormat::Stargate, &[3]) && !fits(MessageFormat::Usdt0Legacy, &[0, 5]));
    }

    #[test]
    fn an_address_is_found_at_any_offset(before in vec(any::<u8>(), 0..70), after in vec(any::<u8>(), 0..70)) {
        let transfer = read_as(MessageFormat::Opaque, &packet(30110, [&before, &USER[..], &after].concat()), Vec::new());
        prop_assert!(transfer.embedded().any(|account| account == USER.into()));
    }

    #[test]
    fn solana_reads_all_32_bytes_of_a_recipient(to in any::<[u8; 32]>()) {
        let transfer = read(&packet(30168, [&B256::new(to)[..], &[0; 8]].concat()), Vec::new());
        prop_assert_eq!(with(&transfer, Role::Recipient), [bs58::encode(to).into_string()]);
    }
}

#[test]
fn a_nexus_packet_keeps_only_the_sender_that_its_wrapper_names() {
    let [wrapper, forger, framed] = [4, 5, 6].map(Address::repeat_byte);
    let message = [&[0, 0, 1, 2], &OAPP.into_word()[..], &9u64.to_be_bytes()].concat();
    let packet = packet(30110, message);
    let logs = vec![sent(forger, &packet, framed), sent(wrapper, &packet, USER)];
    let transaction = Transaction::new(USER, logs).with_target(Some(framed));
    let settings = DecodeSettings {
        format: Some(MessageFormat::Nexus),
        origin_as_sender: false,
        endpoint: None,
    };
    let claimed = DecodedTransfer::of(&packet, &[], &transaction, settings);
    let spelt = |address: Address| format!("{address:#x}");
    assert_eq!(claimed.nexus_token, Some(NexusToken(258)));
    assert_eq!(claimed.amount, Some(9));
    assert_eq!(with(&claimed, Role::Recipient), [spelt(OAPP)]);
    assert_eq!(
        MessageFormat::infer(&packet, transaction.logs()),
        MessageFormat::Nexus
    );

    let mut confirmed = claimed.clone();
    confirmed.trust_wrapper(ChainFamily::Evm, wrapper);
    assert_eq!(with(&confirmed, Role::Sender), [spelt(USER)]);
    assert_eq!(with(&confirmed, Role::Call), [spelt(framed)]);
    assert!(confirmed.gaps.is_empty());

    let mut unconfirmed = claimed;
    unconfirmed.trust_wrapper(ChainFamily::Evm, Address::ZERO);
    assert_eq!(with(&unconfirmed, Role::Sender), [USER, framed].map(spelt));
    assert!(unconfirmed.gaps[0].contains("wrapper emitted no event"));
}
