//! What a reader of an output directory cannot tell from its arrays. Nothing here writes, or keeps a run out.

use std::path::{Path, PathBuf};

use convolt_solver::{Clock, Local};

use super::RESOLVED;
use super::checkpoint::{Checkpoint, step_of};
use crate::{Error, ProblemFile};

/// The problem of the run in a directory, and the states that it has stopped in.
#[non_exhaustive]
pub struct Saved {
    /// It is not fit to be solved, since its inputs may have moved.
    pub file: ProblemFile,
    /// For each checkpoint with a sound header: its path, where its first field starts, and its clock.
    pub checkpoints: Vec<(PathBuf, u64, Clock)>,
}

impl Saved {
    /// Reads no array.
    pub fn open(directory: &Path) -> Result<Saved, Error> {
        let problem = directory.join(RESOLVED);
        let entries = std::fs::read_dir(directory).ok().filter(|_| problem.is_file()).ok_or_else(|| {
            let shown = directory.display();
            Error::Input(format!("{shown} is no directory with a {RESOLVED}; name the one that a run has written to"))
        })?;
        let open = |path: PathBuf| {
            step_of(path.file_name()?.to_str()?)?;
            let Checkpoint { header, arrays_start, .. } = Checkpoint::open(&path, &Local::alone()).ok()?;
            Some((path, arrays_start, header.clock))
        };
        let checkpoints = entries.filter_map(|entry| open(entry.ok()?.path())).collect();
        Ok(Saved { file: ProblemFile::load_to_describe(&problem)?, checkpoints })
    }
}
