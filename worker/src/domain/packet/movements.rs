//! Reading how a token's funds moved in one transaction, for following them over several hops.

use std::collections::HashSet;

use alloy::{
    primitives::{Address, Log, U256},
    sol_types::SolEvent,
};

use super::{
    Guid,
    events::{OFTReceived, OFTSent, Transfer},
    payer::TokenFlows,
};

/// A transfer between two accounts, or one half of a bridged transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Movement {
    Transfer {
        from: Address,
        to: Address,
    },
    /// Funds leave the chain in a packet.
    Departure {
        payer: Address,
        guid: Guid,
    },
    /// A packet is delivered.
    Arrival {
        guid: Guid,
        recipient: Address,
    },
}

/// The contracts whose logs tell how a token moves on one chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TokenContracts {
    pub token: Address,
    /// The OFT that bridges the token, if it is one of ours.
    pub oft: Option<Address>,
}

/// A `Transfer` log that does not have the layout of an ERC-20's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the transfers of {0:#x} are not those of an ERC-20")]
pub struct NotAnErc20(pub Address);

impl TokenContracts {
    /// The movements in one transaction's logs, in order, each with its amount in the token's units.
    ///
    /// Mints, burns, transfers of nothing, and transfers to or from `our_oapps` are left out. So is
    /// the transfer that pays out a delivery, whatever lockbox it comes from: the arrival stands
    /// for it.
    pub fn movements(
        self,
        logs: &[Log],
        our_oapps: &[Address],
    ) -> Result<Vec<(Movement, U256)>, NotAnErc20> {
        let is_holder = |account: Address| {
            !account.is_zero() && Some(account) != self.oft && !our_oapps.contains(&account)
        };
        let mut flows = None;
        let mut found = Vec::new();
        // The last transfer, and whether it was kept.
        let mut last_transfer = None;
        for (position, log) in logs.iter().enumerate() {
            let is_transfer = log.topics().first() == Some(&Transfer::SIGNATURE_HASH);
            if log.address == self.token && is_transfer {
                let Transfer { from, to, value } =
                    Transfer::decode_log_data(&log.data).map_err(|_| NotAnErc20(self.token))?;
                let is_kept = is_holder(from) && is_holder(to) && from != to && !value.is_zero();
                if is_kept {
                    found.push((Movement::Transfer { from, to }, value));
                }
                last_transfer = Some((to, value, is_kept));
            } else if Some(log.address) != self.oft {
                continue;
            } else if let Ok(sent) = OFTSent::decode_log_data(&log.data) {
                let flows = flows.get_or_insert_with(|| TokenFlows::follow(Address::ZERO, logs));
                let funder = flows.last_payer(sent.from, self.token, position);
                // Funds of several accounts depart from the sender, which all their paths reach.
                let sole_funder = funder.filter(|it| is_holder(*it) && has_one_source(&found));
                let payer = sole_funder.unwrap_or(sent.from);
                let guid = Guid(sent.guid);
                if is_holder(payer) {
                    found.push((Movement::Departure { payer, guid }, sent.receivedLD));
                }
                last_transfer = None;
            } else if let Ok(received) = OFTReceived::decode_log_data(&log.data) {
                let recipient = received.to;
                if last_transfer.take() == Some((recipient, received.receivedLD, true))
                    && let Some((Movement::Transfer { .. }, _)) = found.last()
                {
                    found.pop();
                }
                let guid = Guid(received.guid);
                if is_holder(recipient) {
                    found.push((Movement::Arrival { guid, recipient }, received.receivedLD));
                }
            }
        }
        found.retain(|(_, amount)| !amount.is_zero());
        Ok(found)
    }
}

/// Whether the transfers since the last bridged one all pass on the funds of a single account.
fn has_one_source(movements: &[(Movement, U256)]) -> bool {
    let is_bridged =
        |(movement, _): &(Movement, U256)| !matches!(movement, Movement::Transfer { .. });
    let latest = movements.rsplit(is_bridged).next().unwrap_or_default();
    let mut holders = HashSet::new();
    latest.iter().all(|(movement, _)| match *movement {
        Movement::Transfer { from, to } => {
            let is_passed_on = holders.is_empty() || holders.contains(&from);
            holders.extend([from, to]);
            is_passed_on
        }
        Movement::Departure { .. } | Movement::Arrival { .. } => true,
    })
}

#[cfg(test)]
mod tests {
    use alloy::primitives::B256;

    use super::*;

    const TOKEN: Address = Address::repeat_byte(1);
    const ADAPTER: Address = Address::repeat_byte(2);
    const USER: Address = Address::repeat_byte(3);
    const ROUTER: Address = Address::repeat_byte(4);
    const LOCKBOX: Address = Address::repeat_byte(5);
    const GUID: Guid = Guid(B256::repeat_byte(9));

    fn log(address: Address, event: &impl SolEvent) -> Log {
        let data = event.encode_log_data();
        Log { address, data }
    }

    fn transfer(from: Address, to: Address, value: u8) -> Log {
        let value = U256::from(value);
        log(TOKEN, &Transfer { from, to, value })
    }

    fn movements(logs: &[Log]) -> Vec<Movement> {
        let contracts = TokenContracts {
            token: TOKEN,
            oft: Some(ADAPTER),
        };
        let found = contracts.movements(logs, &[]).unwrap();
        found.into_iter().map(|(movement, _)| movement).collect()
    }

    #[test]
    fn mints_burns_and_transfers_of_nothing_move_no_funds() {
        let logs = [
            transfer(Address::ZERO, USER, 5),
            transfer(USER, Address::ZERO, 5),
            transfer(USER, ROUTER, 0),
            transfer(USER, USER, 5),
            transfer(ADAPTER, USER, 5),
        ];
        assert_eq!(movements(&logs), []);
    }

    #[test]
    fn a_send_through_a_router_departs_from_its_user() {
        let sent = OFTSent {
            guid: GUID.0,
            dstEid: 2,
            from: ROUTER,
            sentLD: U256::from(5),
            receivedLD: U256::from(5),
        };
        let logs = [
            transfer(USER, ROUTER, 5),
            transfer(ROUTER, ADAPTER, 5),
            log(ADAPTER, &sent),
            log(TOKEN, &sent),
        ];
        let (from, to, guid) = (USER, ROUTER, GUID);
        assert_eq!(
            movements(&logs),
            [
                Movement::Transfer { from, to },
                Movement::Departure { payer: USER, guid }
            ]
        );
    }

    #[test]
    fn a_send_that_two_accounts_fund_departs_from_the_contract_that_joins_their_funds() {
        let sent = OFTSent {
            guid: GUID.0,
            dstEid: 2,
            from: ROUTER,
            sentLD: U256::from(100),
            receivedLD: U256::from(100),
        };
        let logs = [
            transfer(Address::repeat_byte(6), ROUTER, 49),
            transfer(USER, ROUTER, 51),
            transfer(ROUTER, ADAPTER, 100),
            log(ADAPTER, &sent),
        ];
        let departure = Movement::Departure {
            payer: ROUTER,
            guid: GUID,
        };
        assert_eq!(movements(&logs).last(), Some(&departure));
    }

    #[test]
    fn a_delivery_from_a_separate_lockbox_is_only_an_arrival() {
        let received = OFTReceived {
            guid: GUID.0,
            srcEid: 2,
            to: USER,
            receivedLD: U256::from(5),
        };
        let logs = [transfer(LOCKBOX, USER, 5), log(ADAPTER, &received)];
        let (guid, recipient) = (GUID, USER);
        assert_eq!(movements(&logs), [Movement::Arrival { guid, recipient }]);
    }
}
