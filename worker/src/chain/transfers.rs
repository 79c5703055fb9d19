//! Reading a token's transfers, with their times, for the index behind `exposure` policies.

use alloy::{
    primitives::{Address, B256},
    sol_types::SolEvent,
};

use super::{
    Error, LogFilter, Reader,
    bindings::{Nexus, Oft},
    responses::{Block, Log},
};
use crate::{
    domain::{
        exposure::TransferDetails,
        packet::{
            NexusToken, TokenContracts,
            events::{NATIVE_COIN_EMITTER, OFTReceived, OFTSent, Transfer},
        },
        policy::TokenAmount,
    },
    store::IndexedTransfer,
};

/// Why a chain's own coin has no exposure. Only some chains log its transfers, and only since an
/// upgrade, so an absence of such logs would prove nothing.
pub const NATIVE_COIN: &str =
    "the token is the chain's own coin, whose transfers are not always logged";

alloy::sol! {
    function decimals() external view returns (uint8);
}

/// Reads one token's transfers on one chain.
pub struct TransferReader<'a> {
    pub reader: &'a Reader,
    pub contracts: TokenContracts,
    pub decimals: u8,
    /// Our OApps on the chain, at which paths end.
    pub our_oapps: Vec<Address>,
}

/// The transfers in a range of blocks.
#[derive(Default)]
pub struct TransferPage {
    pub transfers: Vec<IndexedTransfer>,
    /// The hashes of the blocks in which the token's contracts logged anything.
    pub blocks: Vec<B256>,
    pub logs: usize,
}

/// Whether an OFT's `token()` stands for the chain's own coin.
pub fn is_native_coin(token: Address) -> bool {
    token.is_zero() || token == NATIVE_COIN_EMITTER
}

impl Reader {
    /// The ERC-20 that an OApp's packets carry, and the OFT that moves it. A Nexus leaves both to
    /// the token's wrapper, and gives `None` for a token that it does not have on this chain.
    pub async fn token_contracts(
        &self,
        oapp: Address,
        token_id: Option<NexusToken>,
        block: u64,
    ) -> Result<Option<TokenContracts>, Error> {
        let oft = match token_id {
            Some(NexusToken(id)) => {
                let call = Nexus::getOFTAddressCall { id };
                self.call(oapp, &call, block).await?
            }
            None => oapp,
        };
        if oft.is_zero() {
            return Ok(None);
        }
        Ok(Some(TokenContracts {
            token: self.call(oft, &Oft::tokenCall {}, block).await?,
            oft: Some(oft),
        }))
    }

    /// The error for a window that starts before `first_kept`, the providers' oldest block.
    pub fn pruned_window(&self, first_kept: u64) -> Error {
        self.mismatch(format!(
            "its providers have pruned the blocks before {first_kept}, which the window needs; \
             shorten the window, or use providers that keep more history"
        ))
    }

    pub async fn token_decimals(&self, token: Address, block: u64) -> Result<u8, Error> {
        self.call(token, &decimalsCall {}, block).await
    }
}

impl TransferReader<'_> {
    /// Reads the transfers from block `from` up to and including `end`.
    ///
    /// A log does not tell its time, and a header for each block would cost more than the logs. So
    /// a transfer gets the time of a later block, at most `tolerance` seconds after its own.
    /// `earliest` is a time that none of the blocks is before.
    pub async fn read(
        &self,
        from: u64,
        end: &Block,
        earliest: u64,
        tolerance: u64,
    ) -> Result<TransferPage, Error> {
        let TokenContracts { token, oft } = self.contracts;
        let filter = LogFilter {
            addresses: oft
                .filter(|oft| *oft != token)
                .into_iter()
                .chain([token])
                .collect(),
            events: vec![
                Transfer::SIGNATURE_HASH,
                OFTSent::SIGNATURE_HASH,
                OFTReceived::SIGNATURE_HASH,
            ],
        };
        let logs = self.reader.logs(&filter, from, end.block_ref()).await?;
        let mut page = TransferPage {
            blocks: logs.iter().map(|log| log.block_hash).collect(),
            logs: logs.len(),
            ..TransferPage::default()
        };
        page.blocks.dedup();
        for transaction in logs.chunk_by(|a, b| a.transaction_hash == b.transaction_hash) {
            page.transfers.extend(self.transfers_in(transaction, end)?);
        }
        self.narrow_times(&mut page.transfers, end.number, earliest, tolerance)
            .await?;
        Ok(page)
    }

    /// The transfers in one transaction's logs. Each has the time of `end`.
    fn transfers_in(&self, logs: &[Log], end: &Block) -> Result<Vec<IndexedTransfer>, Error> {
        let Some(first) = logs.first() else {
            return Ok(Vec::new());
        };
        let events: Vec<_> = logs.iter().map(|log| log.event.clone()).collect();
        let movements = self
            .contracts
            .movements(&events, &self.our_oapps)
            .map_err(|cause| self.reader.mismatch(cause.to_string()))?;
        let transfers = movements
            .into_iter()
            .map(|(movement, units)| IndexedTransfer {
                block: first.block_number,
                time: end.timestamp,
                movement,
                details: TransferDetails {
                    amount: TokenAmount::from_units(units, self.decimals),
                    tx_hash: first.transaction_hash,
                },
            });
        Ok(transfers
            .filter(|transfer| transfer.details.amount != TokenAmount::default())
            .collect())
    }

    /// Lowers the transfers' times until each is within `tolerance` of its block's, by asking for
    /// the header in the middle of each stretch that spans more. The transfers start with the time
    /// of the block `end`.
    async fn narrow_times(
        &self,
        transfers: &mut [IndexedTransfer],
        end: u64,
        earliest: u64,
        tolerance: u64,
    ) -> Result<(), Error> {
        let before_end = transfers.partition_point(|transfer| transfer.block < end);
        let (transfers, _) = transfers.split_at_mut(before_end);
        let mut stretches = vec![(transfers, earliest)];
        while let Some((stretch, earliest)) = stretches.pop() {
            let Some(middle) = stretch.get(stretch.len() / 2).copied() else {
                continue;
            };
            if middle.time.saturating_sub(earliest) <= tolerance {
                continue;
            }
            let time = self.reader.block(middle.block).await?.timestamp;
            let up_to = stretch.partition_point(|transfer| transfer.block <= middle.block);
            let (earlier, later) = stretch.split_at_mut(up_to);
            earlier.iter_mut().for_each(|transfer| transfer.time = time);
            let before = earlier.partition_point(|transfer| transfer.block < middle.block);
            stretches.push((earlier.split_at_mut(before).0, earliest));
            stretches.push((later, time));
        }
        Ok(())
    }
}
