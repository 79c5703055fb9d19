//! Sending an OFT's tokens, as any holder would.

use alloy::{
    primitives::{Address, B256, Bytes, U64, U256},
    sol_types::{SolCall, SolInterface},
};
use serde_json::json;

use crate::{
    chain,
    chain::{
        Call, Client, ClientError,
        bindings::{Oft, SanctionsRegistry::SanctionsRegistryErrors as Refusal, message_type},
        responses::Receipt,
    },
    domain::{
        packet::{Eid, Packet, events, options},
        policy::TokenAmount,
    },
};

/// For an OApp that enforces none: twice what a stock OFT's dearest credit takes.
const RECEIVE_GAS: u128 = 200_000;

alloy::sol! {
    interface Token {
        function decimals() external view returns (uint8);
        function balanceOf(address account) external view returns (uint256);
        function allowance(address owner, address spender) external view returns (uint256);
        function approve(address spender, uint256 amount) external;
    }
}

pub struct TransferRequest {
    pub oft: Address,
    pub destination: Eid,
    pub recipient: Address,
    pub amount: TokenAmount,
}

pub struct SentTransfer {
    pub packet: Packet,
    pub transaction: B256,
    pub block: u64,
    /// LayerZero's, in wei.
    pub fee: U256,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "the OFT refuses the transfer: its {role} {account:#x} is sanctioned; no tokens were sent"
    )]
    Sanctioned {
        role: &'static str,
        account: Address,
    },
    #[error("{account:#x} holds {has} tokens, which is less than {needs}")]
    Short {
        account: Address,
        has: TokenAmount,
        needs: TokenAmount,
    },
    #[error(
        "the OFT would send {sendable} tokens and not {amount}; it may have fewer shared decimals"
    )]
    Inexact {
        amount: TokenAmount,
        sendable: TokenAmount,
    },
    #[error("the OFT has no peer on that chain; run `wire`")]
    NoPeer,
    #[error(
        "transaction {0} was mined, but its packet cannot be read; run `trace` on it before sending again"
    )]
    Unread(B256),
    #[error(transparent)]
    Client(ClientError),
}

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        let ClientError::Chain(cause) = &error else {
            return Self::Client(error);
        };
        let (role, account) = match cause
            .revert()
            .and_then(|data| Refusal::abi_decode(data).ok())
        {
            Some(Refusal::SanctionedRecipient(refusal)) => ("recipient", refusal.account),
            Some(Refusal::SanctionedComposeFrom(refusal)) => ("sender", refusal.account),
            Some(Refusal::SanctionedOrigin(refusal)) => ("sender", refusal.account),
            _ => return Self::Client(error),
        };
        Self::Sanctioned { role, account }
    }
}

impl From<chain::Error> for Error {
    fn from(error: chain::Error) -> Self {
        ClientError::from(error).into()
    }
}

/// Returns once the send is mined. Whatever a read can show to be wrong is found before any transaction.
pub async fn send(client: &Client, order: &TransferRequest) -> Result<SentTransfer, Error> {
    let oft = order.oft;
    let account = client.account();
    let token = client.read(oft, &Oft::tokenCall {}).await?;
    let param = param(client, order, token).await?;
    let fee = quote(client, oft, &param).await?;
    if client.read(oft, &Oft::approvalRequiredCall {}).await? {
        approve(client, token, oft, param.amountLD).await?;
    }

    let value = fee.nativeFee;
    let call = Call {
        value,
        ..Call::new(
            oft,
            &Oft::sendCall {
                param,
                fee,
                refundAddress: account,
            },
        )
    };
    let transaction = client.transact(call).await?.transaction_hash;
    let receipt = client
        .reader
        .request::<Option<Receipt>>("eth_getTransactionReceipt", json!([transaction]))
        .await;
    let receipt = receipt.ok().flatten().ok_or(Error::Unread(transaction))?;
    let sent = events::dispatches(&receipt.logs)
        .find(|sent| sent.endpoint == client.reader.network.chain.endpoint);
    Ok(SentTransfer {
        packet: sent.ok_or(Error::Unread(transaction))?.packet,
        transaction,
        block: receipt.block_number,
        fee: value,
    })
}

async fn param(
    client: &Client,
    order: &TransferRequest,
    token: Address,
) -> Result<Oft::SendParam, Error> {
    let TransferRequest {
        oft,
        destination: Eid(eid),
        recipient,
        amount,
    } = order;
    let account = client.account();
    if client
        .read(*oft, &Oft::peersCall { eid: *eid })
        .await?
        .is_zero()
    {
        return Err(Error::NoPeer);
    }
    let decimals = client.read(token, &Token::decimalsCall {}).await?;
    let has = TokenAmount::from_units(
        client
            .read(token, &Token::balanceOfCall { account })
            .await?,
        decimals,
    );
    if has < *amount {
        return Err(Error::Short {
            account,
            has,
            needs: *amount,
        });
    }

    let enforced = client
        .read(
            *oft,
            &Oft::enforcedOptionsCall {
                eid: *eid,
                msgType: message_type::SEND,
            },
        )
        .await?;
    let has_gas = options::decode(&enforced).is_some_and(|paid| paid.gas > 0);
    let param = Oft::SendParam {
        dstEid: *eid,
        to: recipient.into_word(),
        amountLD: amount.to_units(decimals),
        minAmountLD: U256::ZERO,
        extraOptions: if has_gas {
            Bytes::new()
        } else {
            options::receive_gas(RECEIVE_GAS)
        },
        composeMsg: Bytes::new(),
        oftCmd: Bytes::new(),
    };
    let terms = client
        .read(
            *oft,
            &Oft::quoteOFTCall {
                param: param.clone(),
            },
        )
        .await?;
    let sendable = TokenAmount::from_units(terms.sent, decimals);
    if sendable != *amount {
        return Err(Error::Inexact {
            amount: *amount,
            sendable,
        });
    }
    Ok(Oft::SendParam {
        minAmountLD: terms.received,
        ..param
    })
}

/// Asked in the account's name, since an inspector also looks at the origin.
async fn quote(
    client: &Client,
    oft: Address,
    param: &Oft::SendParam,
) -> Result<Oft::Fee, chain::Error> {
    let data = Bytes::from(
        Oft::quoteSendCall {
            param: param.clone(),
            payInLzToken: false,
        }
        .abi_encode(),
    );
    let head = U64::from(client.reader.head().await?.block.number);
    let call = json!([{"from": client.account(), "to": oft, "data": data}, head]);
    let output: Bytes = client.reader.request("eth_call", call).await?;
    Oft::quoteSendCall::abi_decode_returns(&output)
        .map_err(|_| client.reader.mismatch(format!("{oft:#x} is no OFT")))
}

/// For exactly the amount, so that no allowance is left behind.
async fn approve(
    client: &Client,
    token: Address,
    spender: Address,
    amount: U256,
) -> Result<(), ClientError> {
    let allowed = client
        .read(
            token,
            &Token::allowanceCall {
                owner: client.account(),
                spender,
            },
        )
        .await?;
    if allowed >= amount {
        return Ok(());
    }
    // USDT changes an allowance only from zero.
    for amount in (!allowed.is_zero())
        .then_some(U256::ZERO)
        .into_iter()
        .chain([amount])
    {
        client
            .transact(Call::new(token, &Token::approveCall { spender, amount }))
            .await?;
    }
    Ok(())
}
