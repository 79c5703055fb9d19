//! Telling a number from an address, where the same bytes could be either.
//!
//! Issuers' freeze lists hold addresses such as `0x…01`, which nobody owns. Those bytes are also an
//! ABI `true`, an offset, a token id or a precompile, and so would match in most transactions.

/// The most bytes that a number can have between its padding. To own an address whose other ten
/// bytes are padding, one would have to try more than 2^75 keys. A vanity address with seven
/// leading zero bytes takes 2^56.
const LONGEST_NUMBER: usize = 10;

/// Whether the bytes of a possible address are only a short number with padding around it. The
/// padding may be on either side, because a payload is searched at every offset.
pub fn is_padded_number(bytes: &[u8]) -> bool {
    // Negative numbers, and the "unlimited" amount, are padded with 0xff.
    [0x00, 0xff].into_iter().any(|padding| {
        let is_padding = |byte: &&u8| **byte == padding;
        let before = bytes.iter().take_while(is_padding).count();
        let after = bytes.iter().rev().take_while(is_padding).count();
        bytes.len().saturating_sub(before).saturating_sub(after) <= LONGEST_NUMBER
    })
}
