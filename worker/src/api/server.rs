//! Accepts HTTP connections on a thread of its own, so that no flood of requests can take the
//! pipeline's threads.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::sync::{Semaphore, oneshot};

use super::{ApiState, access::AccessControl};
use crate::{
    config,
    config::{ApiSettings, Config},
};

/// The most connections at once: a quarter of the usual limit on open files, which leaves the rest
/// to the worker.
const MOST_CONNECTIONS: usize = 256;
/// The time allowed for a request's headers, and so also how long an idle connection is kept.
const HEADER_DEADLINE: Duration = Duration::from_secs(10);
/// The longest life of a connection, which frees that of a client that never reads its response.
const CONNECTION_DEADLINE: Duration = Duration::from_secs(600);

/// The address given to `--listen`. A bare port means that port on loopback.
#[derive(Clone, Copy, Debug)]
pub struct Listen(SocketAddr);

impl FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = text
            .strip_prefix("localhost:")
            .unwrap_or(text)
            .parse()
            .map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
        port.or_else(|_| text.parse())
            .map(Self)
            .map_err(|_| "give a port, or an IP address and a port")
    }
}

/// A bound socket that is not yet being served.
pub struct Listener {
    socket: TcpListener,
    settings: ApiSettings,
}

impl Listener {
    /// Binds the address. An address that is not on loopback is refused unless the config sets a
    /// token.
    pub fn bind(Listen(address): Listen, config: &Config) -> Result<Self, config::Error> {
        let settings = config.api()?;
        let refuse = |problem: String| config::Error::new(config.path(), problem);
        if !address.ip().is_loopback() && settings.token.is_none() {
            return Err(refuse(format!(
                "{address} is not on loopback, so it needs `token` under [api]"
            )));
        }
        let socket = TcpListener::bind(address)
            .map_err(|cause| refuse(format!("cannot listen on {address}: {cause}")))?;
        Ok(Self { socket, settings })
    }

    /// Serves the API on a new thread with a lower priority. Resolves only if the server dies.
    pub async fn serve(self, shared: ApiState) -> io::Error {
        let (stopped, cause) = oneshot::channel();
        let run = move || {
            // On Linux this lowers the priority of the calling thread alone.
            #[cfg(target_os = "linux")]
            let _ = rustix::process::nice(5);
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            let outcome = runtime.and_then(|runtime| runtime.block_on(self.accept(shared)));
            let _ = stopped.send(outcome);
        };
        match std::thread::Builder::new()
            .name("api".to_owned())
            .spawn(run)
        {
            Ok(_) => cause
                .await
                .ok()
                .and_then(Result::err)
                .unwrap_or_else(|| io::Error::other("it ended")),
            Err(cause) => cause,
        }
    }

    async fn accept(self, shared: ApiState) -> io::Result<()> {
        self.socket.set_nonblocking(true)?;
        let socket = tokio::net::TcpListener::from_std(self.socket)?;
        let router = super::router::router(shared, AccessControl(self.settings));
        let permits = Arc::new(Semaphore::new(MOST_CONNECTIONS));
        tracing::info!(url = %format_args!("http://{}", socket.local_addr()?), "listening");
        while let Ok(permit) = permits.clone().acquire_owned().await {
            let Ok((stream, _)) = socket.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let connection = http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(HEADER_DEADLINE)
                .serve_connection(
                    TokioIo::new(stream),
                    TowerToHyperService::new(router.clone()),
                );
            tokio::spawn(async move {
                let _ = tokio::time::timeout(CONNECTION_DEADLINE, connection).await;
                drop(permit);
            });
        }
        Ok(())
    }
}
