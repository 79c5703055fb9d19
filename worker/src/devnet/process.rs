//! A child process that cannot outlive this one.

use std::{
    io,
    os::unix::process::CommandExt,
    process::{Child, Command, ExitStatus, Stdio},
};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

/// A child process. Dropping it kills the child and whatever the child started.
///
/// `kill -9` on this process runs no destructor, so the child shares a process group with a
/// watchdog. The watchdog reads a pipe which only this process holds open, and kills the group when
/// the pipe closes.
pub struct Process {
    child: Child,
    watchdog: Watchdog,
}

/// The shell that leads the child's process group, and kills the group when its standard input
/// closes.
struct Watchdog(Child);

impl Process {
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let mut shell = Command::new("/bin/sh");
        shell
            .args(["-c", "read -r line; kill -s KILL 0"])
            .process_group(0);
        let watchdog = Watchdog(
            shell
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()?,
        );
        let child = command
            .process_group(watchdog.group().as_raw_nonzero().get())
            .stdin(Stdio::null())
            .spawn()?;
        Ok(Self { child, watchdog })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The child's exit status, or `None` while it runs.
    pub fn exited(&mut self) -> io::Result<Option<ExitStatus>> {
        self.child.try_wait()
    }

    pub async fn wait(&mut self) -> io::Result<ExitStatus> {
        loop {
            match self.exited()? {
                Some(status) => return Ok(status),
                None => tokio::time::sleep(super::POLL).await,
            }
        }
    }

    /// Sends a signal to the child. Does nothing once the child has exited, because its id may then
    /// be another process's.
    pub fn signal(&mut self, signal: Signal) -> io::Result<()> {
        if self.exited()?.is_none() {
            kill_process(Pid::from_child(&self.child), signal)?;
        }
        Ok(())
    }
}

impl Watchdog {
    fn group(&self) -> Pid {
        Pid::from_child(&self.0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = kill_process_group(self.watchdog.group(), Signal::KILL);
        let _ = self.child.wait();
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
