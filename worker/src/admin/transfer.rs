//! Sends an OFT's tokens to another chain, as any holder would. This is the work behind the `send`
//! command.

use std::time::Duration;

use alloy::{
    primitives::{Address, B256, Bytes, U64, U256},
    sol_types::{SolCall, SolInterface},
};
use serde_json::json;

use crate::{
    chain,
    chain::{
        Call, Client, ClientError, GasSchedule, Reader,
        bindings::{Oft, SanctionsRegistry::SanctionsRegistryErrors as Refusal, message_types},
        responses::Receipt,
    },
    domain::{
        packet::{Eid, MessageFormat, Packet, events, options},
        policy::TokenAmount,
    },
};

/// How long the destination is given to report its prices. A transfer does not depend on that
/// chain being up.
const DESTINATION_TIMEOUT: Duration = Duration::from_secs(10);

alloy::sol! {
    /// The ERC-20 functions that a transfer needs.
    interface Token {
        function decimals() external view returns (uint8);
        function balanceOf(address account) external view returns (uint256);
        function allowance(address owner, address spender) external view returns (uint256);
        function approve(address spender, uint256 amount) external;
    }
}

/// A transfer to make from the client's account.
pub struct TransferRequest<'a> {
    /// The OFT or OFT adapter on the source chain.
    pub oft: Address,
    pub destination: Eid,
    /// The destination chain, if the config gives its providers.
    pub destination_reader: Option<&'a Reader>,
    pub recipient: Address,
    pub amount: TokenAmount,
    /// What follows an amount of the token in an error.
    pub symbol: &'a str,
}

/// A transfer whose source transaction has been mined.
pub struct SentTransfer {
    pub packet: Packet,
    pub transaction: B256,
    pub block: u64,
    /// The messaging fee that was paid to LayerZero, in wei.
    pub fee: U256,
}

/// Why a transfer was not sent, or could not be read back.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The OFT's message inspector found a party in the sanctions registry.
    #[error(
        "the OFT refuses the transfer: its {role} {account:#x} is sanctioned, so no tokens were sent; run `assess` on that address to see the listing"
    )]
    Sanctioned {
        role: &'static str,
        account: Address,
    },
    /// The account holds too few tokens.
    #[error(
        "{account:#x} holds {has} {symbol}, which is less than {needs} {symbol}; send less, or get more tokens"
    )]
    InsufficientBalance {
        account: Address,
        has: TokenAmount,
        needs: TokenAmount,
        symbol: String,
    },
    /// The OFT would round the amount.
    #[error(
        "the OFT would send {sendable} {symbol} and not {amount} {symbol}, as happens when it has fewer shared decimals; give an amount with fewer decimals"
    )]
    Inexact {
        amount: TokenAmount,
        sendable: TokenAmount,
        symbol: String,
    },
    #[error("the OFT has no peer on that chain; run `wire`")]
    NoPeer,
    /// The transfer was sent, in this transaction, but its receipt or packet could not be read.
    #[error(
        "the tokens have left, so do not send them again. Their packet cannot be read just now; follow it with `trace {0}`"
    )]
    PacketUnreadable(B256),
    #[error(transparent)]
    Client(ClientError),
}

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        let ClientError::Chain(cause) = &error else {
            return Self::Client(error);
        };
        let (role, account) = match cause
            .revert_data()
            .and_then(|data| Refusal::abi_decode(data).ok())
        {
            Some(Refusal::SanctionedRecipient(refusal)) => ("recipient", refusal.account),
            Some(Refusal::SanctionedComposeFrom(refusal)) => ("sender", refusal.account),
            Some(Refusal::SanctionedSender(refusal)) => ("sender", refusal.account),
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

/// Sends the transfer, and returns once it is mined. Every problem that a read can show is found
/// before any transaction is sent.
pub async fn send(client: &Client, request: &TransferRequest<'_>) -> Result<SentTransfer, Error> {
    let oft = request.oft;
    let account = client.account();
    let token = client.read(oft, &Oft::tokenCall {}).await?;
    let param = send_param(client, request, token).await?;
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
    let receipt: Receipt = client
        .reader
        .request_non_null("eth_getTransactionReceipt", json!([transaction]))
        .await
        .map_err(|_| Error::PacketUnreadable(transaction))?;
    let sent = events::packets_sent(&receipt.logs)
        .find(|sent| sent.endpoint == client.reader.network.chain.endpoint);
    Ok(SentTransfer {
        packet: sent.ok_or(Error::PacketUnreadable(transaction))?.packet,
        transaction,
        block: receipt.block_number,
        fee: value,
    })
}

/// Builds the `SendParam` for a transfer, after checking the peer, the balance, and that the OFT
/// sends the exact amount.
async fn send_param(
    client: &Client,
    request: &TransferRequest<'_>,
    token: Address,
) -> Result<Oft::SendParam, Error> {
    let TransferRequest {
        oft,
        destination: Eid(eid),
        recipient,
        amount,
        symbol,
        destination_reader,
    } = request;
    let account = client.account();
    if client
        .read(*oft, &Oft::peersCall { eid: *eid })
        .await?
        .is_zero()
    {
        return Err(Error::NoPeer);
    }
    let decimals = client.read(token, &Token::decimalsCall {}).await?;
    let balance = client
        .read(token, &Token::balanceOfCall { account })
        .await?;
    let has = TokenAmount::from_units(balance, decimals);
    if has < *amount {
        return Err(Error::InsufficientBalance {
            account,
            has,
            needs: *amount,
            symbol: symbol.to_string(),
        });
    }

    let [plain_send, _] = message_types(MessageFormat::Oft);
    let enforced = client
        .read(
            *oft,
            &Oft::enforcedOptionsCall {
                eid: *eid,
                msgType: plain_send,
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
            options::receive_gas(receive_gas(*destination_reader).await.into())
        },
        composeMsg: Bytes::new(),
        oftCmd: Bytes::new(),
    };
    let oft_quote = client
        .read(
            *oft,
            &Oft::quoteOFTCall {
                param: param.clone(),
            },
        )
        .await?;
    let sendable = TokenAmount::from_units(oft_quote.sent, decimals);
    if sendable != *amount {
        return Err(Error::Inexact {
            amount: *amount,
            sendable,
            symbol: symbol.to_string(),
        });
    }
    Ok(Oft::SendParam {
        minAmountLD: oft_quote.received,
        ..param
    })
}

/// The `lzReceive` gas to pay for if the OApp enforces none: twice what a stock OFT's costliest
/// credit takes on the destination, or on Ethereum if the destination cannot be read.
async fn receive_gas(destination: Option<&Reader>) -> u64 {
    let read = async {
        let reader = destination?;
        let head = reader.head_now().await.ok()?;
        GasSchedule::read(reader, &head.block).await.ok()
    };
    let schedule = tokio::time::timeout(DESTINATION_TIMEOUT, read).await;
    let schedule = schedule.ok().flatten().unwrap_or_else(|| {
        tracing::warn!(
            "the destination cannot be read, so the delivery is paid for at Ethereum's gas costs"
        );
        GasSchedule::OSAKA
    });
    schedule.delivery().saturating_mul(2)
}

/// Asks the OFT for the messaging fee. The call is made from the sending account, since a message
/// inspector also looks at `tx.origin`.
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
    Oft::quoteSendCall::abi_decode_returns(&output).map_err(|_| {
        client.reader.mismatch(format!(
            "{oft:#x} is no OFT; check the OApp's address in the deployment file"
        ))
    })
}

/// Approves `spender` for exactly `amount`, so that no allowance is left behind. Does nothing if
/// the allowance is already enough.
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
    let approval = |amount| Call::new(token, &Token::approveCall { spender, amount });
    // USDT changes an allowance only from zero.
    if !allowed.is_zero() {
        client.transact(approval(U256::ZERO)).await?;
    }
    client.transact(approval(amount)).await?;
    Ok(())
}
