//! Finding the payer: the user whose tokens a packet carries.
//!
//! Behind a public router the sender is the router, which takes the user's tokens earlier in the
//! same transaction. So the transaction's ERC-20 transfers are followed in order, and each is
//! attributed to the account whose tokens it moves. Each token is followed alone, so the logs of a
//! made-up token cannot lend the real one an identity.

use std::collections::{HashMap, HashSet};

use alloy::{
    primitives::{Address, B256, Log, U256},
    sol_types::SolEvent,
};

use super::{
    Guid, events,
    events::{NATIVE_COIN_EMITTER, Transfer},
};

/// An account that holds the tokens of more payers than this is not followed further. The limit
/// keeps the work in proportion to the number of logs.
const MAX_PAYERS_AT_ONCE: usize = 16;

mod swaps {
    // The swap events of the pools that trade a chain's own coin, and so may receive no token in a
    // swap: Uniswap V4, and Curve's stable and crypto pools.
    alloy::sol! {
        event Swap(
            bytes32 indexed id, address indexed sender, int128 amount0, int128 amount1, uint160 price,
            uint128 liquidity, int24 tick, uint24 fee
        );
        event TokenExchange(address indexed buyer, int128 soldId, uint256 sold, int128 boughtId, uint256 bought);
        event TokenExchange(address indexed buyer, uint256 soldId, uint256 sold, uint256 boughtId, uint256 bought);
    }
}

/// The signature hashes of the events that mark their emitter as a pool.
const SWAP_EVENTS: [B256; 3] = [
    swaps::Swap::SIGNATURE_HASH,
    swaps::TokenExchange_0::SIGNATURE_HASH,
    swaps::TokenExchange_1::SIGNATURE_HASH,
];

/// The logs' evidence that an account other than the sender paid for a send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Funding {
    pub payer: Address,
    /// The token whose transfers lead to the payer. Any contract can emit transfers, so the
    /// evidence counts only if this is the OFT's own token.
    pub token: Address,
    /// The contract that debited the sender.
    pub oft: Address,
    /// Whether the payer also received another token in the transaction, as a pool does in a swap.
    /// The evidence then counts only if the payer is no contract.
    pub may_be_pool: bool,
}

impl Funding {
    /// Whether the logs alone prove who the payer is, so that the chain need not be asked.
    pub fn is_self_evident(&self) -> bool {
        self.token == self.oft && !self.may_be_pool
    }
}

/// Whose tokens each transfer of a transaction moved.
#[derive(Clone, Debug, Default)]
pub(super) struct TokenFlows {
    /// The transfers out of each account, in the order of the logs.
    outflows: HashMap<Address, Vec<Outflow>>,
    /// The position and the emitter of each `PacketSent` log, by the packet's guid.
    packets: HashMap<Guid, Vec<(usize, Address)>>,
    /// The tokens that each account other than the transaction's signer has received.
    tokens_received: HashMap<Address, HashSet<Address>>,
}

/// One ERC-20 transfer out of an account.
#[derive(Clone, Copy, Debug)]
struct Outflow {
    /// The position of the transfer among the transaction's logs.
    position: usize,
    token: Address,
    to: Address,
    /// The account whose tokens were moved. It is `None` if the tokens were minted, came from a
    /// pool that logged its swap, or could be those of several accounts.
    payer: Option<Address>,
}

/// The amounts of one token that an account has received in this transaction and still holds, by
/// payer.
#[derive(Default)]
struct Holdings {
    amounts: Vec<(Option<Address>, U256)>,
    has_too_many_payers: bool,
}

/// Where the tokens of an outgoing transfer came from.
enum Spent {
    /// The account spent tokens that it had before the transaction.
    OwnBalance,
    /// The account passed on tokens that it had just received. The payer is `None` if that is
    /// unclear.
    Received(Option<Address>),
}

impl Holdings {
    fn receive(&mut self, payer: Option<Address>, value: U256) {
        if let Some((_, amount)) = self.amounts.iter_mut().find(|(known, _)| *known == payer) {
            *amount = amount.saturating_add(value);
        } else if self.amounts.len() < MAX_PAYERS_AT_ONCE {
            self.amounts.push((payer, value));
        } else {
            self.has_too_many_payers = true;
        }
    }

    /// Takes an outgoing transfer off the holdings, and returns where its tokens came from. A
    /// transfer moves the tokens of whoever supplied more than half of it, so neither dust from a
    /// stranger nor a router's own leftovers change the payer.
    fn spend(&mut self, value: U256) -> Spent {
        if self.has_too_many_payers {
            return Spent::Received(None);
        }
        let half = value.wrapping_shr(1);
        let mut suppliers = self.amounts.iter_mut().filter(|(_, amount)| *amount > half);
        let spent = match (suppliers.next(), suppliers.next()) {
            (None, _) => Spent::OwnBalance,
            (Some((payer, amount)), None) => {
                *amount = amount.saturating_sub(value);
                Spent::Received(*payer)
            }
            (Some(_), Some(_)) => Spent::Received(None),
        };
        self.amounts.retain(|(_, amount)| !amount.is_zero());
        spent
    }
}

impl TokenFlows {
    /// Follows a transaction's ERC-20 transfers in order, and attributes each to a payer. `origin`
    /// is the transaction's signer.
    pub fn follow(origin: Address, logs: &[Log]) -> Self {
        let mut flows = Self::default();
        let mut transfers = Vec::new();
        for (position, log) in logs.iter().enumerate() {
            // The native coin pays fees and refunds beside any send. Were it followed as a token,
            // a refund would make a contract wallet look like a pool.
            if log.address == NATIVE_COIN_EMITTER {
                continue;
            }
            let log = std::slice::from_ref(log);
            for sent in events::packets_sent(log) {
                flows
                    .packets
                    .entry(sent.packet.guid())
                    .or_default()
                    .push((position, sent.endpoint));
            }
            // Anyone can make a token log a transfer of nothing from anyone.
            let moved =
                events::decoded::<Transfer>(log).filter(|(_, transfer)| !transfer.value.is_zero());
            transfers.extend(moved.map(|(token, transfer)| (position, token, transfer)));
        }

        let is_swap = |log: &&Log| {
            log.topics()
                .first()
                .is_some_and(|event| SWAP_EVENTS.contains(event))
        };
        let pools: HashSet<_> = logs.iter().filter(is_swap).map(|log| log.address).collect();
        let mut holdings = HashMap::<(Address, Address), Holdings>::new();
        for (position, token, Transfer { from, to, value }) in transfers {
            let payer = match holdings.entry((token, from)).or_default().spend(value) {
                _ if from.is_zero() => None,
                // Tokens that the signer has just bought, borrowed or withdrawn are its own.
                _ if from == origin => Some(origin),
                Spent::Received(payer) => payer,
                Spent::OwnBalance => Some(from).filter(|from| !pools.contains(from)),
            };
            if to != origin {
                flows.tokens_received.entry(to).or_default().insert(token);
            }
            holdings
                .entry((token, to))
                .or_default()
                .receive(payer, value);
            flows.outflows.entry(from).or_default().push(Outflow {
                position,
                token,
                to,
                payer,
            });
        }
        flows
    }

    /// Whose tokens the sender's last transfer of `token` before the log at `position` moved, if that
    /// is clear.
    pub fn last_payer(&self, sender: Address, token: Address, position: usize) -> Option<Address> {
        let outflows = self.outflows.get(&sender)?;
        let earlier = outflows.get(..outflows.partition_point(|it| it.position < position))?;
        earlier.iter().rfind(|it| it.token == token)?.payer
    }

    /// Returns who paid for a packet, if that is clear and is not the sender. `endpoint` is the
    /// source chain's real endpoint, if it is known.
    ///
    /// An OFT debits its sender and then calls the endpoint, and the sender runs no code in
    /// between. So the debit is the sender's last transfer before `PacketSent`, apart from a fee to
    /// the endpoint in LayerZero's token.
    pub fn funding(
        &self,
        guid: Guid,
        endpoint: Option<Address>,
        oft: Address,
        sender: Address,
    ) -> Option<Funding> {
        let is_real = |emitter: &Address| endpoint.is_none_or(|endpoint| endpoint == *emitter);
        let (sent_at, endpoint) = self
            .packets
            .get(&guid)?
            .iter()
            .find(|(_, emitter)| is_real(emitter))?;
        let outflows = self.outflows.get(&sender)?;
        let earlier =
            outflows.get(..outflows.partition_point(|outflow| outflow.position < *sent_at))?;
        let debit = earlier.iter().rfind(|outflow| outflow.to != *endpoint)?;
        // Tokens that come out of an adapter's lockbox have just been delivered, and are not the
        // adapter's.
        let payer = debit.payer.filter(|payer| ![sender, oft].contains(payer))?;
        let may_be_pool = self
            .tokens_received
            .get(&payer)
            .into_iter()
            .flatten()
            .any(|token| *token != debit.token);
        Some(Funding {
            payer,
            token: debit.token,
            oft,
            may_be_pool,
        })
    }
}

#[cfg(test)]
mod tests;
