//! A wire between the worker and a node, which makes each answer late and counts the calls.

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

/// In every call, and in each item of a batch. A WebSocket masks it, so only calls over HTTP are counted.
const MARK: &[u8] = b"\"method\"";

pub struct Relay {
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
                tokio::spawn(carry(client, node.clone(), delay, counter.clone()));
            }
        });
        Ok(Self {
            address,
            calls,
            _task: task,
        })
    }

    pub fn calls(&self) -> usize {
        self.calls.load(Relaxed)
    }
}

async fn carry(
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
    let (wire, mut arriving) = mpsc::unbounded_channel();

    let ask = async {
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
    let hear = async {
        let mut bytes = Vec::with_capacity(1 << 18);
        while from_node.read_buf(&mut bytes).await? > 0 {
            wire.send((Instant::now() + delay, bytes.clone()))?;
            bytes.clear();
        }
        Ok(())
    };
    let tell = async {
        while let Some((due, bytes)) = arriving.recv().await {
            if due > Instant::now() {
                sleep_until(due).await;
            }
            to_client.write_all(&bytes).await?;
        }
        Ok(())
    };
    tokio::select! {
        end = ask => end,
        end = hear => end,
        end = tell => end,
    }
}
