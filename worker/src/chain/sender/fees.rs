//! What to offer for gas, and how to raise the offer for a transaction that is stuck.

use serde_json::json;

use crate::chain::{Error, Reader, responses::Block};

/// A stuck transaction's fees are never raised past this multiple of the market fees, since by then
/// the price is not the cause.
const MAX_QUOTE_MULTIPLE: u128 = 4;

/// The fees that a transaction offers, in wei for each unit of gas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fees {
    /// The maximum fee, or the gas price on a chain without EIP-1559.
    pub max: u128,
    /// The priority fee. It is `None` on a chain without EIP-1559.
    pub tip: Option<u128>,
}

impl Fees {
    /// Asks the providers for the market fees at `head`.
    pub async fn quote(reader: &Reader, head: &Block) -> Result<Self, Error> {
        let ask = async |method| reader.median(method, json!([])).await;
        let Some(base) = head.base_fee_per_gas else {
            return Ok(Self {
                max: ask("eth_gasPrice").await?,
                tip: None,
            });
        };
        let tip = match ask("eth_maxPriorityFeePerGas").await {
            Ok(tip) => tip,
            Err(_) => ask("eth_gasPrice").await?.saturating_sub(base),
        };
        // Twice the base fee outlasts five full blocks.
        Ok(Self {
            max: base.saturating_mul(2).saturating_add(tip),
            tip: Some(tip),
        })
    }

    /// The least that gets a transaction mined now, for fees that were quoted: the base fee and the
    /// tip, without the room for a rise.
    pub fn going_price(self) -> u128 {
        self.tip.map_or(self.max, |tip| self.max.midpoint(tip))
    }

    pub fn capped(self, cap: u128) -> Self {
        Self {
            max: self.max.min(cap),
            tip: self.tip.map(|tip| tip.min(cap)),
        }
    }

    /// Returns the fees for a replacement transaction, which follow the market `quote` up to `cap`.
    /// Nodes take a replacement only if both fields rise, by a tenth in geth and an eighth in
    /// others. Returns `None` if the cap leaves no room for that.
    pub fn outbid(self, quote: Self, cap: u128) -> Option<Self> {
        let raised = |fee: u128| fee.saturating_add(fee / 8).saturating_add(1);
        let tip = quote
            .tip
            .map(|market_tip| raised(self.tip.unwrap_or(self.max)).max(market_tip));
        (raised(self.max) <= cap).then(|| {
            Self {
                max: raised(self.max).max(quote.max),
                tip,
            }
            .capped(cap)
        })
    }

    /// Returns the fees for replacing a stuck transaction. This is [`Self::outbid`], but only while
    /// a higher price could be what the transaction lacks.
    pub fn bump(self, quote: Self, cap: u128) -> Option<Self> {
        self.outbid(quote, cap.min(quote.max.saturating_mul(MAX_QUOTE_MULTIPLE)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MARKET: Fees = Fees {
        max: 800,
        tip: Some(80),
    };

    #[test]
    fn a_replacement_raises_both_fields_and_follows_a_spike() {
        assert_eq!(
            MARKET.bump(MARKET, u128::MAX),
            Some(Fees {
                max: 901,
                tip: Some(91)
            })
        );
        assert_eq!(
            MARKET.bump(
                Fees {
                    max: 9000,
                    tip: Some(1)
                },
                5000
            ),
            Some(Fees {
                max: 5000,
                tip: Some(91)
            })
        );
    }

    #[test]
    fn bumps_stop_at_the_cap_and_at_four_times_the_going_price() {
        let highest = |cap| {
            std::iter::successors(Some(MARKET), |fees| fees.bump(MARKET, cap))
                .last()
                .unwrap()
                .max
        };
        assert!((2800..=3200).contains(&highest(u128::MAX)));
        assert_eq!(highest(1000), 901);
    }
}
