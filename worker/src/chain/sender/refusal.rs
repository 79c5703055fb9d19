//! Telling from their words why providers refused a transaction. JSON-RPC has no codes for this.

use alloy::primitives::{U256, utils::parse_ether};

use crate::chain::{Error, Reader, rpc};

/// A broadcast that no provider accepted, and that at least one turned down.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub cause: Cause,
    /// Whether the transaction may be in a mempool all the same, because some providers did not
    /// answer or the words are not understood.
    pub may_be_pending: bool,
}

/// What a provider had against a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The price is below the market, or below that of another transaction with the same nonce.
    Underpriced,
    /// The nonce is used, or it leaves a gap and the chain has no mempool to wait in.
    Nonce,
    /// The account cannot pay the gas limit at the maximum fee.
    Unfunded,
    /// The gas limit at the maximum fee is over the provider's cap, which is this many wei.
    FeeCap(U256),
    /// The gas limit is too low or too high. On Arbitrum the limit pays for data on Ethereum too,
    /// and that share changes.
    GasLimit,
    Unknown,
}

impl Refusal {
    /// Reads a failed broadcast. Returns `None` if the providers were only unreachable.
    pub fn of(error: &Error, reader: &Reader) -> Option<Self> {
        let Error::NoQuorum { failures } = error else {
            return None;
        };
        let causes = failures.iter().filter_map(|failure| match &failure.cause {
            rpc::Cause::Refused { message, .. } => Some(Cause::of(message)),
            _ => None,
        });
        let causes: Vec<_> = causes.collect();
        let known: Vec<_> = causes
            .iter()
            .copied()
            .filter(|cause| *cause != Cause::Unknown)
            .collect();
        let votes = |cause: &&Cause| known.iter().filter(|other| other == cause).count();
        let cause = *causes.iter().max_by_key(votes)?;
        Some(Self {
            cause,
            // One provider that took the transaction is enough for it to be mined.
            may_be_pending: known.len() < reader.nodes.len(),
        })
    }
}

impl Cause {
    /// Classifies a provider's message. The words are those of geth and its forks, Nethermind,
    /// Besu, reth and anvil, compared without blanks or letter case.
    fn of(message: &str) -> Self {
        let words = message.to_lowercase().replace([' ', '_'], "");
        let has_any = |options: &[&str]| options.iter().any(|option| words.contains(option));
        if has_any(&["insufficientfunds", "upfrontcostexceeds"]) {
            Self::Unfunded
        } else if has_any(&["configuredcap", "feecapexceeded"]) {
            Self::FeeCap(stated_cap(&words).unwrap_or(DEFAULT_FEE_CAP))
        } else if has_any(&["underpriced", "basefee", "feetoolow", "gasprice", "isfull"]) {
            Self::Underpriced
        } else if has_any(&["nonce"]) {
            Self::Nonce
        } else if has_any(&["intrinsicgas", "gaslimit", "floordatagas"]) {
            Self::GasLimit
        } else {
            Self::Unknown
        }
    }

    /// Whether the transaction has to be planned again. For any other cause it is enough to wait,
    /// or to raise the price.
    pub fn needs_new_plan(self) -> bool {
        !matches!(self, Self::Underpriced | Self::Nonce)
    }
}

/// geth's default for `--rpc.txfeecap`: one native coin, in wei.
const DEFAULT_FEE_CAP: U256 = U256::from_limbs([1_000_000_000_000_000_000, 0, 0, 0]);

/// Reads the cap from geth's "exceeds the configured cap (1.00 ether)", with its blanks removed.
fn stated_cap(words: &str) -> Option<U256> {
    let (_, rest) = words.split_once("configuredcap(")?;
    let end = rest.find(|letter: char| !letter.is_ascii_digit() && letter != '.')?;
    parse_ether(rest.get(..end)?)
        .ok()
        .filter(|cap| !cap.is_zero())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_clients_words_have_their_cause() {
        let half_a_coin = DEFAULT_FEE_CAP / U256::from(2);
        let cases = [
            (
                "tx fee (1.31 ether) exceeds the configured cap (0.50 ether)",
                Cause::FeeCap(half_a_coin),
            ),
            (
                "Transaction fee cap exceeded",
                Cause::FeeCap(DEFAULT_FEE_CAP),
            ),
            (
                "insufficient funds for gas * price + value",
                Cause::Unfunded,
            ),
            ("Upfront cost exceeds account balance", Cause::Unfunded),
            ("replacement transaction underpriced", Cause::Underpriced),
            (
                "max fee per gas less than block base fee",
                Cause::Underpriced,
            ),
            ("FeeTooLow", Cause::Underpriced),
            ("txpool is full", Cause::Underpriced),
            ("nonce too high", Cause::Nonce),
            ("OldNonce", Cause::Nonce),
            ("intrinsic gas too low", Cause::GasLimit),
            ("exceeds block gas limit", Cause::GasLimit),
            ("transaction gas limit too high", Cause::GasLimit),
            ("oversized data", Cause::Unknown),
        ];
        for (message, cause) in cases {
            assert_eq!(Cause::of(message), cause, "{message}");
        }
    }
}
