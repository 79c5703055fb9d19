//! Tells whoever waits for a command how far its work has got, unless the work is quick.

use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicUsize, Ordering},
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

use indicatif::MultiProgress;

use crate::domain::text::Printable;

/// Work that ends sooner than this logs nothing.
const QUIET_FOR: Duration = Duration::from_secs(2);
/// The time between two lines about the same work.
const INTERVAL: Duration = Duration::from_secs(5);

/// The progress bars on the terminal, which must make way for a line of the log.
pub static PROGRESS_BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Logs the progress of one piece of work until it is dropped. The lines come from a thread of
/// their own, so they also appear while the work blocks.
pub struct ProgressLog {
    done: Arc<AtomicUsize>,
    /// Dropping this ends the thread.
    _running: mpsc::Sender<()>,
}

impl ProgressLog {
    /// Starts to report on work whose size is not known, such as "reading the chains".
    pub fn start(work: impl ToString) -> Self {
        Self::spawn(work.to_string(), None)
    }

    /// Starts to report on work of `total` steps.
    pub fn counting(work: impl ToString, total: usize) -> Self {
        Self::spawn(work.to_string(), Some(total))
    }

    /// Counts one step as done.
    pub fn step(&self) {
        self.done.fetch_add(1, Ordering::Relaxed);
    }

    fn spawn(work: String, total: Option<usize>) -> Self {
        let done = Arc::new(AtomicUsize::new(0));
        let (running, ended) = mpsc::channel();
        let counter = done.clone();
        let started = Instant::now();
        let report = move || {
            let mut pause = QUIET_FOR;
            while ended.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let done = counter.load(Ordering::Relaxed);
                let line = line(&work, done, total, started.elapsed());
                PROGRESS_BARS.suspend(|| tracing::info!("{}", Printable(line)));
                pause = INTERVAL;
            }
        };
        // The work can do without its report if no thread is to be had.
        _ = thread::Builder::new().spawn(report);
        Self {
            done,
            _running: running,
        }
    }
}

fn line(work: &str, done: usize, total: Option<usize>, elapsed: Duration) -> String {
    let seconds = elapsed.as_secs();
    match (done, total) {
        (_, Some(total)) => format!("{work}: {done} of {total} done after {seconds}s"),
        (0, None) => format!("{work}: {seconds}s so far"),
        (_, None) => format!("{work}: {done} done after {seconds}s"),
    }
}
