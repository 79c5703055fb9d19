//! A local file, watched by polling, which also works on network mounts and across a swapped
//! symlink.
//!
//! A file that is being saved looks like a shorter list. So additions apply as soon as they are
//! seen, and removals only once the file has stopped changing. `shrink` holds back removals that
//! look like an accident.

mod shrink;
#[cfg(test)]
mod tests;

use std::{
    fs::{self, File, Metadata},
    io::{BufRead, BufReader},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use self::shrink::ShrinkGuard;
use super::{Confirmed, FetchMode, SourceError, SourceState, field_choice, label};
use crate::{
    config::{Config, ListTable},
    domain::clock::format_duration,
    lists::{
        entries::{Entries, EntriesBuilder},
        formats,
        formats::FieldChoice,
    },
};

/// How often the file is checked. A check is one `stat`, and at this rate an addition is in force
/// before its author can send a transfer.
pub const POLL: Duration = Duration::from_millis(100);
/// How long a copy can be relied on without a successful poll. Polls that stop for this long mean a
/// hung mount.
pub const MAX_UNSEEN: Duration = Duration::from_secs(60);
/// How long the file must stay unchanged before removals apply. This is the longest time with which
/// a removal, with a poll on either side, still applies within a second.
const QUIET_PERIOD: Duration = Duration::from_millis(600);
/// The coarsest timestamp resolution of any file system. A second write within one tick may leave
/// the [`FileStamp`] unchanged.
pub const CLOCK_TICK: Duration = Duration::from_secs(2);
/// The longest that start-up waits for a file to stop changing, so that a file which never does
/// cannot hang it. The list is then in doubt until the file stops changing.
const MAX_WAIT_AT_OPEN: Duration = Duration::from_secs(3);
/// After this many replacements, a file is taken to be written whole and renamed into place, so it
/// is trusted even if it keeps changing. A single replacement could be a slow download that has
/// only begun.
const REPLACEMENTS_THAT_SHOW_RENAMING: u32 = 3;
/// The largest list file. It holds 25 million addresses, and the limit refuses a wrong path at
/// once.
const MAX_BYTES: u64 = 1 << 30;

/// A list in a local file.
pub struct FileSource(Arc<Mutex<FilePoller>>);

impl FileSource {
    /// Watches the file at `path`. If the table has a `max_age`, the list is in doubt unless the file
    /// was written that recently.
    pub fn new(path: PathBuf, table: &ListTable, config: &Config) -> Self {
        Self(Arc::new(Mutex::new(FilePoller {
            path,
            max_age: table.max_age,
            max_document_age: table.max_document_age,
            fields: field_choice(table),
            guard: ShrinkGuard::new(table, config),
            seen: None,
            has_been_complete: false,
            replacements: 0,
        })))
    }

    /// Reads the file for the first time. Part of a freshly written file may still be missing, so
    /// this waits for such a file to stop changing.
    pub fn open(&self) -> SourceState {
        let mut watcher = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let start = Instant::now();
        let mut state = watcher.poll(SourceState::default(), start);
        while !watcher.has_been_complete
            && watcher.is_changing(Instant::now())
            && start.elapsed() < MAX_WAIT_AT_OPEN
        {
            std::thread::sleep(POLL);
            state = watcher.poll(state, Instant::now());
        }
        watcher.poll(state, Instant::now())
    }

    /// Polls the file once, on a blocking thread.
    pub async fn check(&self, before: SourceState, mode: FetchMode) -> SourceState {
        let watcher = self.0.clone();
        let state = before.clone();
        let poll = move || {
            let mut watcher = watcher.lock().unwrap_or_else(PoisonError::into_inner);
            if mode == FetchMode::AcceptingShrink {
                watcher.accept_shrink(state, Instant::now())
            } else {
                watcher.poll(state, Instant::now())
            }
        };
        tokio::task::spawn_blocking(poll)
            .await
            .unwrap_or_else(|_| failed(before, "reading was cut short".to_owned()))
    }
}

/// What is remembered about the file from one poll to the next.
struct FilePoller {
    path: PathBuf,
    max_age: Option<Duration>,
    max_document_age: Option<Duration>,
    fields: FieldChoice,
    guard: ShrinkGuard,
    seen: Option<LastRead>,
    /// Whether the file has ever been seen complete. Until then, there is no whole copy that a
    /// half-saved one could be added to.
    has_been_complete: bool,
    /// How often another file has been seen to take this one's place.
    replacements: u32,
}

/// The file as it was last read.
struct LastRead {
    stamp: FileStamp,
    /// The stamp of the `SDN_COMMENTS.CSV` beside the file, if there is one.
    comments: Option<FileStamp>,
    content: Result<Arc<Entries>, String>,
    /// The instant since which neither the stamp nor the content has changed.
    since: Instant,
    read_at: Instant,
}

/// The metadata that shows whether a file has changed. The inode reveals a rename or a new symlink
/// target, and the ctime reveals a write that restores the mtime.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FileStamp {
    inode: (u64, u64),
    length: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl FileStamp {
    pub fn of(file: &Metadata) -> Self {
        Self {
            inode: (file.dev(), file.ino()),
            length: file.len(),
            modified: (file.mtime(), file.mtime_nsec()),
            changed: (file.ctime(), file.ctime_nsec()),
        }
    }

    /// When the file last changed, by the file system's clock.
    fn changed_at(&self, now: Instant) -> Option<Instant> {
        let changed = Duration::new(
            self.changed.0.try_into().ok()?,
            self.changed.1.try_into().ok()?,
        );
        let age = SystemTime::UNIX_EPOCH
            .elapsed()
            .ok()?
            .checked_sub(changed)?;
        now.checked_sub(age)
    }
}

impl LastRead {
    /// Whether an unchanged stamp proves that reading again would give the same.
    fn is_conclusive(&self, now: Instant) -> bool {
        let is_due_a_retry =
            self.content.is_err() && now.duration_since(self.read_at) >= CLOCK_TICK;
        self.read_at.duration_since(self.since) >= CLOCK_TICK && !is_due_a_retry
    }

    fn version(&self) -> Option<&str> {
        self.content.as_deref().ok().map(Entries::version)
    }
}

impl FilePoller {
    /// Whether the file has changed within the last `QUIET_PERIOD`.
    fn is_changing(&self, now: Instant) -> bool {
        self.seen
            .as_ref()
            .is_some_and(|seen| now.duration_since(seen.since) < QUIET_PERIOD)
    }

    /// Polls the file, and applies all its removals if it is readable and has stopped changing.
    fn accept_shrink(&mut self, before: SourceState, now: Instant) -> SourceState {
        let outcome = match self.read_if_changed(now, before.entries.is_none()) {
            Ok((read, _)) if !self.is_changing(now) => self.guard.accept(read),
            Ok(_) => Err("it is still being written, so no removal is accepted".to_owned()),
            // The poll reports why the file cannot be read.
            Err(_) => Ok(()),
        };
        let mut state = self.poll(before, now);
        if let Err(cause) = outcome {
            state.failure.get_or_insert(SourceError {
                cause,
                puts_copy_in_doubt: false,
            });
        }
        state
    }

    /// Checks the file and returns the list's new state. While the file is changing, the entries in
    /// `before` stay listed too.
    fn poll(&mut self, before: SourceState, now: Instant) -> SourceState {
        let confirmed = Confirmed::At(SystemTime::now());
        let name = label(&self.path.to_string_lossy());
        let (read, file) = match self.read_if_changed(now, before.entries.is_none()) {
            Ok(found) => found,
            Err(cause) => return failed(before, format!("{name}: {cause}")),
        };
        let published = read.published();
        let is_first_whole_read =
            !self.has_been_complete && self.replacements >= REPLACEMENTS_THAT_SHOW_RENAMING;
        let is_whole = is_first_whole_read || !self.is_changing(now);
        let (read, pending_removals) = match is_whole.then(|| self.guard.review(read.clone())) {
            None => (read, before.pending_removals),
            Some(Ok(copy)) => (copy.entries, copy.kept),
            Some(Err(cause)) => {
                let entries = Some(match &before.entries {
                    Some(older) => Arc::new(read.with_dropped_from(older)),
                    None => read,
                });
                return failed(
                    SourceState { entries, ..before },
                    format!("{name}: {cause}"),
                );
            }
        };
        let entries = match before.entries {
            Some(older) if self.is_changing(now) && older.version() != read.version() => {
                Arc::new(read.with_dropped_from(&older))
            }
            _ => read,
        };
        let changed = file.modified().map(Into::into).unwrap_or_default();
        let state = SourceState {
            entries: Some(entries),
            confirmed,
            changed,
            pending_removals,
            published,
            max_document_age: self.max_document_age,
            ..SourceState::default()
        };
        self.has_been_complete |= is_whole;
        if !self.has_been_complete {
            return failed(state, format!("{name}: it is still being written"));
        }
        let age = file
            .modified()
            .ok()
            .and_then(|modified| modified.elapsed().ok());
        match self
            .max_age
            .filter(|max_age| age.is_some_and(|age| age > *max_age))
            .map(format_duration)
        {
            Some(max_age) => failed(
                state,
                format!("{name}: it was not written within its max_age of {max_age}"),
            ),
            None => state,
        }
    }

    /// Returns the file's entries and metadata. The file is parsed again unless its stamp proves
    /// that it has not changed.
    fn read_if_changed(
        &mut self,
        now: Instant,
        is_first: bool,
    ) -> Result<(Arc<Entries>, Metadata), String> {
        let last = self.seen.take();
        let file =
            fs::metadata(&self.path).map_err(|cause| format!("it cannot be read: {cause}"))?;
        let stamp = FileStamp::of(&file);
        if last
            .as_ref()
            .is_some_and(|last| last.stamp.inode != stamp.inode)
        {
            self.replacements = self.replacements.saturating_add(1);
        }
        let comments = comments_beside(&self.path)
            .and_then(|path| fs::metadata(path).ok())
            .map(|file| FileStamp::of(&file));
        let seen = match last {
            Some(last)
                if (last.stamp, last.comments) == (stamp, comments) && last.is_conclusive(now) =>
            {
                last
            }
            last => {
                let mut seen = LastRead {
                    stamp,
                    comments,
                    content: self.read(&file),
                    since: now,
                    read_at: now,
                };
                let was_still =
                    fs::metadata(&self.path).is_ok_and(|after| FileStamp::of(&after) == stamp);
                seen.since = match last {
                    _ if !was_still => now,
                    Some(last) if last.stamp == stamp && last.version() == seen.version() => {
                        last.since
                    }
                    // The file's ctime may come from another machine's clock, so it is believed
                    // only when there is nothing else.
                    None if is_first => stamp.changed_at(now).unwrap_or(now),
                    _ => now,
                };
                seen
            }
        };
        let seen = self.seen.insert(seen);
        Ok((seen.content.clone()?, file))
    }

    fn read(&self, file: &Metadata) -> Result<Arc<Entries>, String> {
        if !file.is_file() {
            return Err("it is not a regular file; give a file's path".to_owned());
        }
        if file.len() > MAX_BYTES {
            return Err(
                "it is over 1 GiB, the limit for a list file; split it into several lists"
                    .to_owned(),
            );
        }
        let mut entries = EntriesBuilder::default();
        let file = File::open(&self.path).map_err(|cause| format!("it cannot be read: {cause}"))?;
        let mut comments = comments_beside(&self.path)
            .and_then(|path| File::open(path).ok())
            .map(BufReader::new);
        let comments = comments
            .as_mut()
            .map(|comments| comments as &mut dyn BufRead);
        entries
            .read_file(BufReader::new(file), comments, &self.fields)
            .map_err(|cause| cause.to_string())?;
        Ok(Arc::new(entries.finish()))
    }
}

/// Finds the `SDN_COMMENTS.CSV` in the same folder, if `path` is named like OFAC's `SDN.CSV`.
pub fn comments_beside(path: &Path) -> Option<PathBuf> {
    let name = formats::comments_beside(path.file_name()?.to_str()?)?;
    let mut files = fs::read_dir(std::path::absolute(path).ok()?.parent()?)
        .ok()?
        .flatten();
    files
        .find(|file| file.file_name().eq_ignore_ascii_case(&name))
        .map(|file| file.path())
}

/// Records a failure that puts the copy in doubt at once. Somebody may have added an address that
/// we cannot see, so the old copy must not clear anybody.
fn failed(before: SourceState, cause: String) -> SourceState {
    SourceState {
        failure: Some(SourceError {
            cause,
            puts_copy_in_doubt: true,
        }),
        ..before
    }
}
