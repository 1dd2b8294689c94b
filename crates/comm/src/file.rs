//! One file that several ranks write, through the operating system alone.

use std::fs::{File, OpenOptions};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use crate::SharedFile;

pub(crate) fn open_shared(path: &Path) -> io::Result<Box<dyn SharedFile>> {
    Ok(Box::new(OpenOptions::new().write(true).open(path)?))
}

impl SharedFile for File {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        // An NFS client writes whole pages, and without the lock could undo another's part of one.
        let is_locked = self.lock().is_ok();
        let written = self.seek(SeekFrom::Start(offset)).and_then(|_| self.write_all(bytes));
        if is_locked { written.and(self.unlock()) } else { written }
    }

    fn close(self: Box<Self>, durable: bool) -> io::Result<()> {
        if durable { self.sync_all() } else { Ok(()) }
    }
}
