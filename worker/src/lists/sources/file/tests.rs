//! Tests of a watched file, on a clock that the test moves.

use std::os::unix::fs::symlink;

use alloy::primitives::Address;

use super::*;
use crate::domain::account::Account;

/// A watched file, on a clock that the test moves.
struct WatchedFile {
    folder: tempfile::TempDir,
    watcher: FilePoller,
    state: SourceState,
    now: Instant,
}

fn text(listed: &[u8]) -> String {
    listed
        .iter()
        .map(|byte| format!("{}\n", Address::repeat_byte(*byte)))
        .collect()
}

impl WatchedFile {
    fn settled(listed: &[u8]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let watcher = FilePoller {
            path: folder.path().join("list"),
            max_age: None,
            fields: FieldChoice::default(),
            seen: None,
            has_been_complete: false,
            replacements: 0,
            max_document_age: None,
            guard: ShrinkGuard::default(),
        };
        let mut file = Self {
            folder,
            watcher,
            state: SourceState::default(),
            now: Instant::now(),
        };
        file.write(listed);
        file.after(POLL);
        assert_eq!(file.after(CLOCK_TICK), listed);
        file
    }

    fn write(&self, listed: &[u8]) {
        fs::write(&self.watcher.path, text(listed)).unwrap();
    }

    /// Advances the clock, polls the file, and returns the first byte of each listed address.
    fn after(&mut self, pause: Duration) -> Vec<u8> {
        self.now = self.now.checked_add(pause).unwrap();
        self.state = self.watcher.poll(self.state.clone(), self.now);
        let accounts = self.state.entries.as_ref().unwrap().accounts();
        accounts
            .map(|account: Account| account.evm().unwrap()[0])
            .collect()
    }
}

#[test]
fn a_save_in_steps_adds_at_once_and_removes_only_when_it_is_over() {
    let mut file = WatchedFile::settled(&[1, 2]);
    file.write(&[]);
    assert_eq!(file.after(POLL), [1, 2]);
    assert_eq!(file.after(QUIET_PERIOD - POLL), [1, 2]);
    file.write(&[3]);
    assert_eq!(file.after(POLL), [1, 2, 3]);
    file.write(&[3, 2]);
    assert_eq!(file.after(QUIET_PERIOD), [1, 2, 3]);
    assert_eq!(file.after(QUIET_PERIOD), [2, 3]);
    file.write(&[]);
    file.after(POLL);
    assert!(file.after(QUIET_PERIOD).is_empty());
    assert_eq!(file.state.failure, None);
}

#[test]
fn a_file_that_has_never_rested_clears_nobody() {
    let mut file = WatchedFile::settled(&[1]);
    file.watcher.has_been_complete = false;
    file.write(&[1, 2]);
    assert_eq!(file.after(POLL), [1, 2]);
    assert!(file.state.failure.is_some());
    file.after(QUIET_PERIOD);
    assert_eq!(file.state.failure, None);
}

#[test]
fn a_change_shows_though_size_and_mtime_stay_the_same() {
    let mut file = WatchedFile::settled(&[1]);
    let path = file.watcher.path.clone();
    let other = file.folder.path().join("other");
    let modified = fs::metadata(&path).unwrap().modified().unwrap();
    let write = |path: &PathBuf, listed| {
        fs::write(path, text(&[listed])).unwrap();
        File::open(path).unwrap().set_modified(modified).unwrap();
    };
    let mut expect = |listed| {
        assert!(file.after(POLL).contains(&listed));
        assert_eq!(file.after(CLOCK_TICK), [listed]);
    };

    // The test's clock runs ahead of the file system's, which must tick as well.
    let stamp = || FileStamp::of(&fs::metadata(&path).unwrap());
    let first = stamp();
    assert!((0..1_000_000).any(|_| (write(&path, 2), stamp() != first).1));
    expect(2);
    write(&other, 3);
    fs::rename(&other, &path).unwrap();
    expect(3);
    for listed in [4, 5] {
        let target = path.with_extension(listed.to_string());
        write(&target, listed);
        symlink(target, &other).unwrap();
        fs::rename(&other, &path).unwrap();
        expect(listed);
    }
}

#[test]
fn a_second_write_within_one_tick_of_a_coarse_clock_shows() {
    let mut file = WatchedFile::settled(&[1]);
    file.write(&[1, 2]);
    file.after(POLL);
    file.write(&[1, 3]);
    file.watcher.seen.as_mut().unwrap().stamp =
        FileStamp::of(&fs::metadata(&file.watcher.path).unwrap());
    assert_eq!(file.after(POLL), [1, 2, 3]);
}

#[test]
fn a_missing_or_broken_file_is_a_doubt_and_its_entries_still_hit() {
    let mut file = WatchedFile::settled(&[1]);
    let mut expect_doubt = |spoil: fn(&PathBuf) -> std::io::Result<()>| {
        spoil(&file.watcher.path).unwrap();
        file.after(POLL);
        assert_eq!(file.after(CLOCK_TICK), [1]);
        assert!(file.state.failure.as_ref().unwrap().puts_copy_in_doubt);
    };
    expect_doubt(|path| fs::write(path, "[\"0x"));
    expect_doubt(|path| File::create(path)?.set_len(MAX_BYTES + 1));
    expect_doubt(|path| fs::remove_file(path));

    file.write(&[]);
    assert_eq!(file.after(POLL), [1]);
    assert_eq!(file.state.failure, None);
}

#[test]
fn ten_entries_outlast_an_empty_file_and_nine_do_not() {
    let ten: Vec<_> = (1..=10).collect();
    for (listed, kept) in [(&ten[..], &ten[..]), (&ten[..9], &[][..])] {
        let mut file = WatchedFile::settled(listed);
        file.write(&[]);
        file.after(POLL);
        assert_eq!(file.after(QUIET_PERIOD), kept);
        assert_eq!(file.state.pending_removals, kept.len());
    }
}

#[test]
fn an_emptied_file_keeps_its_entries_until_it_has_them_all_again() {
    let eleven: Vec<_> = (1..=11).collect();
    let mut file = WatchedFile::settled(&eleven[..10]);
    for (written, kept) in [(&[][..], 10), (&[11], 10), (&eleven[1..], 1), (&eleven, 0)] {
        file.write(written);
        file.after(POLL);
        assert!(file.after(QUIET_PERIOD).starts_with(&eleven[..10]));
        assert_eq!(file.state.pending_removals, kept);
    }
}

#[test]
fn a_file_that_is_empty_only_while_it_is_saved_has_not_shrunk() {
    let ten: Vec<_> = (1..=10).collect();
    let mut file = WatchedFile::settled(&ten);
    file.write(&[]);
    file.after(POLL);
    assert_eq!(file.state.pending_removals, 0);
    file.write(&[1]);
    file.after(POLL);
    assert_eq!(file.after(QUIET_PERIOD), [1]);
}
