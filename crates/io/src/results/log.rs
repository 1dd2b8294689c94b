//! A CSV file that grows by rows, and that a resumed run takes back to its checkpoint. Every method is collective.

use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::Path;

use super::directory::Directory;

/// By its file's name.
#[derive(Clone, Copy)]
pub(super) struct Log(pub(super) &'static str);

/// Not for appending, since Windows lets no such handle shorten a file.
fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new().create(true).write(true).truncate(false).open(path)
}

/// Lines that have the columns of one header, with those of another that is `wanted`. None if the two are the same.
fn in_columns(lines: &str, header: &str, wanted: &str) -> Option<String> {
    let places = Vec::from_iter(wanted.split(',').map(|name| header.split(',').position(|own| own == name)));
    let line = |line: &str| {
        let values = Vec::from_iter(line.split(','));
        Vec::from_iter(places.iter().map(|place| place.map_or("NaN", |place| values[place]))).join(",") + "\n"
    };
    (header != wanted).then(|| lines.lines().map(line).collect())
}

impl Log {
    /// Adds whole lines, after the `header` if they are the first. A file from an earlier release keeps its own columns.
    pub(super) fn append(self, directory: &Directory, header: &str, lines: &str) -> Result<(), String> {
        let append = |path: &Path| {
            let mut file = open(path)?;
            if file.seek(SeekFrom::End(0))? == 0 {
                return file.write_all(format!("{header}\n{lines}").as_bytes());
            }
            let mut first = String::new();
            BufReader::new(File::open(path)?).read_line(&mut first)?;
            file.write_all(in_columns(lines, header, first.trim_end()).as_deref().unwrap_or(lines).as_bytes())
        };
        directory.on_first_rank(self.0, append).map(drop)
    }

    /// Pushes the rows to the disk. Returns their bytes on rank 0, for a checkpoint to keep.
    pub(super) fn secure(self, directory: &Directory) -> Result<u64, String> {
        let sync = |path: &Path| open(path).and_then(|file| file.sync_all().and(file.metadata()));
        Ok(directory.on_first_rank(self.0, sync)?.map_or(0, |metadata| metadata.len()))
    }

    /// Drops the rows that came after a checkpoint, since the run will write them again.
    pub(super) fn rewind(self, directory: &Directory, bytes: u64) -> Result<(), String> {
        let truncate = |path: &Path| {
            let file = open(path)?;
            if file.metadata()?.len() >= bytes {
                return file.set_len(bytes);
            }
            tracing::warn!("{} has lost rows since the checkpoint; it goes on from what is left", path.display());
            let whole_lines = std::fs::read(path)?.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
            file.set_len(whole_lines as u64)
        };
        directory.on_first_rank(self.0, truncate).map(drop)
    }
}
