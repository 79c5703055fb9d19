//! JSON-RPC over one WebSocket, on which the node also announces each new block.
//!
//! `alloy-pubsub` with `alloy-transport-ws` would give weaker guarantees. Its service reconnects by
//! itself and sends every unanswered request again, which could rebroadcast a transaction that has
//! since been withdrawn. It also logs connection errors itself, before a key in the URL can be
//! removed from them, and stops for good when reconnecting fails. Here a closed connection fails
//! its requests, and the next request reconnects.

use std::{
    collections::HashMap,
    error::Error,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use futures_util::{SinkExt, StreamExt};
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};
use tokio::{
    net::TcpStream,
    sync::{Mutex, mpsc, oneshot, watch},
};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream, connect_async_with_config,
    tungstenite::{Message, client::IntoClientRequest, protocol::WebSocketConfig},
};
use url::Url;

use super::{provider::MAX_REPLY_BYTES, secrets};
use crate::chain::responses::Block;

/// An error of the connection. Its text may hold parts of the URL, so the caller must scrub it.
type Failure = Box<dyn Error + Send + Sync>;
/// A JSON-RPC request, and the channel for the body of its reply.
type SocketRequest = (Value, oneshot::Sender<Vec<u8>>);

/// A WebSocket to one provider, which is opened on first use.
pub struct Socket {
    /// The channel to the task that serves the open connection, if there is one.
    connection: Mutex<Option<mpsc::UnboundedSender<SocketRequest>>>,
    /// The number of connections that have been opened.
    pub connections: AtomicU64,
    /// The block that the node announced last.
    pub heads: watch::Sender<Option<Announcement>>,
}

/// A new block that a node has announced.
#[derive(Clone, Copy)]
pub struct Announcement {
    pub block: Block,
    /// The number of the connection that brought it. Another connection may lead to another chain.
    pub connection: u64,
}

/// A message from the node: a reply, which has an `id`, or a notification, which has `params`.
#[derive(Deserialize)]
struct Incoming<'a> {
    id: Option<u64>,
    #[serde(borrow)]
    params: Option<Notice<'a>>,
}

/// The parameters of a `newHeads` notification.
#[derive(Deserialize)]
struct Notice<'a> {
    #[serde(borrow)]
    result: &'a RawValue,
}

impl Socket {
    pub fn new() -> Self {
        Self {
            connection: Mutex::default(),
            connections: AtomicU64::new(0),
            heads: watch::Sender::new(None),
        }
    }

    /// Sends a request, and returns the body of its reply. Connects first if no connection is open.
    pub async fn ask(&self, url: &Url, request: Value) -> Result<Vec<u8>, Failure> {
        let (reply, answer) = oneshot::channel();
        let mut connection = self.connection.lock().await;
        let open = match connection.take().filter(|open| !open.is_closed()) {
            Some(open) => open,
            None => self.connect(url).await?,
        };
        let _ = connection.insert(open).send((request, reply));
        drop(connection);
        Ok(answer.await.map_err(|_| "the connection closed")?)
    }

    /// Drops the connection, so that the next request opens a new one. This is called after a
    /// timeout, since a connection can die with no sign but silence.
    pub fn disconnect(&self) {
        if let Ok(mut connection) = self.connection.try_lock() {
            *connection = None;
        }
    }

    async fn connect(&self, url: &Url) -> Result<mpsc::UnboundedSender<SocketRequest>, Failure> {
        let mut request = url.as_str().into_client_request()?;
        if let Some(credentials) = secrets::credentials(url) {
            request
                .headers_mut()
                .insert("authorization", format!("Basic {credentials}").parse()?);
        }
        let limits = WebSocketConfig::default()
            .max_message_size(Some(MAX_REPLY_BYTES))
            .max_frame_size(Some(MAX_REPLY_BYTES));
        let (stream, _) = connect_async_with_config(request, Some(limits), true).await?;
        let number = self.connections.fetch_add(1, Relaxed).wrapping_add(1);
        let (open, requests) = mpsc::unbounded_channel();
        tokio::spawn(serve(stream, number, requests, self.heads.clone()));
        Ok(open)
    }
}

/// Serves one connection: subscribes to new heads, writes requests, and hands each reply to its
/// caller. When the task ends it drops the channel of every reply that is still awaited, which
/// tells those callers that the connection has closed.
async fn serve(
    stream: WebSocketStream<MaybeTlsStream<TcpStream>>,
    connection: u64,
    mut requests: mpsc::UnboundedReceiver<SocketRequest>,
    heads: watch::Sender<Option<Announcement>>,
) {
    let (mut sink, mut stream) = stream.split();
    let awaited = std::sync::Mutex::new(HashMap::<u64, oneshot::Sender<Vec<u8>>>::new());
    let write = async {
        // The reply to this subscription is ignored, since a node that cannot subscribe is still
        // polled.
        let mut request =
            json!({"jsonrpc": "2.0", "id": 0, "method": "eth_subscribe", "params": ["newHeads"]});
        for id in 1..=u64::MAX {
            sink.send(Message::text(request.to_string())).await.ok()?;
            let reply;
            (request, reply) = requests.recv().await?;
            *request.get_mut("id")? = id.into();
            let mut awaited = awaited.lock().ok()?;
            awaited.retain(|_, reply| !reply.is_closed());
            awaited.insert(id, reply);
        }
        Some(())
    };
    let read = async {
        while let Some(Ok(message)) = stream.next().await {
            let body = message.into_data();
            match serde_json::from_slice::<Incoming<'_>>(&body) {
                Ok(Incoming { id: Some(id), .. }) => {
                    let reply = awaited.lock().ok()?.remove(&id);
                    if let Some(reply) = reply {
                        let _ = reply.send(body.into());
                    }
                }
                Ok(Incoming {
                    params: Some(notice),
                    ..
                }) => {
                    let block = serde_json::from_str(notice.result.get()).ok();
                    heads.send_replace(block.map(|block| Announcement { block, connection }));
                }
                _ => {}
            }
        }
        Some(())
    };
    tokio::select! {
        _ = write => {}
        _ = read => {}
    }
}
