//! Runs work on the store or the graph, which can take seconds, away from the async tasks.

use std::{
    sync::{LazyLock, mpsc},
    thread,
};

use tokio::sync::oneshot;

use super::coverage::Failure;

type Work = Box<dyn FnOnce() + Send>;

/// The queue of the one thread that builds graphs. The allocator keeps freed memory for the thread
/// that took it, so a graph that is built anew on another thread would take as much again.
static BUILDER: LazyLock<mpsc::Sender<Work>> = LazyLock::new(|| {
    let (queue, waiting) = mpsc::channel::<Work>();
    // Should the thread not start, its queue is closed, and every build fails.
    _ = thread::Builder::new().spawn(move || waiting.into_iter().for_each(|work| work()));
    queue
});

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(stopped)?
}

/// Runs work that builds a whole graph.
pub(super) async fn building(
    work: impl FnOnce() -> Result<(), Failure> + Send + 'static,
) -> Result<(), Failure> {
    let (done, outcome) = oneshot::channel();
    let queued = BUILDER.send(Box::new(move || _ = done.send(work())));
    queued.map_err(stopped)?;
    outcome.await.map_err(stopped)?
}

fn stopped(cause: impl std::fmt::Display) -> Failure {
    Failure::Other(format!("the index of transfers stopped: {cause}"))
}
