//! A relay for WebSockets, whose connections a scenario can cut or lead to another node.

use compliance_dvn::devnet::LocalChain;
use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    sync::watch,
};

use crate::world::World;

/// A local port that passes WebSocket connections on to a node, and can switch to another node.
pub struct SocketRelay {
    /// The host and port of the node to which connections lead.
    node: watch::Sender<String>,
}

impl SocketRelay {
    /// Starts a relay to a chain's node, and makes it that chain's provider in the config.
    pub async fn in_front_of(world: &World, chain: &LocalChain) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("ws://{}", listener.local_addr().unwrap());
        world.configure(|config| config.replace(&chain.spec.rpc, &url));
        let (node, nodes) = watch::channel(host_and_port(chain));
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, nodes.clone()));
            }
        });
        Self { node }
    }

    /// Cuts every open connection, and leads new ones to this chain's node.
    pub fn reconnect_to(&self, chain: &LocalChain) {
        self.node.send_replace(host_and_port(chain));
    }
}

/// Joins a client to the present node, until a node is set again.
async fn relay(mut client: TcpStream, mut nodes: watch::Receiver<String>) {
    let address = nodes.borrow_and_update().clone();
    let mut node = TcpStream::connect(address).await.unwrap();
    tokio::select! {
        _ = copy_bidirectional(&mut client, &mut node) => {}
        _ = nodes.changed() => {}
    }
}

fn host_and_port(chain: &LocalChain) -> String {
    chain.spec.rpc.trim_start_matches("http://").to_owned()
}
