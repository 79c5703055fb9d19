//! Subscribes to a node's notifications, and notes when each one arrives.

use std::time::Instant;

use anyhow::{Context, Result};
use compliance_dvn::devnet::LocalChain;
use futures_util::{SinkExt, StreamExt};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio_tungstenite::{connect_async_with_config, tungstenite::Message};

/// The notifications of one `eth_subscribe` subscription, each with its time of arrival.
pub struct Feed<T>(mpsc::UnboundedReceiver<(Instant, T)>);

impl<T: DeserializeOwned + Send + 'static> Feed<T> {
    /// Subscribes to `topic`, such as `newHeads`, over a WebSocket.
    pub async fn of(chain: &LocalChain, topic: &str) -> Result<Self> {
        let (mut socket, _) =
            connect_async_with_config(chain.spec.rpc.replace("http", "ws"), None, true).await?;
        let request =
            json!({"jsonrpc": "2.0", "id": 1, "method": "eth_subscribe", "params": [topic]});
        socket.send(Message::text(request.to_string())).await?;
        socket.next().await.context("the node hung up")??;
        let (heard, feed) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            loop {
                let message = socket.next().await?.ok()?;
                let at = Instant::now();
                let notice: Value = serde_json::from_slice(&message.into_data()).ok()?;
                let Some(()) = heard
                    .send((at, T::deserialize(notice.pointer("/params/result")?).ok()?))
                    .ok()
                else {
                    return Some(());
                };
            }
        });
        Ok(Self(feed))
    }

    /// Takes the notifications that have arrived so far.
    pub fn take_all(&mut self) -> impl Iterator<Item = (Instant, T)> {
        std::iter::from_fn(|| self.0.try_recv().ok())
    }

    pub async fn next(&mut self) -> Result<(Instant, T)> {
        let heard = tokio::time::timeout(super::rig::TIMEOUT, self.0.recv()).await;
        heard.ok().flatten().context("the chain has gone quiet")
    }
}
