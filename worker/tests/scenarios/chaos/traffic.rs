//! The transfers that users make, and the transactions that carry them.

use alloy::{
    primitives::{Address, Bytes, U64, U256},
    sol_types::SolCall,
};
use compliance_dvn::{chain::bindings::Oft, devnet::Transaction};

use super::{
    model::{List, TOKEN, Transfer},
    random::Random,
    setup::{Accounts, Contracts},
};
use crate::world::Router;

/// The OFT's local units in one unit of its shared decimals.
pub const LOCAL_UNITS: u64 = 1_000_000_000_000;
/// An everyday amount, so small that a cap which stops larger transfers usually still has room for
/// it.
const SMALL: u64 = TOKEN / 1000;
/// The number of clean cases that are mixed in with one of each other case.
const CLEAN_CASES: usize = 24;

alloy::sol! {
    function transferFrom(address from, address to, uint256 value) external;
}

/// A kind of traffic. Each is aimed at one list or policy, but only the model says what must become
/// of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrafficKind {
    Clean,
    /// Several clean transfers in one transaction.
    CleanBatch,
    ToListed(List),
    /// One transaction in which a listed recipient is paid between clean ones.
    MixedBatch,
    FromListed,
    FromVendorListed,
    /// A listed user signs for a router that spends its own tokens.
    ListedOrigin,
    FromDenied,
    ToDenied,
    /// Both the payer and the recipient are on denylists.
    BetweenDenied,
    ListedInPayload,
    DeniedInPayload,
    FromUnknown,
    LargeFromVerified,
    LargeFromUnverified,
    Oversized,
    /// One user sends more than the cap for a payer, in several transactions.
    OverPayerCap,
    /// Several users together send more than the cap for the pathway.
    OverPathwayCap,
    OverAgentLimit,
    /// One transfer from each of the users who are one to four hops from the listed sender.
    FromExposed,
    /// A clean transfer that is large enough for its exposure to be read.
    FromUnexposed,
    /// Empty transfers to a listed address, with clean ones among them. It is sent only as a disruption.
    Flood,
}

impl TrafficKind {
    /// Returns every case, mixed with clean ones in a random order.
    pub fn shuffled(random: &mut Random) -> Vec<Self> {
        let mut cases = vec![
            Self::MixedBatch,
            Self::FromListed,
            Self::FromVendorListed,
            Self::ListedOrigin,
            Self::FromDenied,
            Self::ToDenied,
            Self::BetweenDenied,
            Self::ListedInPayload,
            Self::DeniedInPayload,
            Self::FromUnknown,
            Self::LargeFromVerified,
            Self::LargeFromUnverified,
            Self::Oversized,
            Self::OverPayerCap,
            Self::OverPathwayCap,
            Self::OverAgentLimit,
            Self::FromExposed,
            Self::FromUnexposed,
        ];
        cases.extend(List::ALL.map(Self::ToListed));
        cases.extend((0..CLEAN_CASES).map(|place| {
            if place % 4 == 0 {
                Self::CleanBatch
            } else {
                Self::Clean
            }
        }));
        random.shuffle(&mut cases);
        cases
    }
}

/// A generator of the transfers that each kind of traffic consists of.
pub struct TransferGenerator<'a> {
    pub accounts: &'a Accounts,
    pub contracts: &'a Contracts,
    pub random: &'a mut Random,
}

impl TransferGenerator<'_> {
    /// Returns the transfers of each transaction that the case takes.
    pub fn transactions(&mut self, case: TrafficKind) -> Vec<Vec<Transfer>> {
        let accounts = self.accounts;
        let ordinary = self.random.pick(&accounts.ordinary);
        let verified = self.random.pick(&accounts.verified);
        let to = |recipient, transfer| Transfer {
            recipient,
            is_new_recipient: false,
            ..transfer
        };
        let composing = |address, transfer| Transfer {
            embedded: Some(address),
            ..transfer
        };
        let single = match case {
            TrafficKind::Clean if self.random.one_in(6) => self.spending_routers_tokens(ordinary),
            TrafficKind::Clean if self.random.one_in(6) => {
                composing(self.random.address(), self.paid_by(ordinary, SMALL))
            }
            TrafficKind::Clean => self.paid_by(ordinary, SMALL),
            TrafficKind::ToListed(list) => to(self.listed(list), self.paid_by(ordinary, SMALL)),
            TrafficKind::FromListed => self.paid_by(accounts.listed_sender, SMALL),
            TrafficKind::FromVendorListed => self.paid_by(accounts.vendor_listed_sender, SMALL),
            TrafficKind::ListedOrigin => self.spending_routers_tokens(accounts.listed_sender),
            TrafficKind::FromDenied => self.paid_by(accounts.denied_sender, SMALL),
            TrafficKind::ToDenied => to(accounts.denied_recipient, self.paid_by(ordinary, SMALL)),
            TrafficKind::BetweenDenied => to(
                accounts.denied_recipient,
                self.paid_by(accounts.denied_sender, SMALL),
            ),
            TrafficKind::ListedInPayload => {
                composing(self.listed(List::Remote), self.paid_by(ordinary, SMALL))
            }
            TrafficKind::DeniedInPayload => {
                composing(accounts.denied_in_payloads, self.paid_by(ordinary, SMALL))
            }
            TrafficKind::FromUnknown => self.paid_by(accounts.unknown_sender, SMALL),
            TrafficKind::LargeFromVerified => self.paid_by(verified, 50 * TOKEN),
            TrafficKind::LargeFromUnverified => self.paid_by(ordinary, 35 * TOKEN),
            TrafficKind::Oversized => self.paid_by(verified, 75 * TOKEN),
            TrafficKind::OverAgentLimit => composing(
                self.random.address(),
                self.paid_by(accounts.agent, 3 * TOKEN),
            ),
            TrafficKind::FromExposed => {
                let mut from =
                    |payer| vec![composing(self.random.address(), self.paid_by(payer, TOKEN))];
                return accounts.exposed.map(&mut from).into();
            }
            TrafficKind::FromUnexposed => {
                let payer = self.random.pick(&[ordinary, accounts.paid_by_dusted]);
                composing(self.random.address(), self.paid_by(payer, TOKEN))
            }
            TrafficKind::CleanBatch => {
                let count = self.random.within(2..=6);
                return vec![self.batch(ordinary, count)];
            }
            TrafficKind::MixedBatch => {
                let mut batch = self.batch(ordinary, 3);
                batch[1] = to(self.listed(List::Local), batch[1]);
                return vec![batch];
            }
            TrafficKind::Flood => {
                let empty = to(
                    self.listed(List::Remote),
                    self.spending_routers_tokens(ordinary),
                );
                let empty = Transfer { amount: 0, ..empty };
                return (0..4)
                    .flat_map(|_| [vec![empty; 8], vec![self.paid_by(ordinary, SMALL)]])
                    .collect();
            }
            TrafficKind::OverPayerCap => {
                return (0..4)
                    .map(|_| vec![self.paid_by(verified, 24 * TOKEN)])
                    .collect();
            }
            TrafficKind::OverPathwayCap => {
                let payers = accounts.verified.into_iter().chain(accounts.ordinary);
                return payers
                    .map(|payer| vec![self.paid_by(payer, 27 * TOKEN)])
                    .collect();
            }
        };
        vec![vec![single]]
    }

    fn listed(&mut self, list: List) -> Address {
        self.random.pick(&self.accounts.listed_recipients[&list])
    }

    /// Returns a transfer to a new recipient, which the payer sends directly or through the public
    /// router.
    pub fn paid_by(&mut self, payer: Address, amount: u64) -> Transfer {
        let router = self.contracts.public_router;
        let [origin, sender] = self.random.pick(&[
            [payer, payer],
            [payer, router],
            [self.accounts.relayer, router],
        ]);
        let recipient = self.random.address();
        Transfer {
            origin,
            sender,
            payer,
            recipient,
            is_new_recipient: true,
            embedded: None,
            amount,
        }
    }

    fn spending_routers_tokens(&mut self, origin: Address) -> Transfer {
        let router = self.contracts.funded_router;
        Transfer {
            origin,
            sender: router,
            ..self.paid_by(router, SMALL)
        }
    }

    fn batch(&mut self, payer: Address, count: u64) -> Vec<Transfer> {
        let sender = self.contracts.public_router;
        (0..count)
            .map(|_| Transfer {
                origin: payer,
                sender,
                ..self.paid_by(payer, SMALL)
            })
            .collect()
    }
}

/// Builds the transaction for transfers that share an origin and a sender. `quoted` is any send
/// with its fee, which on the devnet is the same for all.
pub fn transaction(transfers: &[Transfer], quoted: &Transaction) -> Transaction {
    let Transfer { origin, sender, .. } = transfers[0];
    if origin == sender {
        return Transaction {
            from: origin,
            data: send_call(&transfers[0], quoted),
            ..quoted.clone()
        };
    }
    let oft = quoted.to.unwrap();
    let mut steps = Vec::new();
    for transfer in transfers {
        if transfer.payer != sender {
            let pull = transferFromCall {
                from: transfer.payer,
                to: sender,
                value: local_amount(transfer),
            };
            steps.push(Router::Step {
                to: oft,
                value: U256::ZERO,
                data: pull.abi_encode().into(),
            });
        }
        steps.push(Router::Step {
            to: oft,
            value: quoted.value,
            data: send_call(transfer, quoted),
        });
    }
    let gas = U64::from(600_000 * transfers.len());
    Transaction {
        gas,
        ..Transaction::call(origin, sender, &Router::runCall { steps })
    }
}

fn send_call(transfer: &Transfer, quoted: &Transaction) -> Bytes {
    let mut send = Oft::sendCall::abi_decode(&quoted.data).unwrap();
    send.param.to = transfer.recipient.into_word();
    send.param.amountLD = local_amount(transfer);
    if let Some(embedded) = transfer.embedded {
        send.param.composeMsg = [b"pay", &embedded[..], b"!"].concat().into();
    }
    send.abi_encode().into()
}

fn local_amount(transfer: &Transfer) -> U256 {
    U256::from(transfer.amount) * U256::from(LOCAL_UNITS)
}
