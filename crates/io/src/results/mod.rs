//! What a run leaves in its output directory, and taking it up again. Every method is collective.

mod checkpoint;
mod directory;
mod history;
mod snapshot;

use std::path::Path;

use convolt_solver::{Comm, Scheme, Solver};

use self::checkpoint::{Checkpoint, Defect, Header};
use self::directory::Directory;
use crate::file_names::is_numbered;
use crate::problem::{Format, Output};
use crate::{ProblemFile, arrays};

/// The first file of a run, and so the mark of a directory that a run has begun in.
const RESOLVED: &str = "resolved.toml";

/// Whether a run of this problem could write a file with this name.
fn is_result(name: &str, file: &ProblemFile) -> bool {
    match name.rsplit_once('.') {
        Some((stem, "npy" | "png")) => file.problem().fields.iter().any(|field| is_numbered(stem, &field.name)),
        Some((stem, "vti" | "pvd")) => is_numbered(stem, snapshot::SOLUTION),
        _ => [RESOLVED, history::NAME].contains(&name) || checkpoint::step_of(name).is_some(),
    }
}

pub(crate) struct Results {
    directory: Directory,
    /// The step of the newest checkpoint that is known to be sound.
    last_checkpoint: Option<u64>,
}

impl Results {
    pub(crate) fn open(path: &Path, comm: &Comm) -> Result<Results, String> {
        Ok(Results { directory: Directory::open(path, comm)?, last_checkpoint: None })
    }

    /// Readies the directory for a run from the start.
    pub(crate) fn begin(&self, file: &ProblemFile, may_overwrite: bool) -> Result<(), String> {
        let (names, shown) = (self.directory.names()?, self.directory.path(""));
        let earlier: Vec<&String> = names.iter().filter(|name| is_result(name, file)).collect();
        if let (Some(name), false) = (earlier.first(), may_overwrite) {
            let fix = "add --resume to continue them, --overwrite to replace them, or use another --out";
            return Err(format!("{} already holds results, such as {name}; {fix}", shown.display()));
        }
        let is_input =
            |path: &Path| file.data_files.iter().any(|data| data.path.canonicalize().is_ok_and(|data| data == path));
        let inputs =
            earlier.iter().filter(|name| self.directory.path(name).canonicalize().is_ok_and(|path| is_input(&path)));
        if let Some(name) = inputs.into_iter().next() {
            return Err(format!(
                "the results would replace the initial data {name} in {}; use another --out",
                shown.display()
            ));
        }
        // Checkpoints go first, so that a kill on the way never leaves one without its snapshots.
        let (checkpoints, rest): (Vec<_>, Vec<_>) =
            earlier.into_iter().partition(|name| checkpoint::step_of(name).is_some());
        self.directory.remove(checkpoints.into_iter().chain(rest.into_iter().filter(|name| *name != RESOLVED)))?;
        self.write_problem(file)
    }

    fn write_problem(&self, file: &ProblemFile) -> Result<(), String> {
        self.directory.write(RESOLVED, || Ok(file.resolved().into()))
    }

    fn check_same_problem(&self, file: &ProblemFile, saved: &str) -> Result<(), String> {
        let saved = ProblemFile::parse("the saved problem", saved, &[]).map_err(|error| error.to_string())?;
        let (mismatches, shown) = (file.mismatches(&saved), self.directory.path(""));
        if mismatches.is_empty() {
            return Ok(());
        }
        let fix = "only a later time.end is allowed, so undo this or start in another --out";
        Err(format!(
            "cannot resume {}, because the problem has changed; {fix}:\n  {}",
            shown.display(),
            mismatches.join("\n  ")
        ))
    }

    /// The step and the name of each checkpoint, from the newest back.
    fn newest_checkpoints(&self) -> Result<Vec<(u64, String)>, String> {
        let names = self.directory.names()?.into_iter();
        let mut steps: Vec<_> = names.filter_map(|name| Some((checkpoint::step_of(&name)?, name))).collect();
        steps.sort_unstable_by(|a, b| b.cmp(a));
        Ok(steps)
    }

    /// The scheme that wrote the newest checkpoint with a sound header, or else that the run began with.
    pub(crate) fn saved_scheme(&self) -> Result<Option<Scheme>, String> {
        let open = |(_, name): (u64, String)| Checkpoint::open(&self.directory.path(&name), self.directory.comm()).ok();
        let saved = self.newest_checkpoints()?.into_iter().find_map(open).map(|checkpoint| checkpoint.header.problem);
        let begun = || std::fs::read(self.directory.path(RESOLVED)).ok();
        let saved = saved.or_else(|| String::from_utf8(self.directory.comm().first(begun().as_deref())?).ok());
        Ok(saved.and_then(|text| ProblemFile::parse("", &text, &[]).ok()).map(|file| file.problem().scheme()))
    }

    /// Restores the newest sound checkpoint, and returns its count of snapshots. Returns none if
    /// the run had begun here and was killed before its first.
    pub(crate) fn resume(&mut self, file: &ProblemFile, solver: &mut Solver) -> Result<Option<u64>, String> {
        let (mut damage, is_first) = (Vec::new(), solver.comm().rank() == 0);
        for (step, name) in self.newest_checkpoints()? {
            let path = self.directory.path(&name);
            let mut opened = Checkpoint::open(&path, solver.comm());
            if let Ok(checkpoint) = opened {
                self.check_same_problem(file, &checkpoint.header.problem)?;
                opened = checkpoint.restore(solver).map(|()| checkpoint);
            }
            match opened {
                Err(Defect::Damaged(how)) => damage.push(format!("{} is damaged: {how}", path.display())),
                Err(Defect::NewerFormat(version)) => {
                    return Err(format!(
                        "{} has format version {version}; resume it with a newer convolt",
                        path.display()
                    ));
                }
                Ok(Checkpoint { header, .. }) => {
                    if is_first && !damage.is_empty() {
                        tracing::warn!("{}; falling back to {name}", damage.join("; "));
                    }
                    history::rewind(&self.directory, header.history_bytes)?;
                    self.write_problem(file)?;
                    self.last_checkpoint = Some(step);
                    return Ok(Some(header.snapshots));
                }
            }
        }
        if !damage.is_empty() {
            return Err(format!("{}; no checkpoint is left, so start again with --overwrite", damage.join("; ")));
        }
        let saved = solver.comm().agree(
            std::fs::read_to_string(self.directory.path(RESOLVED))
                .map_err(|_| nothing_to_resume(&self.directory.path(""))),
        )?;
        self.check_same_problem(file, &saved)?;
        if is_first {
            tracing::warn!(
                "the run in {} left no checkpoint, so it starts from the beginning",
                self.directory.path("").display()
            );
        }
        Ok(None)
    }

    pub(crate) fn write_snapshot(&self, output: &Output, solver: &Solver, number: u64) -> Result<(), String> {
        output.formats.iter().try_for_each(|&format| snapshot::write(&self.directory, solver, format, Some(number)))?;
        if !output.formats.contains(&Format::Vtk) {
            return Ok(());
        }
        snapshot::write_series(
            &self.directory,
            (0..=number).filter_map(|number| Some((Some(number), output.snapshot_time(number)?))),
        )
    }

    /// The fields as `.npy`, and in the other formats too if there are no snapshots to hold those.
    pub(crate) fn write_last_state(&self, output: &Output, solver: &Solver) -> Result<(), String> {
        snapshot::write(&self.directory, solver, Format::Npy, None)?;
        for &format in output.formats.iter().filter(|&&format| format != Format::Npy && output.every.is_none()) {
            snapshot::write(&self.directory, solver, format, None)?;
            if format == Format::Vtk {
                snapshot::write_series(&self.directory, [(None, solver.clock().time)].into_iter())?;
            }
        }
        Ok(())
    }

    pub(crate) fn write_history(&self, solver: &Solver) -> Result<(), String> {
        history::append(&self.directory, solver)
    }

    /// Keeps the checkpoint before it too, to fall back on.
    pub(crate) fn write_checkpoint(
        &mut self,
        file: &ProblemFile,
        solver: &mut Solver,
        snapshots: u64,
    ) -> Result<(), String> {
        let step = solver.clock().steps;
        if self.last_checkpoint == Some(step) {
            return Ok(());
        }
        let header = Header {
            problem: file.resolved(),
            clock: solver.saved_clock().map_err(|error| error.to_string())?,
            snapshots,
            history_bytes: history::secure(&self.directory)?,
            checksum: arrays::checksum(solver),
        };
        checkpoint::write(&self.directory, solver, &header)?;
        let kept = [self.last_checkpoint.replace(step), Some(step)];
        let is_stale = |name: &&String| checkpoint::step_of(name).is_some_and(|step| !kept.contains(&Some(step)));
        self.directory.remove(self.directory.names()?.iter().filter(is_stale))
    }
}

pub(crate) fn nothing_to_resume(directory: &Path) -> String {
    format!("there is no checkpoint in {}; check --out, or start without --resume", directory.display())
}
