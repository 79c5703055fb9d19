//! Accepts HTTP connections on a thread of its own, so that no flood of requests can take the
//! pipeline's threads.

use std::{
    io,
    net::{SocketAddr, TcpListener},
    path::Path,
    time::Duration,
};

use tokio::sync::oneshot;

use super::{ApiState, access::AccessControl, connections::Connections, router};
use crate::{
    config,
    config::{ApiSettings, Config, Listen},
};

/// A bound socket that is not yet being served.
pub struct Listener {
    socket: TcpListener,
    service: Service,
}

/// Which routes a [`Listener`] answers, and for whom.
enum Service {
    /// Every route and the console, to those whom the settings admit.
    Api(ApiSettings),
    /// Only the routes for monitoring, to anybody.
    Metrics,
}

impl Listener {
    /// Binds the address of the whole API. An address that is not on loopback is refused unless the
    /// config sets a token.
    pub fn bind(Listen(address): Listen, config: &Config) -> Result<Self, config::Error> {
        let settings = config.api()?;
        if !address.ip().is_loopback() && settings.token.is_none() {
            let problem = format!("{address} is not on loopback, so it needs `token` under [api]");
            return Err(config::Error::new(config.path(), problem));
        }
        Ok(Self {
            socket: open_socket(address, config)?,
            service: Service::Api(settings),
        })
    }

    /// Binds an address for monitoring alone. The `[api]` table is not read, so this works with
    /// every config.
    pub fn bind_metrics(Listen(address): Listen, config: &Config) -> Result<Self, config::Error> {
        Ok(Self {
            socket: open_socket(address, config)?,
            service: Service::Metrics,
        })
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
        let url = format!("http://{}", socket.local_addr()?);
        let router = match self.service {
            Service::Api(settings) => {
                tracing::info!(%url, "listening");
                router::router(shared, AccessControl(settings))
            }
            Service::Metrics => {
                tracing::info!(%url, "serving only metrics and health");
                router::monitoring_router(shared)
            }
        };
        let mut connections = Connections::default();
        loop {
            match socket.accept().await {
                Ok((stream, _)) => connections.serve(stream, router.clone()).await,
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    }
}

fn open_socket(address: SocketAddr, config: &Config) -> Result<TcpListener, config::Error> {
    TcpListener::bind(address).map_err(|cause| bind_error(address, &cause, config.path()))
}

/// Explains a failure to bind. A busy port is an outage and no mistake, since it may be free at the
/// next start.
fn bind_error(address: SocketAddr, cause: &io::Error, file: &Path) -> config::Error {
    const ADVICE: &str = "give another address with `listen`, --listen or --default-metrics";
    if cause.kind() == io::ErrorKind::AddrInUse {
        let problem = format!("another program is listening on {address}; stop it, or {ADVICE}");
        config::Error::obstacle(problem)
    } else {
        config::Error::new(
            file,
            format!("cannot listen on {address}: {cause}; {ADVICE}"),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_busy_port_is_worth_a_restart() {
        use io::ErrorKind::{AddrInUse, AddrNotAvailable, PermissionDenied};

        let Listen(address) = Listen::on_loopback(80);
        let is_outage =
            |kind: io::ErrorKind| bind_error(address, &kind.into(), Path::new("")).is_outage;
        assert_eq!(
            [AddrInUse, AddrNotAvailable, PermissionDenied].map(is_outage),
            [true, false, false]
        );
    }
}
