//! A TCP proxy between the worker and a node, which delays each response and counts the RPC calls.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::Result;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::JoinSet,
    time::{Instant, sleep_until},
};

/// The text by which calls are counted: it is in every call, and in each item of a batch. A
/// WebSocket masks it, so only calls over HTTP are counted.
const MARK: &[u8] = b"\"method\"";

/// A running proxy in front of one node.
pub struct Relay {
    /// The `host:port` that the proxy listens on.
    pub address: String,
    calls: Arc<AtomicUsize>,
    _task: JoinSet<()>,
}

impl Relay {
    pub async fn start(node: &str, delay: Duration) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?.to_string();
        let calls = Arc::<AtomicUsize>::default();
        let node = node.trim_start_matches("http://").to_owned();
        let counter = calls.clone();
        let mut task = JoinSet::new();
        task.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(forward(client, node.clone(), delay, counter.clone()));
            }
        });
        Ok(Self {
            address,
            calls,
            _task: task,
        })
    }

    /// The number of calls that have been made over HTTP so far.
    pub fn calls(&self) -> usize {
        self.calls.load(Relaxed)
    }
}

/// Forwards one connection in both directions, until either side closes it.
async fn forward(
    mut client: TcpStream,
    node: String,
    delay: Duration,
    calls: Arc<AtomicUsize>,
) -> Result<()> {
    let mut node = TcpStream::connect(node).await?;
    client.set_nodelay(true)?;
    node.set_nodelay(true)?;
    let (mut from_client, mut to_client) = client.split();
    let (mut from_node, mut to_node) = node.split();
    let (delayed, mut arriving) = mpsc::unbounded_channel();

    let send_requests = async {
        // The end of one read is kept, in case the mark lies across two.
        let mut bytes = Vec::with_capacity(1 << 16);
        while let fresh @ 1.. = from_client.read_buf(&mut bytes).await? {
            calls.fetch_add(
                bytes
                    .windows(MARK.len())
                    .filter(|window| *window == MARK)
                    .count(),
                Relaxed,
            );
            to_node
                .write_all(bytes.split_at(bytes.len() - fresh).1)
                .await?;
            bytes.drain(..bytes.len().saturating_sub(MARK.len() - 1));
        }
        Ok(())
    };
    let read_responses = async {
        let mut bytes = Vec::with_capacity(1 << 18);
        while from_node.read_buf(&mut bytes).await? > 0 {
            delayed.send((Instant::now() + delay, bytes.clone()))?;
            bytes.clear();
        }
        Ok(())
    };
    let send_responses = async {
        while let Some((due, bytes)) = arriving.recv().await {
            if due > Instant::now() {
                sleep_until(due).await;
            }
            to_client.write_all(&bytes).await?;
        }
        Ok(())
    };
    tokio::select! {
        end = send_requests => end,
        end = read_responses => end,
        end = send_responses => end,
    }
}
