//! Any bytes as a packet, and as a message of each format in a transaction with any logs: nothing
//! panics, and no transfer is read in full without a sender and a recipient.
#![no_main]

use alloy::primitives::{Address, B256, Log, keccak256};
use clap::ValueEnum;
use compliance_dvn::domain::packet::{
    ChainFamily, DecodeSettings, DecodedTransfer, Eid, EventRules, Header, MessageFormat,
    MessageKind, Packet, Party, Pathway, Role, Transaction, events,
};
use libfuzzer_sys::arbitrary::{Result, Unstructured};

/// Ethereum, Tron, Solana, Aptos, and one that nobody has.
const EIDS: [u32; 5] = [30101, 30420, 30168, 30108, 7];
const OAPP: Address = Address::repeat_byte(0xaa);
const WRAPPER: Address = Address::repeat_byte(0xdd);
/// A fuzzer cannot guess a hash.
const EVENTS: [&str; 6] = [
    "OFTSent(bytes32,uint32,address,uint256,uint256)",
    "ONFTSent(bytes32,uint32,address,uint256)",
    "BusRode(uint32,uint72,uint80,bytes)",
    "BusDriven(uint32,uint72,uint8,bytes32)",
    "PacketSent(bytes,bytes,address)",
    "Transfer(address,address,uint256)",
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(packet) = Packet::decode(input) {
        assert_eq!(packet.encode(), input);
    }
    let _ = read(&mut Unstructured::new(input));
});

fn read(input: &mut Unstructured) -> Result<()> {
    let src = Eid(*input.choose(&EIDS)?);
    let dst = Eid(*input.choose(&EIDS)?);
    let pathway = Pathway {
        src,
        sender: OAPP.into_word(),
        dst,
        receiver: B256::repeat_byte(0xbb),
    };
    let packet = Packet {
        header: Header { nonce: 1, pathway },
        message: input.arbitrary::<&[u8]>()?.to_vec().into(),
    };
    assert_eq!(
        Packet::decode(&packet.encode()).ok().as_ref(),
        Some(&packet)
    );

    let logs = (0..input.int_in_range(0..=4)?)
        .map(|_| log(input, packet.guid().0))
        .collect::<Result<_>>()?;
    let transaction = Transaction::new(Address::repeat_byte(0xcc), logs);
    let options = input.arbitrary()?;
    events::packets_sent(transaction.logs()).for_each(drop);
    MessageFormat::infer(&packet, transaction.logs());

    transaction.event_parties(ChainFamily::of(src), &EventRules::default());
    for &format in MessageFormat::value_variants() {
        let settings = DecodeSettings {
            format: Some(format),
            origin_as_sender: false,
            endpoint: None,
        };
        let mut transfer = DecodedTransfer::of(&packet, options, &transaction, settings);
        if format == MessageFormat::Nexus {
            trust_wrapper(&mut transfer, ChainFamily::of(src));
        }
        let has = |role| transfer.parties.iter().any(|party| party.role == role);
        assert!(has(Role::Origin) && has(Role::SrcOapp) && has(Role::DstOapp));
        if transfer.gaps.is_empty()
            && matches!(transfer.kind, MessageKind::Send | MessageKind::Compose)
        {
            assert!(has(Role::Sender) && has(Role::Recipient), "{transfer:?}");
        }
    }
    Ok(())
}

/// Takes [`WRAPPER`] for the token's wrapper, as screening does once the Nexus has named it.
fn trust_wrapper(transfer: &mut DecodedTransfer, family: ChainFamily) {
    let claims = transfer.sender_claims.iter();
    let named: Vec<_> = claims
        .filter(|claim| claim.emitter == WRAPPER)
        .map(|claim| Party::new(Role::Sender, family, claim.sender))
        .collect();
    transfer.trust_wrapper(family, WRAPPER);
    if transfer.gaps.is_empty() {
        assert!(transfer.nexus_token.is_some() && transfer.amount.is_some());
        let senders = transfer.parties.iter();
        let mut senders = senders.filter(|party| party.role == Role::Sender);
        assert!(senders.all(|sender| named.contains(sender)));
        assert!(named.iter().all(|sender| transfer.parties.contains(sender)));
    }
}

fn log(input: &mut Unstructured, guid: B256) -> Result<Log> {
    let emitter = *input.choose(&[OAPP, Address::ZERO, WRAPPER])?;
    let event = keccak256(input.choose(&EVENTS)?);
    let topics = words(input, guid, 3)?;
    let data = words(input, guid, 8)?;
    Ok(Log::new_unchecked(
        emitter,
        [vec![event], topics].concat(),
        data.concat().into(),
    ))
}

fn words(input: &mut Unstructured, guid: B256, most: u8) -> Result<Vec<B256>> {
    (0..input.int_in_range(0..=most)?)
        .map(|_| match input.int_in_range(0..=2u8)? {
            0 => Ok(guid),
            1 => input.arbitrary().map(B256::with_last_byte),
            _ => input.arbitrary().map(B256::new),
        })
        .collect()
}
