//! The output directory. A file appears in it whole or not at all.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use convolt_solver::Comm;

use crate::arrays::{Order, Share};

/// What a file is called until it is complete.
const PARTIAL: &str = "partial.tmp";

/// How long to wait for another run to let go. The ranks of a killed job linger for a moment.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);

/// A stretch of a file that all ranks write.
pub(super) enum Piece<'a> {
    Bytes(Vec<u8>),
    Array(Share<'a>, Order),
}

pub(super) struct Directory {
    path: PathBuf,
    comm: Comm,
    _lock: Option<File>,
}

impl Directory {
    /// *Collective.* Creates the directory if need be, and keeps other runs out of it.
    pub(super) fn open(path: &Path, comm: &Comm) -> Result<Directory, String> {
        let mut directory = Directory { path: path.into(), comm: comm.clone(), _lock: None };
        let lock = directory.on_first_rank("", |path| {
            fs::create_dir_all(path)?;
            let (Ok(handle), start) = (File::open(path), Instant::now()) else { return Ok(None) };
            // Any other error means a file system without locks, which is no reason to refuse.
            while let Err(TryLockError::WouldBlock) = handle.try_lock() {
                if start.elapsed() > LOCK_PATIENCE {
                    return Err(io::Error::other("another run is writing there"));
                }
                std::thread::sleep(Duration::from_millis(20));
            }
            Ok(Some(handle))
        });
        directory._lock = lock?.flatten();
        Ok(directory)
    }

    pub(super) fn comm(&self) -> &Comm {
        &self.comm
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        if name.is_empty() { self.path.clone() } else { self.path.join(name) }
    }

    fn failure(&self, name: &str, error: &io::Error) -> String {
        format!("cannot write {}: {error}; make room there, or use another --out", self.path(name).display())
    }

    /// *Collective.* Changes a file on rank 0, and tells every rank if that failed.
    pub(super) fn on_first_rank<T>(
        &self,
        name: &str,
        change: impl FnOnce(&Path) -> io::Result<T>,
    ) -> Result<Option<T>, String> {
        let result = (self.comm.rank() == 0).then(|| change(&self.path(name))).transpose();
        self.comm.agree(result.map_err(|error| self.failure(name, &error)))
    }

    /// *Collective.* The names in the directory, sorted, as rank 0 sees them.
    pub(super) fn names(&self) -> Result<Vec<String>, String> {
        let list =
            |path: &Path| fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().display().to_string())).collect();
        let own: Option<Vec<String>> = self.on_first_rank("", list)?;
        let joined =
            self.comm.first(own.map(|names| names.join("/")).as_ref().map(String::as_bytes)).unwrap_or_default();
        let mut names: Vec<String> = String::from_utf8_lossy(&joined).split('/').map(String::from).collect();
        names.sort();
        Ok(names)
    }

    /// *Collective.*
    pub(super) fn remove<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> Result<(), String> {
        self.on_first_rank("", |path| names.into_iter().try_for_each(|name| fs::remove_file(path.join(name)))).map(drop)
    }

    /// *Collective.* Writes a file from rank 0.
    pub(super) fn write(&self, name: &str, bytes: impl FnOnce() -> io::Result<Vec<u8>>) -> Result<(), String> {
        let write = |_: &Path| {
            let mut file = File::create(self.path(PARTIAL))?;
            file.write_all(&bytes()?)?;
            file.sync_all()
        };
        self.publish(name, self.on_first_rank(name, write).map(drop))
    }

    /// *Collective.* Writes a file to which each rank adds its part of the arrays.
    pub(super) fn write_together(&self, name: &str, pieces: &[Piece<'_>]) -> Result<(), String> {
        let write = || {
            // A fresh file, in case a rank of a killed job still has the old one open.
            self.on_first_rank(name, |_| {
                let _ = fs::remove_file(self.path(PARTIAL));
                File::create(self.path(PARTIAL)).map(drop)
            })?;
            let opened = self.comm.open_shared(&self.path(PARTIAL)).map_err(|error| self.failure(name, &error));
            let mut file = self.comm.agree(opened)?;
            let written = pieces.iter().try_fold(0, |offset, piece| match *piece {
                Piece::Bytes(ref bytes) if self.comm.rank() > 0 => Ok(offset + bytes.len() as u64),
                Piece::Bytes(ref bytes) => file.write_at(offset, bytes).map(|()| offset + bytes.len() as u64),
                Piece::Array(ref share, order) => {
                    share.write(order, &mut *file, offset).map(|()| offset + share.bytes())
                }
            });
            self.comm.agree(written.and(file.close(true)).map_err(|error| self.failure(name, &error)))
        };
        self.publish(name, write())
    }

    fn publish(&self, name: &str, written: Result<(), String>) -> Result<(), String> {
        let partial = self.path(PARTIAL);
        if written.is_err() {
            // The write's own error is the one to report.
            let _ = self.on_first_rank(name, |_| fs::remove_file(&partial));
            return written;
        }
        let rename = |path: &Path| {
            fs::rename(&partial, path)?;
            // Makes the new name outlast a power cut, where directories can be synced at all.
            let _ = File::open(&self.path).and_then(|directory| directory.sync_all());
            Ok(())
        };
        self.on_first_rank(name, rename).map(drop)
    }
}
