//! JSON-RPC over one WebSocket, which also brings each new block unasked.

use std::{collections::HashMap, error::Error};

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

use super::{MAX_REPLY_BYTES, secrets};
use crate::chain::responses::Block;

type Failure = Box<dyn Error + Send + Sync>;
type SocketRequest = (Value, oneshot::Sender<Vec<u8>>);

pub struct Socket {
    connection: Mutex<Option<mpsc::UnboundedSender<SocketRequest>>>,
    pub heads: watch::Sender<Option<Block>>,
}

#[derive(Deserialize)]
struct Incoming<'a> {
    id: Option<u64>,
    #[serde(borrow)]
    params: Option<Notice<'a>>,
}

#[derive(Deserialize)]
struct Notice<'a> {
    #[serde(borrow)]
    result: &'a RawValue,
}

impl Socket {
    pub fn new() -> Self {
        Self {
            connection: Mutex::default(),
            heads: watch::Sender::new(None),
        }
    }

    /// Connects first, if the last connection has closed.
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

    /// A connection can die with no sign but silence.
    pub fn hang_up(&self) {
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
        let (open, questions) = mpsc::unbounded_channel();
        tokio::spawn(serve(stream, questions, self.heads.clone()));
        Ok(open)
    }
}

/// Ending drops every reply that is still awaited, which tells its caller.
async fn serve(
    stream: WebSocketStream<MaybeTlsStream<TcpStream>>,
    mut questions: mpsc::UnboundedReceiver<SocketRequest>,
    heads: watch::Sender<Option<Block>>,
) {
    let (mut sink, mut stream) = stream.split();
    let awaited = std::sync::Mutex::new(HashMap::<u64, oneshot::Sender<Vec<u8>>>::new());
    let write = async {
        // A node that cannot subscribe is still polled.
        let mut request =
            json!({"jsonrpc": "2.0", "id": 0, "method": "eth_subscribe", "params": ["newHeads"]});
        for id in 1..=u64::MAX {
            sink.send(Message::text(request.to_string())).await.ok()?;
            let reply;
            (request, reply) = questions.recv().await?;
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
                Ok(Incoming { id: Some(id), .. }) => drop(
                    awaited
                        .lock()
                        .ok()?
                        .remove(&id)
                        .map(|reply| reply.send(body.into())),
                ),
                Ok(Incoming {
                    params: Some(notice),
                    ..
                }) => {
                    heads.send_replace(serde_json::from_str(notice.result.get()).ok());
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
