//! Encoding and decoding the executor options that a sender pays for.

use alloy::primitives::{B256, Bytes, U256};

use super::header::FieldReader;

/// The options format that is a list of entries, each with a worker id, a size, a kind and a body.
/// It is the only format that an OApp can combine with enforced options.
const TYPE_3: u16 = 3;
/// The executor's worker id.
const EXECUTOR: u8 = 1;
/// The kind of option that pays for `lzReceive`.
const LZ_RECEIVE: u8 = 1;
/// The kind of option that pays for a native drop.
const NATIVE_DROP: u8 = 2;

/// What the executor has been paid to do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ExecutorOptions {
    /// The gas for `lzReceive`.
    pub gas: u128,
    /// The native coin to send with `lzReceive`.
    pub value: u128,
    /// The accounts that are given native coin on the destination.
    pub drops: Vec<B256>,
}

/// Encodes options that pay for this much gas in `lzReceive`.
pub fn receive_gas(gas: u128) -> Bytes {
    // The size, 17, counts the kind and the gas.
    [
        &TYPE_3.to_be_bytes()[..],
        &[EXECUTOR, 0, 17, LZ_RECEIVE],
        &gas.to_be_bytes(),
    ]
    .concat()
    .into()
}

/// Returns the same options with another amount of gas for `lzReceive`. Malformed options are
/// dropped, since nothing can be sent with them.
pub fn with_receive_gas(options: &[u8], gas: u128) -> Bytes {
    let listed = options.strip_prefix(&TYPE_3.to_be_bytes()).and_then(split);
    let Some((listed, ExecutorOptions { value, .. })) = listed.zip(decode(options)) else {
        return receive_gas(gas);
    };
    let mut changed = match value {
        0 => receive_gas(gas).to_vec(),
        _ => [
            &TYPE_3.to_be_bytes()[..],
            &[EXECUTOR, 0, 33, LZ_RECEIVE],
            &gas.to_be_bytes(),
            &value.to_be_bytes(),
        ]
        .concat(),
    };
    changed.extend(
        listed
            .into_iter()
            .filter(|option| !matches!(option, [EXECUTOR, _, _, LZ_RECEIVE, ..]))
            .flatten(),
    );
    changed.into()
}

/// Splits the list of a type 3 encoding into its options, each with its worker id and size.
fn split(mut list: &[u8]) -> Option<Vec<&[u8]>> {
    let mut options = Vec::new();
    while !list.is_empty() {
        let &[_worker, high, low] = list.first_chunk()?;
        let size = usize::from(u16::from_be_bytes([high, low]));
        let (option, rest) = list.split_at_checked(size.checked_add(3)?)?;
        options.push(option);
        list = rest;
    }
    Some(options)
}

/// Decodes options of type 1, 2 or 3. Returns `None` if they are malformed.
pub fn decode(options: &[u8]) -> Option<ExecutorOptions> {
    let mut fields = FieldReader(options);
    let mut decoded = ExecutorOptions::default();
    match u16::from_be_bytes(fields.take()?) {
        // The older formats begin with the gas. The second goes on with a drop, whose receiver is
        // not padded.
        format @ (1 | 2) => {
            decoded.gas = U256::from_be_bytes(fields.word()?.0).saturating_to();
            if format == 2 {
                let _amount = fields.word()?;
                let receiver = (fields.0.len() <= 32).then(|| B256::left_padding_from(fields.0))?;
                decoded.drops.push(receiver);
            }
        }
        TYPE_3 => {
            for option in split(fields.0)? {
                if let [EXECUTOR, _, _, body @ ..] = option {
                    decoded.add(FieldReader(body))?;
                }
            }
        }
        _ => return None,
    }
    Some(decoded)
}

impl ExecutorOptions {
    /// Adds one executor option, read from its kind on. Returns `None` if it is malformed, and
    /// ignores other kinds than `lzReceive` and native drop.
    fn add(&mut self, mut option: FieldReader<'_>) -> Option<()> {
        match option.take()? {
            [LZ_RECEIVE] => {
                self.gas = self.gas.checked_add(u128::from_be_bytes(option.take()?))?;
                let value = if option.0.is_empty() {
                    [0; 16]
                } else {
                    option.0.try_into().ok()?
                };
                self.value = self.value.checked_add(u128::from_be_bytes(value))?;
            }
            [NATIVE_DROP] => {
                let _amount = option.take::<16>()?;
                self.drops.push(option.0.try_into().ok()?);
            }
            _ => {}
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use alloy::hex;

    use super::*;

    #[test]
    fn receive_options_add_up_and_others_are_passed_over() {
        let compose = hex!("01 0013 03 0000 00000000000000000000000000000009");
        let with_value =
            hex!("01 0021 01 00000000000000000000000000000005 00000000000000000000000000000007");
        let options = [&receive_gas(100)[..], &compose, &with_value].concat();
        assert_eq!(
            decode(&options),
            Some(ExecutorOptions {
                gas: 105,
                value: 7,
                drops: vec![]
            })
        );
    }

    #[test]
    fn other_gas_keeps_the_value_and_every_other_option() {
        let others = hex!("01 0013 03 0000 00000000000000000000000000000009  02 0002 0001");
        let receive = |gas: u8| [&hex!("0003 01 0021 01")[..], &[0; 15], &[gas], &[7; 16]].concat();
        assert_eq!(
            with_receive_gas(&[&receive(5)[..], &others].concat(), 9),
            [&receive(9)[..], &others].concat()
        );
        assert_eq!(
            with_receive_gas(&[&receive_gas(5)[..], &others].concat(), 9),
            [&receive_gas(9)[..], &others].concat()
        );
        assert_eq!(with_receive_gas(&[], 9), receive_gas(9));
    }

    #[test]
    fn the_first_format_gives_its_gas() {
        assert_eq!(
            decode(&[&[0, 1][..], &[0; 31], &[9]].concat()),
            Some(ExecutorOptions {
                gas: 9,
                value: 0,
                drops: vec![]
            })
        );
    }

    #[test]
    fn a_drop_is_found_in_either_format() {
        let receiver = alloy::primitives::Address::repeat_byte(7);
        let new = [
            &hex!("0003 01 0031 02")[..],
            &[1; 16],
            &receiver.into_word()[..],
        ]
        .concat();
        let old = [&[0, 2][..], &[0; 64], &receiver[..]].concat();
        for options in [new, old] {
            assert_eq!(decode(&options).unwrap().drops, [receiver.into_word()]);
        }
    }

    #[test]
    fn an_option_that_is_cut_short_pays_for_nothing() {
        let options = receive_gas(100);
        for length in 3..options.len() {
            assert_eq!(decode(&options[..length]), None);
        }
    }
}
