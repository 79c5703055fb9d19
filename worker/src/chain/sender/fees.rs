//! What to offer for gas, and how to raise the offer for a transaction that is stuck.

use serde_json::json;

use crate::chain::{Error, Reader, responses::Block};

/// A stuck transaction is never raised past this many times the going price: by then the price is not the cause.
const MOST_OVER_QUOTE: u128 = 4;

/// In wei for each unit of gas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fees {
    pub max: u128,
    /// `None` on a chain without EIP-1559, where `max` is the price.
    pub tip: Option<u128>,
}

impl Fees {
    /// The going price.
    pub async fn quote(reader: &Reader, head: &Block) -> Result<Self, Error> {
        let going = async |method| reader.survey(method, json!([])).await;
        let Some(base) = head.base_fee_per_gas else {
            return Ok(Self {
                max: going("eth_gasPrice").await?,
                tip: None,
            });
        };
        let tip = match going("eth_maxPriorityFeePerGas").await {
            Ok(tip) => tip,
            Err(_) => going("eth_gasPrice").await?.saturating_sub(base),
        };
        // Twice the base fee outlasts five full blocks.
        Ok(Self {
            max: base.saturating_mul(2).saturating_add(tip),
            tip: Some(tip),
        })
    }

    pub fn capped(self, cap: u128) -> Self {
        Self {
            max: self.max.min(cap),
            tip: self.tip.map(|tip| tip.min(cap)),
        }
    }

    /// Nodes take a replacement only if both fields rise, by a tenth in geth and an eighth in others.
    /// `None` if the cap leaves no room for that.
    pub fn outbid(self, quote: Self, cap: u128) -> Option<Self> {
        let raised = |fee: u128| fee.saturating_add(fee / 8).saturating_add(1);
        let tip = quote
            .tip
            .map(|going| raised(self.tip.unwrap_or(self.max)).max(going));
        (raised(self.max) <= cap).then(|| {
            Self {
                max: raised(self.max).max(quote.max),
                tip,
            }
            .capped(cap)
        })
    }

    /// As `outbid`, but only while a higher price could be what the transaction lacks.
    pub fn bump(self, quote: Self, cap: u128) -> Option<Self> {
        self.outbid(quote, cap.min(quote.max.saturating_mul(MOST_OVER_QUOTE)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOING: Fees = Fees {
        max: 800,
        tip: Some(80),
    };

    #[test]
    fn a_replacement_raises_both_fields_and_follows_a_spike() {
        assert_eq!(
            GOING.bump(GOING, u128::MAX),
            Some(Fees {
                max: 901,
                tip: Some(91)
            })
        );
        assert_eq!(
            GOING.bump(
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
            std::iter::successors(Some(GOING), |fees| fees.bump(GOING, cap))
                .last()
                .unwrap()
                .max
        };
        assert!((2800..=3200).contains(&highest(u128::MAX)));
        assert_eq!(highest(1000), 901);
    }
}
