//! `history.csv`: the run in a few numbers per row.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::Path;

use convolt_solver::Solver;

use super::directory::Directory;

pub(super) const NAME: &str = "history.csv";

fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new().create(true).append(true).open(path)
}

/// *Collective.* Adds a row for the present state, after the header if it is the first.
pub(super) fn append(directory: &Directory, solver: &Solver) -> Result<(), String> {
    let clock = solver.clock();
    let mut columns = vec![("time".to_string(), clock.time), ("dt".to_string(), clock.last_step)];
    columns.extend(solver.speeds());
    for (index, field) in solver.problem().fields.iter().enumerate() {
        let statistics = solver.statistics(index);
        let always = [("min", statistics.min), ("max", statistics.max), ("integral", statistics.integral)];
        let errors = statistics
            .errors
            .map(|errors| [("error_linf", errors.linf), ("error_l2", errors.l2), ("error_l1", errors.l1)]);
        columns.extend(
            always
                .into_iter()
                .chain(errors.into_iter().flatten())
                .map(|(name, value)| (format!("{}.{name}", field.name), value)),
        );
    }
    let (names, values): (Vec<_>, Vec<_>) =
        columns.into_iter().map(|(name, value)| (name, format!("{value:?}"))).unzip();
    let append = |path: &Path| {
        let mut file = open(path)?;
        let header = if file.metadata()?.len() == 0 { format!("step,{}\n", names.join(",")) } else { String::new() };
        file.write_all(format!("{header}{},{}\n", clock.steps, values.join(",")).as_bytes())
    };
    directory.on_first_rank(NAME, append).map(drop)
}

/// *Collective.* Pushes the rows to the disk. Returns their bytes on rank 0, for a checkpoint to keep.
pub(super) fn secure(directory: &Directory) -> Result<u64, String> {
    let sync = |path: &Path| open(path).and_then(|file| file.sync_all().and(file.metadata()));
    Ok(directory.on_first_rank(NAME, sync)?.map_or(0, |metadata| metadata.len()))
}

/// *Collective.* Drops the rows that came after a checkpoint, since the run will write them again.
pub(super) fn rewind(directory: &Directory, bytes: u64) -> Result<(), String> {
    let truncate = |path: &Path| {
        let file = open(path)?;
        if file.metadata()?.len() >= bytes {
            return file.set_len(bytes);
        }
        tracing::warn!("{} has lost rows since the checkpoint; it goes on from what is left", path.display());
        let whole_lines = std::fs::read(path)?.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
        file.set_len(whole_lines as u64)
    };
    directory.on_first_rank(NAME, truncate).map(drop)
}
