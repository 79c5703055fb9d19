//! Serves the open HTTP connections, and keeps their number within a limit.

use std::{
    sync::{Arc, Mutex, PoisonError},
    task::Poll,
    time::{Duration, Instant},
};

use axum::{Router, body::Body, http::Request};
use futures_util::{FutureExt, StreamExt, stream};
use hyper::{
    body::{Body as _, Incoming},
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{net::TcpStream, task::JoinHandle};

/// The most connections at once: a quarter of the usual limit on open files, which leaves the rest
/// to the worker.
const MOST_CONNECTIONS: usize = 256;
/// The time allowed for a request's headers, and so also how long an idle connection is kept.
const HEADER_DEADLINE: Duration = Duration::from_secs(10);
/// The longest life of a connection, which frees that of a client that never reads its response.
const CONNECTION_DEADLINE: Duration = Duration::from_secs(600);
/// How long a connection must have been idle before it is closed to make room. This gives a new
/// client the time to send its request.
const SHORTEST_IDLE_TIME: Duration = Duration::from_millis(250);
/// How often a full server looks again for a connection to close.
const RECHECK: Duration = Duration::from_millis(20);

/// The connections that are being served.
#[derive(Default)]
pub struct Connections(Vec<Connection>);

struct Connection {
    task: JoinHandle<()>,
    idle_since: IdleSince,
}

/// Since when a connection has been waiting for its client, or `None` while a request is being
/// answered. A client that has sent only a part of a request is still being waited for.
#[derive(Clone)]
struct IdleSince(Arc<Mutex<Option<Instant>>>);

impl IdleSince {
    fn now() -> Self {
        Self(Arc::new(Mutex::new(Some(Instant::now()))))
    }

    fn get(&self) -> Option<Instant> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set(&self, since: Option<Instant>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = since;
    }
}

impl Connections {
    /// Starts serving a new connection, once there is room for it.
    pub async fn serve(&mut self, stream: TcpStream, router: Router) {
        self.make_room().await;
        let idle_since = IdleSince::now();
        let task = tokio::spawn(answer_requests(stream, router, idle_since.clone()));
        self.0.push(Connection { task, idle_since });
    }

    /// At the limit, closes the connection that has been idle longest. If none is idle, this waits
    /// until one is.
    async fn make_room(&mut self) {
        loop {
            self.0.retain(|connection| !connection.task.is_finished());
            if self.0.len() < MOST_CONNECTIONS {
                return;
            }
            match self.idle_longest() {
                Some(position) => {
                    let task = self.0.swap_remove(position).task;
                    task.abort();
                    // The socket is closed only once its task has ended.
                    let _ = task.await;
                }
                None => tokio::time::sleep(RECHECK).await,
            }
        }
    }

    /// The position of the connection that has been idle longest, if that is long enough.
    fn idle_longest(&self) -> Option<usize> {
        let connections = self.0.iter().enumerate();
        let idle = connections.filter_map(|(position, it)| Some((it.idle_since.get()?, position)));
        let (since, position) = idle.min()?;
        (since.elapsed() >= SHORTEST_IDLE_TIME).then_some(position)
    }
}

/// Answers one connection's requests until it closes, and keeps `idle_since` up to date.
async fn answer_requests(stream: TcpStream, router: Router, idle_since: IdleSince) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |request: Request<Incoming>| {
        let idle_since = idle_since.clone();
        let request = request.map(|body| busy_after(body, idle_since.clone()));
        let response = router.call(request);
        response.inspect(move |_| idle_since.set(Some(Instant::now())))
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_DEADLINE)
        .serve_connection(TokioIo::new(stream), service);
    let _ = tokio::time::timeout(CONNECTION_DEADLINE, connection).await;
}

/// Wraps a request's body, so that its connection counts as busy once the whole body has come.
fn busy_after(body: Incoming, idle_since: IdleSince) -> Body {
    if body.is_end_stream() {
        idle_since.set(None);
        return Body::empty();
    }
    idle_since.set(Some(Instant::now()));
    let end = stream::poll_fn(move |_| {
        idle_since.set(None);
        Poll::Ready(None)
    });
    Body::from_stream(Body::new(body).into_data_stream().chain(end))
}

#[cfg(test)]
mod tests {
    use axum::routing::{get, post};
    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::TcpListener,
        sync::Notify,
    };

    use super::*;

    const QUICK: &str = "GET / HTTP/1.1\r\n\r\n";

    /// Whether a response comes, as opposed to the end of the connection.
    async fn is_answered(client: &mut TcpStream) -> bool {
        let mut response = [0; 512];
        let _ = client.read(&mut response).await;
        response.starts_with(b"HTTP/1.1 200")
    }

    #[tokio::test]
    async fn a_full_server_closes_the_longest_idle_connection_and_no_busy_one() {
        let [begun, may_end] = [(); 2].map(|()| Arc::new(Notify::new()));
        let signals = (begun.clone(), may_end.clone());
        let slow = move |_: String| async move {
            signals.0.notify_one();
            signals.1.notified().await;
        };
        let router = Router::new()
            .route("/", get(async || ()))
            .route("/slow", post(slow));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut connections = Connections::default();
        let mut connect = async |request: &str| {
            let address = listener.local_addr().unwrap();
            let mut client = TcpStream::connect(address).await.unwrap();
            client.write_all(request.as_bytes()).await.unwrap();
            let (stream, _) = listener.accept().await.unwrap();
            connections.serve(stream, router.clone()).await;
            client
        };

        let half = "POST /slow HTTP/1.1\r\ncontent-length: 2\r\n\r\n{";
        let mut busy = connect(&format!("{half}}}")).await;
        begun.notified().await;
        let mut stalled = connect(half).await;
        let mut idle = Vec::new();
        for _ in 2..MOST_CONNECTIONS {
            let mut client = connect(QUICK).await;
            assert!(is_answered(&mut client).await);
            idle.push(client);
        }

        let mut newcomers = [connect(QUICK).await, connect(QUICK).await];
        for newcomer in &mut newcomers {
            assert!(is_answered(newcomer).await);
        }
        assert!(!is_answered(&mut stalled).await);
        assert!(!is_answered(&mut idle[0]).await);
        idle[1].write_all(QUICK.as_bytes()).await.unwrap();
        assert!(is_answered(&mut idle[1]).await);
        may_end.notify_one();
        assert!(is_answered(&mut busy).await);
    }
}
