//! What storage costs on a chain, measured on that chain.
//!
//! Chains price storage differently, and forks change the prices: under Amsterdam a new slot costs
//! about five times what it does under Osaka. Where a call can be estimated, its estimate is used.
//! This file is for calls that cannot be, because the state that they will meet does not exist yet.

use std::time::{Duration, Instant};

use alloy::{
    primitives::{Bytes, U64, bytes},
    sol_types::SolValue,
};
use serde_json::json;

use super::{Error, Reader, responses::Block};

/// The most gas that one transaction may spend on execution since EIP-7825. A chain that has
/// EIP-8037 allows a higher limit, but only for new state.
pub const EXECUTION_GAS_CAP: u64 = 1 << 24;

/// Creation code that returns the gas of one write to a new slot, and of one read of a cold slot.
///
/// ```text
/// GAS  PUSH1 1 PUSH1 1 SSTORE  GAS SWAP1 SUB  PUSH1 0 MSTORE
/// GAS  PUSH1 2 SLOAD POP       GAS SWAP1 SUB  PUSH1 32 MSTORE
/// PUSH1 64 PUSH1 0 RETURN
/// ```
const PROBE: Bytes = bytes!("5a60016001555a90036000525a600254505a900360205260406000f3");
/// The gas of the other instructions between the probe's first two `GAS`.
const WRITE_OVERHEAD: u64 = 8;
/// The gas of the other instructions between the probe's last two `GAS`.
const READ_OVERHEAD: u64 = 7;
/// The probe's gas limit. Under EIP-8037, gas above [`EXECUTION_GAS_CAP`] would pay for the new
/// slot without `GAS` showing it.
const PROBE_GAS: u64 = 2_000_000;
/// How long measured prices are reused, and so how soon a running worker notices a fork.
const MEASURED_FOR: Duration = Duration::from_secs(300);
/// How long prices are assumed after the probe was refused, which may have been a passing failure.
const ASSUMED_FOR: Duration = Duration::from_secs(15);
/// How often the probe is sent before the providers are taken to refuse it.
const PROBE_TRIES: usize = 3;

/// What the endpoint's `lzReceive` spends on each nonce since the last delivery, beside reading it.
const GAS_PER_NONCE_WALKED: u64 = 500;
/// The longest run of nilified nonces that is allowed by default, on any chain.
const LONGEST_DEFAULT_RUN: u64 = 4000;

/// The prices of storage on one chain, and the gas that a transaction may have there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GasSchedule {
    /// The gas for writing to a slot that was empty.
    new_slot: u64,
    /// The gas for a transaction's first read of a slot.
    cold_read: u64,
    /// The most gas that one transaction can spend on execution.
    execution_limit: u64,
}

/// A schedule that a reader keeps for a while.
pub(super) struct CachedSchedule {
    schedule: GasSchedule,
    read_at: Instant,
    valid_for: Duration,
}

impl GasSchedule {
    /// Ethereum's prices under Osaka, for which the figures in this file's methods were measured.
    pub const OSAKA: Self = Self {
        new_slot: 22_100,
        cold_read: 2_100,
        execution_limit: EXECUTION_GAS_CAP,
    };

    /// Measures the prices at `head` with one `eth_call`, unless `reader` has done so lately. If
    /// the providers refuse that call, the prices that were known before still apply. Failing that,
    /// Osaka's are assumed, with a warning.
    pub async fn read(reader: &Reader, head: &Block) -> Result<Self, Error> {
        let mut cache = reader.gas_schedule.lock().await;
        let known = match cache.as_ref() {
            Some(cached) if cached.read_at.elapsed() < cached.valid_for => {
                return Ok(cached.schedule);
            }
            cached => cached.map(|cached| cached.schedule),
        };
        let (prices, valid_for) = match (Self::measure(reader, head).await?, known) {
            (Some(measured), _) => (measured, MEASURED_FOR),
            (None, Some(known)) => (known, ASSUMED_FOR),
            (None, None) => {
                tracing::warn!(
                    chain = reader.name(),
                    "the providers refuse the call that measures gas prices, so Ethereum's under \
                     Osaka are assumed; if this chain's are higher, a delivery may get too little gas"
                );
                (Self::OSAKA, ASSUMED_FOR)
            }
        };
        let schedule = Self {
            execution_limit: head.gas_limit.min(EXECUTION_GAS_CAP),
            ..prices
        };
        *cache = Some(CachedSchedule {
            schedule,
            read_at: Instant::now(),
            valid_for: reader.network.wait(valid_for),
        });
        Ok(schedule)
    }

    /// Runs the probe. Returns `None` if the chain's nodes cannot run creation code in a call.
    async fn measure(reader: &Reader, head: &Block) -> Result<Option<Self>, Error> {
        let call = json!({"data": PROBE, "gas": U64::from(PROBE_GAS.min(head.gas_limit))});
        let params = json!([call, U64::from(head.number)]);
        for _ in 0..PROBE_TRIES {
            match reader.request::<Bytes>("eth_call", params.clone()).await {
                Ok(output) => return Ok(Self::from_probe(&output)),
                Err(error) if error.is_refusal() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    /// Decodes the probe's output. No price is taken to be below Osaka's.
    fn from_probe(output: &[u8]) -> Option<Self> {
        let (write, read) = <(u64, u64)>::abi_decode(output).ok()?;
        Some(Self {
            new_slot: write
                .saturating_sub(WRITE_OVERHEAD)
                .max(Self::OSAKA.new_slot),
            cold_read: read
                .saturating_sub(READ_OVERHEAD)
                .max(Self::OSAKA.cold_read),
            ..Self::OSAKA
        })
    }

    /// The most gas that one transaction can spend on execution.
    pub fn execution_limit(&self) -> u64 {
        self.execution_limit
    }

    /// The gas for one packet of a batch that is attested and committed beside two other DVNs,
    /// before refunds.
    pub fn attestation(&self) -> u64 {
        self.reprice(85_000, 2, 6)
    }

    /// The gas for a transaction that vetoes one packet, which is the most that a packet costs us.
    pub fn veto(&self) -> u64 {
        self.reprice(200_000, 4, 20)
    }

    /// The gas for one packet of a batch that is skipped as dust, beside two other DVNs.
    pub fn dust_skip(&self) -> u64 {
        self.reprice(30_000, 0, 3)
    }

    /// The gas for an OFT's `lzReceive`. The costliest is the first on a pathway, which also writes
    /// the pathway's nonce and the token's supply for the first time.
    pub fn delivery(&self) -> u64 {
        self.reprice(100_000, 4, 10)
    }

    /// The gas for adding one address to a `SanctionsRegistry`.
    pub fn registry_change(&self) -> u64 {
        self.reprice(50_000, 2, 1)
    }

    /// The longest run of nilified nonces that one delivery can still walk. By default the walk may
    /// take five eighths of a transaction. A `configured` length may take all but the delivery.
    pub fn longest_nilified_run(&self, configured: Option<u64>) -> u64 {
        let (wanted, gas) = match configured {
            Some(length) => (length, self.execution_limit.saturating_sub(self.delivery())),
            None => (
                LONGEST_DEFAULT_RUN,
                (self.execution_limit / 8).saturating_mul(5),
            ),
        };
        let each = self.cold_read.saturating_add(GAS_PER_NONCE_WALKED);
        gas.checked_div(each).unwrap_or(0).min(wanted).max(1)
    }

    /// Converts the gas of a call under Osaka to this chain's prices, given how many slots the call
    /// fills and how many others it reads.
    fn reprice(&self, osaka_gas: u64, new_slots: u64, cold_reads: u64) -> u64 {
        let per_slot = self.new_slot.saturating_sub(Self::OSAKA.new_slot);
        let per_read = self.cold_read.saturating_sub(Self::OSAKA.cold_read);
        osaka_gas
            .saturating_add(per_slot.saturating_mul(new_slots))
            .saturating_add(per_read.saturating_mul(cold_reads))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_run_follows_the_chains_prices_and_its_limit() {
        let dear_reads = GasSchedule {
            cold_read: 8_100,
            ..GasSchedule::OSAKA
        };
        let small_blocks = GasSchedule {
            execution_limit: 8_000_000,
            ..GasSchedule::OSAKA
        };
        assert_eq!(GasSchedule::OSAKA.longest_nilified_run(None), 4000);
        assert_eq!(dear_reads.longest_nilified_run(None), 1219);
        assert_eq!(small_blocks.longest_nilified_run(None), 1923);
    }

    #[test]
    fn a_configured_run_holds_as_far_as_a_delivery_could_walk_it() {
        assert_eq!(GasSchedule::OSAKA.longest_nilified_run(Some(6000)), 6000);
        assert_eq!(GasSchedule::OSAKA.longest_nilified_run(Some(9000)), 6414);
    }
}
